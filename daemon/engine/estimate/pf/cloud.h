/* Weighted particles, one row of values per state. Nothing here owns memory. */
#ifndef QEST_PF_CLOUD_H
#define QEST_PF_CLOUD_H

#include "engine/estimate/matrix.h"
#include "engine/estimate/method.h"
#include "engine/estimate/pf/kernel.h"

/* Rows are padded to `stride`. Padding has finite values and no weight. */
typedef struct {
    size_t states, count, stride;
    const qest_pf_kernels *kernels;
} qest_cloud_shape;

static inline qest_cloud_shape qest_cloud_shape_of(qest_simd simd, size_t states, size_t count)
{
    return (qest_cloud_shape){states, count, (count + QEST_PF_BLOCK - 1) / QEST_PF_BLOCK * QEST_PF_BLOCK,
                              QEST_SIMD_PICK(simd, qest_pf_kernels)};
}

/* Takes `count` doubles off the front of some scratch. */
static inline double *qest_cloud_take(double **scratch, size_t count)
{
    *scratch += count;
    return *scratch - count;
}

/* Moves scratch up to a cache line, which skips under QEST_PF_BLOCK doubles. */
static inline double *qest_cloud_align(double *scratch)
{
    return scratch + -(uintptr_t)scratch % 64 / sizeof *scratch;
}

/* Fills one row, and clears its padding. */
void qest_cloud_fill(qest_cloud_shape shape, double value, double *row);

/* The variance is exactly 0 where all particles agree. */
void qest_cloud_moments(qest_cloud_shape shape, const double *weights, const double *points, double *mean,
                        double *covariance);

/* Points into `weights`, and into `work`, which holds count x states. */
qest_mixture qest_cloud_mixture(qest_cloud_shape shape, const double *weights, const double *points,
                                double *work);

/* Copies the picked particles from rows of length `from_stride` into a cloud of this shape. */
void qest_cloud_gather(qest_cloud_shape shape, const uint32_t *picks, const double *from, size_t from_stride,
                       double *restrict to);

/* points = centres + root noise, for the first `rank` rows of noise. `points` may be `centres`. */
void qest_cloud_displace(qest_cloud_shape shape, const double *centres, const double *root, size_t rank,
                         const double *noise, double *points);

/* As qest_matrix_root, but rounding cannot change the first pivot, so the same random numbers give the same
 * particles in any units. `work` holds n x n, and may be P. */
qest_pivots qest_cloud_root(size_t n, const double *P, double *root, double *work);

/* Writes the rank x n matrix that undoes `root`. */
void qest_cloud_whitener(size_t n, const double *root, const qest_pivots *pivots, double *whitener);

#endif
