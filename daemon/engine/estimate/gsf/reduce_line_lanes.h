/* Reduction for one state. Components stand in order of their means, and only neighbours merge. */
#include "engine/estimate/gsf/cost_lanes.h"

#include <float.h>

/* Rows are padded. Place `count` stands for the missing neighbour at both ends, at an infinite cost. */
typedef struct {
    size_t count;
    double *weights, *means, *variances;
    double *entropies; /* w log P / 2 */
    double *costs;     /* of merging with the next live place */
    size_t *previous, *next;
    double sharpness; /* 1 / the ridge, or 0 if nothing varies */
} line;

/* Each key's place is the number of keys that go before it, which takes no branch to find. */
QEST_INLINE void find_places(size_t count, const double *keys, size_t *places)
{
    for (size_t k = 0; k < count; k += QEST_WIDTH) {
        qest_lanes own = qest_lanes_load(keys + k);
        qest_mask before = {0}, index = (qest_mask)(qest_lanes_places() + k);
        size_t j = 0;
        for (; j < k; j++)
            before -= keys[j] <= own;
        for (; j < k + QEST_WIDTH && j < count; j++)
            before -= (keys[j] < own) | ((keys[j] == own) & ((int64_t)j < index));
        for (; j < count; j++)
            before -= keys[j] < own;
        for (size_t lane = 0; lane < QEST_WIDTH; lane++)
            places[k + lane] = (size_t)before[lane];
    }
}

QEST_INLINE void line_fill(line *all, const qest_sum *from, double direction)
{
    double *keys = all->costs, last = -INFINITY;
    size_t *places = all->next, count = 0;
    bool sorted = true;
    for (size_t k = 0; k < from->count; k++) {
        double key = direction * from->means[k];
        bool light = from->weights[k] < LEAST_WEIGHT;
        keys[k] = light ? INFINITY : key < DBL_MAX ? key : DBL_MAX;
        count += !light;
        sorted &= last <= keys[k];
        last = keys[k];
    }
    qest_lanes_store(keys + from->count, qest_lanes_of(INFINITY));
    if (!sorted)
        find_places(from->count, keys, places);
    for (size_t k = 0; k < from->count; k++) {
        size_t at = sorted ? k : places[k];
        all->weights[at] = from->weights[k];
        all->means[at] = from->means[k];
        all->variances[at] = from->covariances[k];
    }
    all->count = count;
    qest_lanes_store(all->weights + count, qest_lanes_of(1));
    qest_lanes_store(all->means + count, qest_lanes_of(from->means[0]));
    qest_lanes_store(all->variances + count, qest_lanes_of(0));
    for (size_t at = 0; at < count; at++) {
        all->previous[at] = at ? at - 1 : count;
        all->next[at] = at + 1;
    }
}

/* The variance of two components together, for doubles or lanes. */
#define LINE_POOL(share_a, variance_a, share_b, variance_b, gap)                                             \
    ((share_a) * (variance_a) + (share_b) * (variance_b) + (share_a) * (share_b) * (gap) * (gap))

QEST_INLINE qest_lanes line_entropies(const line *all, qest_lanes weight, qest_lanes variance)
{
    return 0.5 * weight * qest_lanes_log(1.0 + qest_lanes_max(variance, qest_lanes_of(0)) * all->sharpness);
}

QEST_INLINE void line_price_all(const line *all)
{
    size_t count = all->count;
    qest_lanes later = {0};
    for (size_t v = (count + QEST_WIDTH - 1) / QEST_WIDTH; v-- > 0;) {
        size_t at = v * QEST_WIDTH;
        qest_lanes w_a = qest_lanes_load(all->weights + at), w_b = qest_lanes_load(all->weights + at + 1);
        qest_lanes P_a = qest_lanes_load(all->variances + at), P_b = qest_lanes_load(all->variances + at + 1);
        qest_lanes gap = qest_lanes_load(all->means + at + 1) - qest_lanes_load(all->means + at);
        qest_lanes scale = 1.0 / (w_a + w_b), own = line_entropies(all, w_a, P_a);
        qest_lanes both = line_entropies(all, w_a + w_b, LINE_POOL(w_a * scale, P_a, w_b * scale, P_b, gap));
        qest_mask paired = (qest_mask)(qest_lanes_places() + at + 1) < (int64_t)count;
        qest_lanes_store(all->entropies + at, own);
        qest_lanes_store(
            all->costs + at,
            qest_lanes_choose(paired, both - (own + qest_lanes_next(own, later)), qest_lanes_of(INFINITY)));
        later = own;
    }
    all->entropies[count] = -INFINITY;
}

/* Writes a whole vector, since the search that follows would stall on reading one that was written in part.
 */
QEST_INLINE void line_set_cost(const line *all, size_t at, double cost)
{
    double *start = all->costs + at / QEST_WIDTH * QEST_WIDTH;
    qest_mask here = qest_lanes_places() == at % QEST_WIDTH;
    qest_lanes_store(start, qest_lanes_choose(here, qest_lanes_of(cost), qest_lanes_load(start)));
}

/* One pair alone is priced sooner by the library's logarithm, which has a table. */
QEST_INLINE double line_price(const line *all, size_t a, size_t b)
{
    double weight = all->weights[a] + all->weights[b], scale = 1 / weight,
           gap = all->means[b] - all->means[a];
    double P = LINE_POOL(all->weights[a] * scale, all->variances[a], all->weights[b] * scale,
                         all->variances[b], gap);
    return 0.5 * weight * log(1 + fabs(P) * all->sharpness) - (all->entropies[a] + all->entropies[b]);
}

/* Merges a place with the next, and returns the place to merge after that. The two new costs are seldom the
 * lowest, so the others are searched without waiting for them. */
QEST_INLINE size_t line_merge(const line *all, size_t kept)
{
    size_t gone = all->next[kept], before = all->previous[kept], after = all->next[gone];
    double weight = all->weights[kept] + all->weights[gone], scale = 1 / weight;
    double share = all->weights[gone] * scale, gap = all->means[gone] - all->means[kept];
    all->variances[kept] =
        LINE_POOL(all->weights[kept] * scale, all->variances[kept], share, all->variances[gone], gap);
    all->means[kept] += share * gap;
    all->weights[kept] = weight;
    all->entropies[kept] += all->entropies[gone] + all->costs[kept];
    all->next[kept] = after;
    all->previous[after] = kept;
    line_set_cost(all, gone, INFINITY);
    line_set_cost(all, before, INFINITY);
    line_set_cost(all, kept, INFINITY);
    double lowest = lowest_cost(all->count, all->costs);
    size_t best = cheapest_place(all->count, all->costs, lowest);
    double behind = line_price(all, before, kept), ahead = line_price(all, kept, after);
    line_set_cost(all, before, behind);
    line_set_cost(all, kept, ahead);
    double newest = behind < ahead ? behind : ahead;
    if (newest > lowest + TIE * fabs(lowest))
        return best;
    return cheapest_place(all->count, all->costs, newest < lowest ? newest : lowest);
}

QEST_INLINE void reduce_line(const qest_sum *from, double direction, size_t limit, double tolerance,
                             qest_sum *to, double *work)
{
    /* Rows start on cache lines, across which a store is slow to reach the load that follows it. */
    size_t row = (from->count + 7) / 8 * 8 + QEST_GSF_PADDING;
    work += -(uintptr_t)work % 64 / sizeof *work;
    line all = {.weights = work,
                .means = work + row,
                .variances = work + 2 * row,
                .entropies = work + 3 * row,
                .costs = work + 4 * row,
                .previous = (size_t *)(work + 5 * row),
                .next = (size_t *)(work + 6 * row)};
    double mean, variance;
    qest_mixture whole = qest_sum_view(from);
    qest_sum_moments(1, &whole, &mean, &variance);
    all.sharpness = RIDGE * variance > DBL_MIN ? 1 / (RIDGE * variance) : 0;
    line_fill(&all, from, direction);
    if (all.count > 1) {
        line_price_all(&all);
        size_t best = cheapest_place(all.count, all.costs, lowest_cost(all.count, all.costs));
        for (size_t left = all.count; left > 1 && all.costs[best] < (left > limit ? INFINITY : tolerance);
             left--)
            best = line_merge(&all, best);
    }
    /* More than `limit` are left only if the sum is not finite, and then the result must not be either. */
    size_t at = 0;
    for (to->count = 0; at < all.count && to->count < limit; at = all.next[at])
        qest_sum_append(1, to, all.weights[at], all.means + at, all.variances + at);
    if (at < all.count)
        to->means[0] = NAN;
}
