/* Small dense square matrices, row-major, with no allocation. The inline functions unroll where the size is a
 * constant. Outputs never alias inputs. */
#ifndef QEST_MATRIX_H
#define QEST_MATRIX_H

#include "engine/estimate/model.h"

#define QEST_INLINE static inline __attribute__((always_inline))

/* A smaller variance is taken as 0, since its reciprocal would be near overflow. */
#define QEST_LEAST_VARIANCE 1e-290

enum { QEST_MAX_MATRIX = QEST_MAX_STATES * QEST_MAX_STATES };

/* Runs a statement with `n` as the number of states, a constant where that is small. */
#define QEST_WITH_STATES(states, statement)                                                                  \
    switch (states) {                                                                                        \
    case 1: {                                                                                                \
        const size_t n = 1;                                                                                  \
        statement;                                                                                           \
        break;                                                                                               \
    }                                                                                                        \
    case 2: {                                                                                                \
        const size_t n = 2;                                                                                  \
        statement;                                                                                           \
        break;                                                                                               \
    }                                                                                                        \
    case 3: {                                                                                                \
        const size_t n = 3;                                                                                  \
        statement;                                                                                           \
        break;                                                                                               \
    }                                                                                                        \
    case 4: {                                                                                                \
        const size_t n = 4;                                                                                  \
        statement;                                                                                           \
        break;                                                                                               \
    }                                                                                                        \
    default: {                                                                                               \
        const size_t n = (states);                                                                           \
        statement;                                                                                           \
        break;                                                                                               \
    }                                                                                                        \
    }

QEST_INLINE double qest_dot(size_t n, const double *left, const double *right)
{
    double sum = left[0] * right[0];
    for (size_t i = 1; i < n; i++)
        sum += left[i] * right[i];
    return sum;
}

/* out = M v */
QEST_INLINE void qest_matrix_apply(size_t n, const double *M, const double *vector, double *restrict out)
{
    out[0] = qest_dot(n, M, vector);
    for (size_t i = 1; i < n; i++)
        out[i] = qest_dot(n, M + i * n, vector);
}

/* out = left right */
QEST_INLINE void qest_matrix_multiply(size_t n, const double *left, const double *right, double *restrict out)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            out[i * n + j] = left[i * n] * right[j];
        for (size_t k = 1; k < n; k++)
            for (size_t j = 0; j < n; j++)
                out[i * n + j] += left[i * n + k] * right[k * n + j];
    }
}

/* out = M P M' + Q, exactly symmetric. Q may be NULL. `work` holds n x n, and is left as M P. */
QEST_INLINE void qest_matrix_sandwich(size_t n, const double *M, const double *P, const double *Q,
                                      double *restrict out, double *restrict work)
{
    qest_matrix_multiply(n, M, P, work);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++) {
            double sum = qest_dot(n, work + i * n, M + j * n);
            out[i * n + j] = out[j * n + i] = Q ? sum + Q[i * n + j] : sum;
        }
}

void qest_matrix_identity(size_t n, double *out);

/* A Cholesky factorisation with pivoting that takes singular matrices, in any mix of units. */
typedef struct {
    size_t rank;
    uint8_t pivots[QEST_MAX_STATES]; /* row pivots[k] of the root is zero after column k */
} qest_pivots;

/* Writes `root` (n x n, zero from column rank on), with root root' = P for positive semi-definite P. */
qest_pivots qest_matrix_root(size_t n, const double *P, double *root);

/* out (rank values) = the w with root w = vector, for a vector in the range of P. */
void qest_matrix_whiten(size_t n, const double *root, const qest_pivots *pivots, const double *vector,
                        double *out);

/* out = an x with P x = vector, for a vector in the range of P. */
void qest_matrix_solve(size_t n, const double *root, const qest_pivots *pivots, const double *vector,
                       double *out);

bool qest_all_finite(size_t count, const double *values);

#endif
