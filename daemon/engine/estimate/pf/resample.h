/* Resampling, after Li, Bolic and Djuric (2015). */
#ifndef QEST_PF_RESAMPLE_H
#define QEST_PF_RESAMPLE_H

#include "engine/estimate/pf/cloud.h"

typedef enum { QEST_SYSTEMATIC, QEST_MULTINOMIAL, QEST_METROPOLIS, QEST_LOCAL } qest_resampling;

/* Picks `wanted` of `count` particles at even spacing, from an offset in [0, 1). Weights sum to about 1;
 * however they round, no pick is out of range or without weight. */
void qest_resample_systematic(const qest_pf_kernels *kernels, size_t count, const double *weights,
                              double offset, size_t wanted, uint32_t *picks);

/* Picks a new cloud, and replaces the weights, which sum to 1, by its own. `work` holds one row. */
void qest_resample(qest_resampling scheme, qest_cloud_shape shape, qest_random *random, double *weights,
                   uint32_t *picks, double *work);

/* An index under `count` from the high half of `bits`, and a number in (0, 1) from the low half. */
static inline uint32_t qest_resample_index(uint64_t bits, size_t count)
{
    return (uint32_t)((bits >> 32) * count >> 32);
}

static inline double qest_resample_chance(uint64_t bits)
{
    return ((double)(uint32_t)bits + 0.5) * 0x1p-32;
}

#endif
