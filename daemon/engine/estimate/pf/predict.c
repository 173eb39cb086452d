#include "engine/estimate/pf/pf.h"

#define LEAST_BLUR 0x1p-20

/* The determinant of blur I + (1 - blur) share. `work` holds two matrices. */
static double squared_overlap(size_t rank, const double *share, double blur, double *work)
{
    double *root = work + rank * rank, determinant = 1;
    for (size_t i = 0; i < rank; i++)
        for (size_t j = 0; j < rank; j++)
            work[i * rank + j] = (1 - blur) * share[i * rank + j] + (i == j ? blur : 0);
    qest_pivots pivots = qest_cloud_root(rank, work, root, work);
    for (size_t k = 0; k < pivots.rank; k++) {
        double side = root[pivots.pivots[k] * rank + k];
        determinant *= side * side;
    }
    return pivots.rank == rank ? determinant : 0;
}

/* The overlap is the volume that one particle's noise covers, as a share of the whole prediction's. It is
 * held at about 1 / sqrt(count) or more: so the blur vanishes as particles are added, and the smoother, whose
 * chance of accepting a draw is about the overlap, stays affordable. */
double qest_pf_blur(qest_cloud_shape shape, const qest_step *step, const double *covariance, double *work)
{
    size_t n = shape.states;
    double *share = work, *whitener = work + n * n, *root = whitener + n * n, *product = root + n * n;
    qest_matrix_sandwich(n, step->A, covariance, step->Q, share, product);
    qest_pivots pivots = qest_cloud_root(n, share, root, share);
    size_t rank = pivots.rank;
    qest_cloud_whitener(n, root, &pivots, whitener);
    for (size_t i = 0; i < rank; i++) {
        qest_matrix_apply(n, step->Q, whitener + i * n, product);
        for (size_t j = 0; j <= i; j++)
            share[i * rank + j] = share[j * rank + i] = qest_dot(n, whitener + j * n, product);
    }
    /* The margin keeps a count that is a power of 2 off the boundary, where rounding would decide. */
    double blur = 0, least = 0.99 / (double)shape.count;
    while (blur < 1 && squared_overlap(rank, share, blur, root) < least)
        blur = blur > 0 ? 2 * blur : LEAST_BLUR;
    return blur;
}

void qest_pf_predict(qest_cloud_shape shape, const qest_step *step, const qest_pf_belief *from, double blur,
                     double *centres, double *spread, double *work)
{
    size_t n = shape.states;
    double keep = sqrt(1 - blur), factors[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++) {
        const double *row = step->A + i * n;
        for (size_t j = 0; j < n; j++)
            factors[j] = keep * row[j];
        shape.kernels->combine(shape.stride, NULL, step->drift[i] + (1 - keep) * qest_dot(n, row, from->mean),
                               n, factors, from->points, centres + i * shape.stride);
    }
    qest_matrix_sandwich(n, step->A, from->covariance, NULL, spread, work);
    for (size_t i = 0; i < n * n; i++)
        spread[i] = step->Q[i] + blur * spread[i];
}
