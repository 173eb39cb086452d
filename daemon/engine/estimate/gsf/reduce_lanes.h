/* Reduction for several states. Components stand in a list sorted along one direction, and each is priced
 * against only the next few, so the determinants needed grow linearly with their number. Pairs are queued,
 * and priced one in each lane. */
#include "engine/estimate/gsf/cost_lanes.h"

enum { REACH = 8, QUEUE = 3 * REACH + QEST_WIDTH };

#define NONE SIZE_MAX

typedef struct {
    size_t previous, next; /* live neighbours */
    size_t component;
    double key;
    double entropy;      /* w log|P| / 2 */
    double costs[REACH]; /* of merging with the next live entries, nearest first */
} entry;

_Static_assert(sizeof(entry) <= (QEST_GSF_REDUCE_ROWS - 1) * sizeof(double), "entries must fit the work");

/* Lanes that may lie anywhere among doubles. */
typedef double loose_lanes __attribute__((vector_size(8 * QEST_WIDTH), aligned(8), may_alias));

typedef struct {
    qest_sum *sum;
    entry *entries;
    double *cheapest; /* of each entry's costs */
    double *ridge, *mean, *P;
    loose_lanes *gaps, *pooled; /* n, and n x n */
    size_t queued;
    size_t firsts[QUEUE], seconds[QUEUE]; /* components */
    double apart[QUEUE];                  /* their entropies together */
    double *results[QUEUE];
} list;

/* Spoils P, of which it reads the lower triangle. States that nothing varies are left out. */
QEST_INLINE qest_lanes log_determinants(size_t n, loose_lanes *P, const double *ridge)
{
    const qest_lanes one = qest_lanes_of(1), zero = {0};
    qest_lanes product = one, logarithm = zero;
    for (size_t k = 0; k < n; k++) {
        if (!(ridge[k] > 0))
            continue;
        qest_lanes pivot = qest_lanes_max(P[k * n + k], zero) + ridge[k];
        product *= pivot / ridge[k];
        qest_mask large = product > 1e200;
        if (qest_mask_bits(large)) {
            logarithm += qest_lanes_choose(large, qest_lanes_log(product), zero);
            product = qest_lanes_choose(large, one, product);
        }
        for (size_t i = k + 1; i < n; i++) {
            qest_lanes factor = P[i * n + k] / pivot;
            for (size_t j = k + 1; j <= i; j++)
                P[i * n + j] -= factor * P[j * n + k];
        }
    }
    return logarithm + qest_lanes_log(product);
}

/* The entropy of each pair of components together. */
QEST_INLINE qest_lanes pooled_entropies(size_t n, const list *all, const size_t *a, const size_t *b)
{
    const qest_sum *sum = all->sum;
    qest_lanes w_a = qest_lanes_gather(sum->weights, a, 1), w_b = qest_lanes_gather(sum->weights, b, 1);
    qest_lanes scale = 1.0 / (w_a + w_b), share_a = w_a * scale, share_b = w_b * scale;
    for (size_t i = 0; i < n; i++) {
        all->gaps[i] = qest_lanes_gather(sum->means + i, b, n) - qest_lanes_gather(sum->means + i, a, n);
        for (size_t j = 0; j <= i; j++) {
            const double *P = sum->covariances + i * n + j;
            all->pooled[i * n + j] = share_a * qest_lanes_gather(P, a, n * n) +
                                     share_b * qest_lanes_gather(P, b, n * n) +
                                     share_a * share_b * all->gaps[i] * all->gaps[j];
        }
    }
    return 0.5 * (w_a + w_b) * log_determinants(n, all->pooled, all->ridge);
}

QEST_INLINE void price_queue(size_t n, list *all)
{
    size_t count = all->queued;
    double together[QUEUE];
    for (size_t lane = 0; lane < QEST_WIDTH; lane++)
        all->firsts[count + lane] = all->seconds[count + lane] = all->entries[0].component;
    for (size_t k = 0; k < count; k += QEST_WIDTH)
        qest_lanes_store(together + k, pooled_entropies(n, all, all->firsts + k, all->seconds + k));
    for (size_t k = 0; k < count; k++)
        *all->results[k] = together[k] - all->apart[k];
    all->queued = 0;
}

/* The covariance of components a and b together. `P` may be that of a. */
QEST_INLINE void pool(size_t n, const qest_sum *sum, size_t a, size_t b, double *P)
{
    const double *means = sum->means, *P_a = sum->covariances + a * n * n,
                 *P_b = sum->covariances + b * n * n;
    double scale = 1 / (sum->weights[a] + sum->weights[b]);
    double share_a = sum->weights[a] * scale, share_b = sum->weights[b] * scale;
    for (size_t i = 0; i < n; i++) {
        double gap = share_a * share_b * (means[b * n + i] - means[a * n + i]);
        for (size_t j = 0; j <= i; j++)
            P[i * n + j] = P[j * n + i] = share_a * P_a[i * n + j] + share_b * P_b[i * n + j] +
                                          gap * (means[b * n + j] - means[a * n + j]);
    }
}

/* The cost reaches `result` when the queue is priced. */
QEST_INLINE void enqueue(list *all, size_t first, size_t second, double *result)
{
    if (second == NONE) {
        *result = INFINITY;
        return;
    }
    const entry *a = all->entries + first, *b = all->entries + second;
    size_t k = all->queued++;
    all->firsts[k] = a->component;
    all->seconds[k] = b->component;
    all->apart[k] = a->entropy + b->entropy;
    all->results[k] = result;
}

QEST_INLINE size_t advance(const list *all, size_t at, size_t steps)
{
    for (; steps > 0 && at != NONE; steps--)
        at = all->entries[at].next;
    return at;
}

QEST_INLINE void rank(const list *all, size_t at)
{
    all->cheapest[at] = lowest_cost(REACH, all->entries[at].costs);
}

QEST_INLINE void enqueue_ahead(list *all, size_t at)
{
    for (size_t i = 0, other = at; i < REACH; i++) {
        other = advance(all, other, 1);
        enqueue(all, at, other, all->entries[at].costs + i);
    }
}

/* Merges entry `gone` into the earlier entry `kept`, and renews the costs that involved either. */
QEST_INLINE void merge(size_t n, list *all, size_t kept, size_t gone, double cost)
{
    entry *entries = all->entries;
    qest_sum *sum = all->sum;
    size_t a = entries[kept].component, b = entries[gone].component;
    pool(n, sum, a, b, sum->covariances + a * n * n);
    sum->weights[a] += sum->weights[b];
    for (size_t i = 0; i < n; i++)
        sum->means[a * n + i] +=
            sum->weights[b] / sum->weights[a] * (sum->means[b * n + i] - sum->means[a * n + i]);
    entries[kept].entropy += entries[gone].entropy + cost;

    entries[entries[gone].previous].next = entries[gone].next;
    if (entries[gone].next != NONE)
        entries[entries[gone].next].previous = entries[gone].previous;
    all->cheapest[gone] = INFINITY;

    size_t changed[2 * REACH + 1], count = 0;
    /* The entries that reached `gone` now reach one further. */
    size_t nearest = entries[gone].previous, ahead[REACH];
    for (size_t i = 0, at = nearest; i < REACH; i++)
        ahead[i] = at = advance(all, at, 1);
    for (size_t i = 0, at = nearest; i < REACH && at != NONE; i++, at = entries[at].previous) {
        if (at == kept)
            continue;
        for (size_t j = i; j + 1 < REACH; j++)
            entries[at].costs[j] = entries[at].costs[j + 1];
        enqueue(all, at, ahead[REACH - 1 - i], entries[at].costs + REACH - 1);
        if (at > kept)
            changed[count++] = at;
    }
    for (size_t i = 0, at = entries[kept].previous; i < REACH && at != NONE; i++, at = entries[at].previous) {
        enqueue(all, at, kept, entries[at].costs + i);
        changed[count++] = at;
    }
    enqueue_ahead(all, kept);
    changed[count++] = kept;
    price_queue(n, all);
    for (size_t i = 0; i < count; i++)
        rank(all, changed[i]);
}

/* Lists the components that have any weight, in order along `direction`, and returns their number. */
QEST_INLINE size_t enlist(size_t n, list *all, const double *direction)
{
    const qest_sum *sum = all->sum;
    entry *entries = all->entries;
    qest_mixture whole = qest_sum_view(sum);
    qest_sum_moments(n, &whole, all->mean, all->P);
    for (size_t i = 0; i < n; i++)
        all->ridge[i] = RIDGE * all->P[i * n + i];

    size_t count = 0;
    for (size_t k = 0; k < sum->count; k++) {
        if (sum->weights[k] < LEAST_WEIGHT)
            continue;
        double key = qest_dot(n, direction, sum->means + k * n);
        size_t at = count++;
        for (; at > 0 && entries[at - 1].key > key; at--) {
            entries[at].key = entries[at - 1].key;
            entries[at].component = entries[at - 1].component;
        }
        entries[at].key = key;
        entries[at].component = k;
    }
    /* A component pooled with itself has twice its own entropy. */
    for (size_t at = 0; at < count; at++) {
        entries[at].previous = at > 0 ? at - 1 : NONE;
        entries[at].next = at + 1 < count ? at + 1 : NONE;
        entries[at].entropy = 0;
        enqueue(all, at, at, &entries[at].entropy);
        if (all->queued == 3 * (size_t)REACH || at + 1 == count)
            price_queue(n, all);
    }
    for (size_t at = 0; at < count; at++)
        entries[at].entropy *= 0.5;
    for (size_t at = 0; at < count; at++) {
        enqueue_ahead(all, at);
        if (all->queued > 2 * (size_t)REACH || at + 1 == count)
            price_queue(n, all);
    }
    for (size_t at = 0; at < count; at++)
        rank(all, at);
    qest_lanes_store(all->cheapest + count, qest_lanes_of(INFINITY));
    return count;
}

QEST_INLINE void reduce_list(size_t n, qest_sum *from, const double *direction, size_t limit,
                             double tolerance, qest_sum *to, double *work)
{
    list all = {.sum = from};
    all.cheapest = qest_sum_take(&work, from->count + QEST_GSF_PADDING);
    all.gaps = (loose_lanes *)qest_sum_take(&work, n * QEST_WIDTH);
    all.pooled = (loose_lanes *)qest_sum_take(&work, n * n * QEST_WIDTH);
    all.ridge = qest_sum_take(&work, n);
    all.mean = qest_sum_take(&work, n);
    all.P = qest_sum_take(&work, n * n);
    all.entries = (entry *)work;

    size_t count = enlist(n, &all, direction);
    for (size_t left = count; left > 1; left--) {
        size_t at = cheapest_place(count, all.cheapest, lowest_cost(count, all.cheapest));
        size_t partner = cheapest_place(REACH, all.entries[at].costs, all.cheapest[at]);
        double cost = all.entries[at].costs[partner];
        if (!(all.cheapest[at] < (left > limit ? INFINITY : tolerance)))
            break;
        merge(n, &all, at, advance(&all, at, 1 + partner), cost);
    }
    /* More than `limit` are left only if the sum is not finite, and then the result must not be either. */
    to->count = 0;
    size_t at = 0;
    for (; at != NONE && to->count < limit; at = all.entries[at].next) {
        size_t k = all.entries[at].component;
        qest_sum_append(n, to, from->weights[k], from->means + k * n, from->covariances + k * n * n);
    }
    if (at != NONE)
        to->means[0] = NAN;
}
