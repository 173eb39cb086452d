#include "engine/estimate/matrix.h"

#include <math.h>
#include <string.h>

/* A state with less than this share of its variance left is taken as fixed by those before it. Rounding
 * leaves about n / 1e16 of it in a singular matrix. */
#define NEGLIGIBLE_SHARE 1e-12

void qest_matrix_identity(size_t n, double *out)
{
    memset(out, 0, n * n * sizeof *out);
    for (size_t i = 0; i < n; i++)
        out[i * n + i] = 1;
}

qest_pivots qest_matrix_root(size_t n, const double *P, double *root)
{
    qest_pivots pivots = {0};
    double left[QEST_MAX_STATES], scale[QEST_MAX_STATES];
    memset(root, 0, n * n * sizeof *root);
    for (size_t i = 0; i < n; i++) {
        left[i] = P[i * n + i];
        scale[i] = left[i] > QEST_LEAST_VARIANCE ? 1 / left[i] : 0;
    }
    for (size_t k = 0; k < n; k++) {
        size_t best = n;
        double best_share = NEGLIGIBLE_SHARE;
        for (size_t i = 0; i < n; i++)
            if (left[i] * scale[i] > best_share) {
                best_share = left[i] * scale[i];
                best = i;
            }
        if (best == n)
            break;
        pivots.pivots[pivots.rank++] = (uint8_t)best;
        root[best * n + k] = sqrt(left[best]);
        scale[best] = 0;
        double inverse = 1 / root[best * n + k];
        for (size_t i = 0; i < n; i++) {
            if (scale[i] == 0)
                continue;
            double entry = P[i * n + best] - (k ? qest_dot(k, root + i * n, root + best * n) : 0);
            root[i * n + k] = entry * inverse;
            left[i] -= root[i * n + k] * root[i * n + k];
        }
    }
    return pivots;
}

void qest_matrix_whiten(size_t n, const double *root, const qest_pivots *pivots, const double *vector,
                        double *out)
{
    for (size_t k = 0; k < pivots->rank; k++) {
        const double *row = root + pivots->pivots[k] * n;
        out[k] = (vector[pivots->pivots[k]] - (k ? qest_dot(k, row, out) : 0)) / row[k];
    }
}

void qest_matrix_solve(size_t n, const double *root, const qest_pivots *pivots, const double *vector,
                       double *out)
{
    double white[QEST_MAX_STATES];
    qest_matrix_whiten(n, root, pivots, vector, white);
    memset(out, 0, n * sizeof *out);
    for (size_t k = pivots->rank; k-- > 0;) {
        const double *row = root + pivots->pivots[k] * n;
        double value = white[k] / row[k];
        out[pivots->pivots[k]] = value;
        for (size_t j = 0; j < k; j++)
            white[j] -= row[j] * value;
    }
}

bool qest_all_finite(size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++)
        if (!isfinite(values[i]))
            return false;
    return true;
}
