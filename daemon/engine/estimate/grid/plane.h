/* Affine maps and Gaussians of the plane. A model of one state leaves the second coordinate idle. */
#ifndef QEST_GRID_PLANE_H
#define QEST_GRID_PLANE_H

#include "engine/estimate/matrix.h"

#include <math.h>

/* x -> M x + shift */
typedef struct {
    double M[4], shift[2];
} qest_affine;

typedef struct {
    double mean[2], P[4];
} qest_blob;

#define QEST_AFFINE_IDENTITY ((qest_affine){{1, 0, 0, 1}, {0, 0}})
#define QEST_BLOB_STANDARD ((qest_blob){{0, 0}, {1, 0, 0, 1}})

QEST_INLINE void qest_affine_apply(const qest_affine *map, const double *point, double *restrict out)
{
    out[0] = qest_dot(2, map->M, point) + map->shift[0];
    out[1] = qest_dot(2, map->M + 2, point) + map->shift[1];
}

static inline qest_affine qest_affine_compose(const qest_affine *outer, const qest_affine *inner)
{
    qest_affine both;
    qest_matrix_multiply(2, outer->M, inner->M, both.M);
    qest_affine_apply(outer, inner->shift, both.shift);
    return both;
}

static inline double qest_affine_determinant(const qest_affine *map)
{
    return map->M[0] * map->M[3] - map->M[1] * map->M[2];
}

static inline qest_affine qest_affine_invert(const qest_affine *map)
{
    double scale = 1 / qest_affine_determinant(map), back[2] = {-map->shift[0], -map->shift[1]};
    qest_affine inverse = {{scale * map->M[3], -scale * map->M[1], -scale * map->M[2], scale * map->M[0]},
                           {0}};
    qest_matrix_apply(2, inverse.M, back, inverse.shift);
    return inverse;
}

/* The blob's image under the map, plus noise of covariance Q, which may be NULL. */
static inline qest_blob qest_blob_map(const qest_blob *blob, const qest_affine *map, const double *Q)
{
    qest_blob image;
    double work[4];
    qest_affine_apply(map, blob->mean, image.mean);
    qest_matrix_sandwich(2, map->M, blob->P, Q, image.P, work);
    return image;
}

/* The blob's own axes: an invertible map that takes a standard normal to it. */
static inline qest_affine qest_blob_frame(const qest_blob *blob)
{
    double first = sqrt(fmax(blob->P[0], 1e-26)), lean = blob->P[2] / first;
    double second = sqrt(fmax(blob->P[3] - lean * lean, 1e-14 * fabs(blob->P[3]) + 1e-26));
    return (qest_affine){{first, 0, lean, second}, {blob->mean[0], blob->mean[1]}};
}

#endif
