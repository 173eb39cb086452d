/* The Gaussian sum's hot loops. Every vector width gives the same bits. */
#ifndef QEST_GSF_KERNEL_H
#define QEST_GSF_KERNEL_H

#include "engine/estimate/gsf/sum.h"

/* An array that is "padded" has room for this many more doubles, which a kernel may read and spoil. */
enum { QEST_GSF_PADDING = 8, QEST_GSF_MAX_NODES = 64 };

/* Sub-cells of a standard normal: their probabilities, on any scale, and their truncated moments. */
typedef struct {
    size_t count;
    double shares[QEST_GSF_MAX_NODES], means[QEST_GSF_MAX_NODES], variances[QEST_GSF_MAX_NODES];
} qest_gsf_pieces;

/* Factors N(u; mean, variance) / N(u; 0, 1), in padded arrays. */
typedef struct {
    size_t count;
    const double *log_weights, *means, *variances;
} qest_gsf_ratios;

/* A weighted Gaussian over one state and u. */
typedef struct {
    double log_weight, mean, variance;
    double centre, spread, cross; /* the mean and variance of u, and its covariance with the state */
} qest_gsf_pair;

/* A variance of u below this is rounding error. */
#define QEST_GSF_CERTAIN 1e-15

typedef struct {
    /* Turns logarithms of weights, on any scale, into weights that sum to 1. */
    void (*normalise)(size_t count, double *weights);

    /* Measures the sub-cells between out->count + 1 padded edges, which must not be thin or in a far tail. */
    void (*measure)(double *edges, qest_gsf_pieces *out);

    /* Writes to `to` a sum with the moments of `from`, which is spoiled. Pairs are merged until at most
     * `limit` are left, and then while a merge loses less than `tolerance` nats. Pairs are sought among
     * neighbours along `direction`. `work` holds qest_gsf_reduce_size doubles. */
    void (*reduce)(qest_sum *from, const double *direction, size_t limit, double tolerance, qest_sum *to,
                   double *work);

    /* Appends the pair's product with each ratio, with log weights, to a padded sum over one state. */
    void (*multiply)(const qest_gsf_pair *pair, const qest_gsf_ratios *ratios, qest_sum *out);
} qest_gsf_kernels;

extern const qest_gsf_kernels qest_gsf_kernels_portable, qest_gsf_kernels_avx2, qest_gsf_kernels_avx512;

/* The doubles that a reduction keeps for each component. */
enum { QEST_GSF_REDUCE_ROWS = 14 };

static inline size_t qest_gsf_reduce_size(size_t n, size_t count)
{
    return (count + QEST_GSF_PADDING) * QEST_GSF_REDUCE_ROWS + n * (n + 2) + n * (n + 1) * QEST_GSF_PADDING;
}

#endif
