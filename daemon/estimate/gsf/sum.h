/* A Gaussian sum being worked on, in arrays that the caller owns. */
#ifndef QEST_GSF_SUM_H
#define QEST_GSF_SUM_H

#include "estimate/matrix.h"
#include "estimate/method.h"

typedef struct {
    size_t states, count;
    double *weights, *means, *covariances;
} qest_sum;

/* The doubles that hold `capacity` components. */
static inline size_t qest_sum_size(size_t n, size_t capacity)
{
    return capacity * (1 + n + n * n);
}

/* Takes `count` doubles from the front of *memory. */
static inline double *qest_sum_take(double **memory, size_t count)
{
    *memory += count;
    return *memory - count;
}

/* An empty sum in qest_sum_size doubles taken from the front of *memory. */
static inline qest_sum qest_sum_place(size_t n, size_t capacity, double **memory)
{
    double *start = qest_sum_take(memory, qest_sum_size(n, capacity));
    return (qest_sum){n, 0, start, start + capacity, start + capacity * (1 + n)};
}

/* Appends a copy of a Gaussian, and returns its position. */
QEST_INLINE size_t qest_sum_append(size_t n, qest_sum *sum, double weight, const double *mean,
                                   const double *P)
{
    size_t k = sum->count++;
    sum->weights[k] = weight;
    for (size_t i = 0; i < n; i++)
        sum->means[k * n + i] = mean[i];
    for (size_t i = 0; i < n * n; i++)
        sum->covariances[k * n * n + i] = P[i];
    return k;
}

static inline qest_mixture qest_sum_view(const qest_sum *sum)
{
    return (qest_mixture){sum->count, sum->weights, sum->means, sum->covariances, NULL};
}

/* Turns logarithms of weights, on any scale, into weights that sum to 1. */
void qest_sum_normalise(size_t count, double *weights);

void qest_sum_moments(size_t n, const qest_mixture *mixture, double *mean, double *covariance);

/* Conditions `from` on one cell of the output C x + N(0, R), cutting it into at most `nodes` sub-cells for
 * each component. `to` needs room for qest_sum_split_capacity components; `work` holds 3 from->count. */
void qest_sum_split(const qest_sum *from, const double *C, double R, double low, double high, size_t nodes,
                    qest_sum *to, double *work);
size_t qest_sum_split_capacity(size_t count, size_t nodes);

/* Writes to `to` a sum with the moments of `from`, which is spoiled. Pairs are merged until at most `limit`
 * are left, and then while a merge loses less than `tolerance` nats. Pairs are sought among neighbours along
 * `direction`. `work` holds qest_sum_reduce_size doubles. */
void qest_sum_reduce(qest_sum *from, const double *direction, size_t limit, double tolerance, qest_sum *to,
                     double *work);
size_t qest_sum_reduce_size(size_t n, size_t count);

#endif
