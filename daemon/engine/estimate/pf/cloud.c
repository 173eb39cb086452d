#include "engine/estimate/pf/cloud.h"

#include <string.h>

void qest_cloud_fill(qest_cloud_shape shape, double value, double *row)
{
    shape.kernels->combine(shape.stride, NULL, value, 0, NULL, NULL, row);
    memset(row + shape.count, 0, (shape.stride - shape.count) * sizeof *row);
}

void qest_cloud_moments(qest_cloud_shape shape, const double *weights, const double *points, double *mean,
                        double *covariance)
{
    size_t n = shape.states, stride = shape.stride;
    for (size_t i = 0; i < n; i++) {
        const double *row = points + i * stride;
        mean[i] = row[0] + shape.kernels->first_moment(stride, weights, row, row[0]);
        for (size_t j = 0; j <= i; j++)
            covariance[i * n + j] = covariance[j * n + i] =
                shape.kernels->second_moment(stride, weights, row, mean[i], points + j * stride, mean[j]);
    }
}

qest_mixture qest_cloud_mixture(qest_cloud_shape shape, const double *weights, const double *points,
                                double *work)
{
    for (size_t k = 0; k < shape.count; k++)
        for (size_t i = 0; i < shape.states; i++)
            work[k * shape.states + i] = points[i * shape.stride + k];
    return (qest_mixture){.count = shape.count, .weights = weights, .means = work};
}

void qest_cloud_gather(qest_cloud_shape shape, const uint32_t *picks, const double *from, size_t from_stride,
                       double *restrict to)
{
    for (size_t i = 0; i < shape.states; i++, from += from_stride, to += shape.stride) {
        for (size_t k = 0; k < shape.count; k++)
            to[k] = from[picks[k]];
        for (size_t k = shape.count; k < shape.stride; k++)
            to[k] = from[0];
    }
}

void qest_cloud_displace(qest_cloud_shape shape, const double *centres, const double *root, size_t rank,
                         const double *noise, double *points)
{
    for (size_t i = 0; i < shape.states; i++)
        shape.kernels->combine(shape.stride, centres + i * shape.stride, 0, rank, root + i * shape.states,
                               noise, points + i * shape.stride);
}

qest_pivots qest_cloud_root(size_t n, const double *P, double *root, double *work)
{
    double deviations[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++)
        deviations[i] = P[i * n + i] > QEST_LEAST_VARIANCE ? sqrt(P[i * n + i]) : 0;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) {
            double scale = deviations[i] * deviations[j];
            work[i * n + j] = scale == 0 ? 0 : i == j ? 1 : fmax(-1, fmin(1, P[i * n + j] / scale));
        }
    qest_pivots pivots = qest_matrix_root(n, work, root);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            root[i * n + j] *= deviations[i];
    return pivots;
}

void qest_cloud_whitener(size_t n, const double *root, const qest_pivots *pivots, double *whitener)
{
    double unit[QEST_MAX_STATES] = {0}, column[QEST_MAX_STATES];
    for (size_t j = 0; j < n; j++) {
        unit[j] = 1;
        qest_matrix_whiten(n, root, pivots, unit, column);
        unit[j] = 0;
        for (size_t k = 0; k < pivots->rank; k++)
            whitener[k * n + j] = column[k];
    }
}
