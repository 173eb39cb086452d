/* Sums are reduced greedily by Runnalls' bound on the Kullback-Leibler divergence: merging a and b into m
 * costs (w_m log|P_m| - w_a log|P_a| - w_b log|P_b|) / 2. This is what the reductions share. */
#ifndef QEST_GSF_COST_LANES_H
#define QEST_GSF_COST_LANES_H

#include "engine/estimate/gsf/kernel.h"
#include "engine/estimate/kernels/lanes.h"

/* Added to each variance, as a share of the whole sum's, so that singular covariances have determinants. */
#define RIDGE 1e-9
/* Costs this close, relatively, are a tie. Symmetric sums then merge alike whatever the rounding. */
#define TIE 1e-6
/* A component with less weight than this is dropped. */
#define LEAST_WEIGHT 1e-100

/* Here `costs` runs on to a whole number of vectors, with infinities. */
QEST_INLINE double lowest_cost(size_t count, const double *costs)
{
    qest_lanes lowest = qest_lanes_of(INFINITY);
    for (size_t i = 0; i < count; i += QEST_WIDTH)
        lowest = qest_lanes_min(qest_lanes_load(costs + i), lowest);
    return qest_lanes_least(lowest);
}

/* The first cost that ties with the lowest. It takes 64 at a time, since a branch on each would be
 * mispredicted.
 */
QEST_INLINE size_t cheapest_place(size_t count, const double *costs, double lowest)
{
    lowest += TIE * fabs(lowest);
    for (size_t start = 0; start < count; start += 64) {
        uint64_t found = 0;
        for (size_t i = 0; i < 64 && start + i < count; i += QEST_WIDTH)
            found |= (uint64_t)qest_mask_bits(qest_lanes_load(costs + start + i) <= lowest) << i;
        if (found) {
            size_t at = start + (size_t)__builtin_ctzll(found);
            return at < count ? at : count - 1;
        }
    }
    return count - 1;
}

#endif
