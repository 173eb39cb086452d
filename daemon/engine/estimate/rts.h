/* The Rauch-Tung-Striebel smoother as links that compose.
 *
 * A link takes a later reading's smoothed (shift, P), the shift being from its filtered mean, to an earlier
 * reading's: (g + G shift, L + G P G'). It is stored as G, L, g. Every term is positive semi-definite, and
 * nothing needs A, Q or a covariance to be invertible. Each `work` holds 4 n x n. */
#ifndef QEST_RTS_H
#define QEST_RTS_H

#include "engine/estimate/matrix.h"

#include <string.h>

QEST_INLINE size_t qest_link_size(size_t n)
{
    return 2 * n * n + n;
}

/* The link across a restart, where later readings say nothing of a state with covariance P. */
QEST_INLINE void qest_link_cut(size_t n, const double *P, double *link)
{
    memset(link, 0, qest_link_size(n) * sizeof *link);
    memcpy(link + n * n, P, n * n * sizeof *P);
}

/* The link to a filtered state with covariance P, from the next, which lay `shift` from its prediction. */
QEST_INLINE void qest_link_make(size_t n, const double *A, const double *Q, const double *P,
                                const double *shift, double *restrict link, double *restrict work)
{
    double *G = link, *L = G + n * n, *g = L + n * n;
    double *predicted = work, *AP = predicted + n * n, *root = AP + n * n, *noise = root + n * n;
    qest_matrix_sandwich(n, A, P, Q, predicted, AP);
    if (n == 1) {
        bool spread = predicted[0] > QEST_LEAST_VARIANCE;
        double inverse = spread ? 1 / predicted[0] : 0;
        G[0] = AP[0] * inverse;
        L[0] = spread ? P[0] * (Q[0] * inverse) : P[0];
        g[0] = G[0] * shift[0];
        return;
    }
    qest_pivots pivots = qest_matrix_root(n, predicted, root);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            noise[j] = AP[j * n + i];
        qest_matrix_solve(n, root, &pivots, noise, G + i * n);
    }
    /* L = (I - G A) P (I - G A)' + G Q G' */
    double *kept = predicted;
    qest_matrix_multiply(n, G, A, kept);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            kept[i * n + j] = (i == j) - kept[i * n + j];
    qest_matrix_sandwich(n, G, Q, NULL, noise, root);
    qest_matrix_sandwich(n, kept, P, noise, L, root);
    qest_matrix_apply(n, G, shift, g);
}

/* Takes (P, shift), stored together in that order, back across a link. */
QEST_INLINE void qest_link_apply(size_t n, const double *link, const double *later, double *restrict earlier,
                                 double *restrict work)
{
    const double *G = link, *L = G + n * n, *g = L + n * n;
    qest_matrix_sandwich(n, G, later, L, earlier, work);
    for (size_t i = 0; i < n; i++)
        earlier[n * n + i] = qest_dot(n, G + i * n, later + n * n) + g[i];
}

/* Extends a link to start from further ahead. */
QEST_INLINE void qest_link_extend(size_t n, double *link, const double *later, double *restrict work)
{
    qest_matrix_multiply(n, link, later, work);
    qest_link_apply(n, link, later + n * n, work + n * n, work + 3 * n * n);
    memcpy(link, work, qest_link_size(n) * sizeof *link);
}

#endif
