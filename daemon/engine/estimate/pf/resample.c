#include "engine/estimate/pf/resample.h"

#include <string.h>

/* Metropolis chains run until they are this near the weights in total variation, or to the limit. */
#define CHAIN_BIAS 0.01
#define CHAIN_LIMIT 1000

static size_t last_with_weight(size_t count, const double *weights)
{
    while (count > 1 && !(weights[count - 1] > 0))
        count--;
    return count - 1;
}

/* Each particle marks where its successor's copies begin, and a running maximum fills in the rest. Unlike a
 * search, that has no branch to mispredict. */
void qest_resample_systematic(const qest_pf_kernels *kernels, size_t count, const double *weights,
                              double offset, size_t wanted, uint32_t *picks)
{
    size_t last = last_with_weight(count, weights);
    double reach = fmin(1 - offset, 1 - 0x1p-53), places = (double)wanted;
    memset(picks, 0, wanted * sizeof *picks);
    for (size_t k = 0; k < last; k++) {
        reach += weights[k] * places;
        if (reach < places)
            picks[(uint32_t)reach] = (uint32_t)k + 1;
    }
    kernels->running_maximum(wanted, picks);
}

/* Sums of exponential gaps are sorted uniform draws, so one pass serves them all. */
static void multinomial(size_t count, const double *weights, qest_random *random, uint32_t *picks,
                        double *marks)
{
    double span = 0;
    for (size_t k = 0; k < count; k++)
        marks[k] = span -= log(qest_random_uniform(random));
    span -= log(qest_random_uniform(random));
    size_t last = last_with_weight(count, weights), pick = 0;
    double reach = weights[0] * span;
    for (size_t k = 0; k < count; k++) {
        while (pick < last && reach < marks[k])
            reach += weights[++pick] * span;
        picks[k] = (uint32_t)pick;
    }
}

static double heaviest_of(size_t count, const double *weights)
{
    double heaviest = 0;
    for (size_t k = 0; k < count; k++)
        heaviest = weights[k] > heaviest ? weights[k] : heaviest;
    return heaviest;
}

/* The length of the chains is the bound of Murray, Lee and Jacob (2016). */
static void metropolis(size_t count, const double *weights, qest_random *random, uint32_t *picks)
{
    double evenness = fmin(0.99, 1 / ((double)count * heaviest_of(count, weights)));
    size_t length = (size_t)fmin(CHAIN_LIMIT, 1 + log(CHAIN_BIAS) / log1p(-evenness));
    size_t last = last_with_weight(count, weights);
    for (size_t k = 0; k < count; k++)
        picks[k] = (uint32_t)(weights[k] > 0 ? k : last);
    for (size_t link = 0; link < length; link++)
        for (size_t k = 0; k < count; k++) {
            uint64_t bits = qest_random_bits(random);
            uint32_t held = picks[k], other = qest_resample_index(bits, count);
            picks[k] = qest_resample_chance(bits) * weights[held] < weights[other] ? other : held;
        }
}

/* Each place on a ring picks among itself and its two neighbours, and takes their mean weight. */
static void local(size_t count, double *weights, qest_random *random, uint32_t *picks, double *shared)
{
    for (size_t k = 0; k < count; k++) {
        size_t left = k ? k - 1 : count - 1, right = k + 1 < count ? k + 1 : 0;
        double two = weights[left] + weights[k], three = two + weights[right];
        double mark = qest_random_uniform(random) * three;
        picks[k] = (uint32_t)(mark < weights[left] ? left : mark <= two ? k : right);
        shared[k] = three / 3;
    }
    memcpy(weights, shared, count * sizeof *weights);
}

void qest_resample(qest_resampling scheme, qest_cloud_shape shape, qest_random *random, double *weights,
                   uint32_t *picks, double *work)
{
    switch (scheme) {
    case QEST_SYSTEMATIC:
        qest_resample_systematic(shape.kernels, shape.count, weights, qest_random_uniform(random),
                                 shape.count, picks);
        break;
    case QEST_MULTINOMIAL:
        multinomial(shape.count, weights, random, picks, work);
        break;
    case QEST_METROPOLIS:
        metropolis(shape.count, weights, random, picks);
        break;
    case QEST_LOCAL:
        local(shape.count, weights, random, picks, work);
        return;
    }
    qest_cloud_fill(shape, 1 / (double)shape.count, weights);
}
