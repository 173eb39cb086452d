/* A Gaussian sum being worked on, in arrays that the caller owns. */
#ifndef QEST_GSF_SUM_H
#define QEST_GSF_SUM_H

#include "engine/estimate/matrix.h"
#include "engine/estimate/method.h"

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

void qest_sum_moments(size_t n, const qest_mixture *mixture, double *mean, double *covariance);

#endif
