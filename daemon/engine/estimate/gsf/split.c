/* The measurement update of a Gaussian sum. The paper puts a Gauss-Legendre node at fixed places in the cell.
 * Here each node is a sub-cell as wide as its weight, laid where the cell meets a component's mass, and it
 * carries that component's exact truncated moments. The sum's mean and covariance are then exact. */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/gsf/gsf.h"
#include "engine/estimate/truncated.h"

#include <math.h>

#define NEGLIGIBLE_WEIGHT 1e-14
/* Nodes span the outputs where the density is within exp(-SPAN^2 / 2) of its peak in the cell. */
#define SPAN 3.0
/* A component that keeps this share of its output's variance is left whole. Slight cuts add up on slow
 * signals. */
#define UNCUT 0.9995
/* Past these, in standard deviations, differences of tails lose too many digits. */
#define PLAIN_DISTANCE 8.0
#define PLAIN_WIDTH 0.2
/* Further out, what is left of a component is too thin to cut. */
#define FARTHEST_SPLIT 1e4

/* Writes count + 1 edges from low to high, spaced by the Gauss-Legendre weights in their asymptotic form
 * h sin((i - 1/4) h), h = pi / (count + 1/2). Their running sum is a cosine, which Chebyshev's recurrence
 * steps. */
static void place_edges(size_t count, double low, double high, double *edges)
{
    double quarter = cos(M_PI / (4.0 * count + 2)), square = quarter * quarter;
    double twice_cosine = 16 * square * (square - 1) + 2;
    double before = 1, current = square * (16 * square - 20) + 5;
    for (size_t j = 1; j < count; j++) {
        edges[j] = low + (high - low) * 0.5 * (1 - current);
        double next = twice_cosine * current - before;
        before = current;
        current = next;
    }
}

/* Cuts the standard normal on [low, high) into out->count pieces, or leaves `out` alone and returns false. */
static bool cut(const qest_gsf_kernels *kernels, double low, double high, qest_gsf_pieces *out)
{
    double nearest = low > 0 ? low : high < 0 ? -high : 0, reach = sqrt(nearest * nearest + SPAN * SPAN);
    double first = low > -reach ? low : -reach, last = high < reach ? high : reach;
    if (!(nearest < FARTHEST_SPLIT && last - first > 1e-10 * nearest && last > first))
        return false;
    double edges[QEST_GSF_MAX_NODES + QEST_GSF_PADDING], total = 0;
    edges[0] = low;
    place_edges(out->count, first, last, edges);
    edges[out->count] = high;
    if (nearest < PLAIN_DISTANCE && last - first > PLAIN_WIDTH) {
        kernels->measure(edges, out);
    } else {
        for (size_t j = 0; j < out->count; j++) {
            qest_moments moments = qest_truncated_normal(edges[j], edges[j + 1], &out->shares[j]);
            out->means[j] = moments.mean;
            out->variances[j] = moments.variance;
        }
        kernels->normalise(out->count, out->shares);
    }
    for (size_t j = 0; j < out->count; j++)
        total += out->shares[j];
    for (size_t j = 0; j < out->count; j++)
        out->shares[j] /= total;
    return true;
}

/* Light components get few nodes, as do those whose cut is hidden by the noise. */
static size_t count_nodes(size_t nodes, double weight, double signal, double R, double kept)
{
    double spread = signal * kept;
    if (!(kept < UNCUT && spread > 0))
        return 1;
    double wanted = ceil(nodes * sqrt(weight * spread / (spread + R)) - 1e-6);
    return wanted > 1 ? (size_t)wanted : 1;
}

/* The square roots of weights that sum to 1 add up to sqrt(count) at most. */
size_t qest_sum_split_capacity(size_t count, size_t nodes)
{
    return count + (size_t)ceil(nodes * sqrt(count));
}

/* The log-probability of the cell, but for a constant, and the standardised output's moments within it. */
static double weigh(double low, double high, double variance, qest_moments *moments)
{
    *moments = (qest_moments){0, 1};
    /* A point that misses the cell loses to any that does not, and to nothing else. */
    if (variance <= 0)
        return low <= 0 && high >= 0 ? 0 : -1e300;
    double deviation = sqrt(variance), log_probability;
    if (low / deviation == high / deviation) {
        *moments = (qest_moments){low / deviation, 0};
        return -0.5 * moments->mean * moments->mean - log(deviation);
    }
    *moments = qest_truncated_normal(low / deviation, high / deviation, &log_probability);
    return log_probability;
}

QEST_INLINE void split(size_t n, const qest_gsf_kernels *kernels, const qest_sum *from, const double *C,
                       double R, double low, double high, size_t nodes, qest_sum *to, double *work)
{
    double *weights = work, *centres = work + from->count, *kept = centres + from->count;
    double cross[QEST_MAX_STATES], shift[QEST_MAX_STATES];
    cross[0] = 0;
    for (size_t k = 0; k < from->count; k++) {
        double output = qest_dot(n, C, from->means + k * n);
        double variance = qest_gaussian_output(n, C, R, from->covariances + k * n * n, cross);
        qest_moments whole;
        weights[k] = log(from->weights[k]) + weigh(low - output, high - output, variance, &whole);
        centres[k] = whole.mean;
        kept[k] = whole.variance;
    }
    kernels->normalise(from->count, weights);

    to->count = 0;
    for (size_t k = 0; k < from->count; k++) {
        if (weights[k] < NEGLIGIBLE_WEIGHT)
            continue;
        const double *mean = from->means + k * n, *P = from->covariances + k * n * n;
        double output = qest_dot(n, C, mean), variance = qest_gaussian_output(n, C, R, P, cross);
        double deviation = sqrt(variance), precision = 1 / variance;
        qest_gsf_pieces parts;
        parts.count = count_nodes(nodes, weights[k], variance - R, R, kept[k]);
        if (parts.count == 1 ||
            !cut(kernels, (low - output) / deviation, (high - output) / deviation, &parts)) {
            parts.count = 1;
            parts.shares[0] = 1;
            parts.means[0] = centres[k];
            parts.variances[0] = kept[k];
        }
        for (size_t j = 0; j < parts.count; j++) {
            size_t at = qest_sum_append(n, to, weights[k] * parts.shares[j], mean, P);
            qest_correction correction = {deviation * parts.means[j], variance * parts.variances[j]};
            if (variance > 0)
                qest_gaussian_correct(n, C, R, cross, precision, correction, to->means + at * n,
                                      to->covariances + at * n * n, shift);
        }
    }
}

void qest_sum_split(const qest_gsf_kernels *kernels, const qest_sum *from, const double *C, double R,
                    double low, double high, size_t nodes, qest_sum *to, double *work)
{
    if (from->states == 1)
        split(1, kernels, from, C, R, low, high, nodes, to, work);
    else
        split(from->states, kernels, from, C, R, low, high, nodes, to, work);
}
