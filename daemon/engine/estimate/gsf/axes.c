/* Cyclic Jacobi rotations. Unlike GSL's QR solver they need no allocated workspace, and they keep the
 * relative accuracy of the tiny eigenvalues that follow a wide start. */
#include "engine/estimate/gsf/axes.h"

#include "engine/estimate/matrix.h"

#include <math.h>

enum { MAX_SWEEPS = 30 };

static void rotate(size_t n, size_t stride, double cosine, double sine, double *first, double *second)
{
    for (size_t i = 0; i < n * stride; i += stride) {
        double turned = cosine * first[i] - sine * second[i];
        second[i] = sine * first[i] + cosine * second[i];
        first[i] = turned;
    }
}

/* Zeroes P[i][j], and returns whether it needed that. */
static bool decouple(size_t n, size_t i, size_t j, double *P, double *axes)
{
    double coupling = P[i * n + j];
    if (!(coupling * coupling > 1e-28 * fabs(P[i * n + i] * P[j * n + j]) + 1e-60))
        return false;
    double ratio = (P[j * n + j] - P[i * n + i]) / (2 * coupling);
    double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1));
    double cosine = 1 / sqrt(tangent * tangent + 1), sine = tangent * cosine;
    rotate(n, 1, cosine, sine, P + i * n, P + j * n);
    rotate(n, n, cosine, sine, P + i, P + j);
    rotate(n, 1, cosine, sine, axes + i * n, axes + j * n);
    P[i * n + j] = P[j * n + i] = 0;
    return true;
}

void qest_axes_find(size_t n, double *P, double *axes)
{
    qest_matrix_identity(n, axes);
    bool turned = true;
    for (int sweep = 0; turned && sweep < MAX_SWEEPS; sweep++) {
        turned = false;
        for (size_t i = 0; i < n; i++)
            for (size_t j = i + 1; j < n; j++)
                turned |= decouple(n, i, j, P, axes);
    }
}
