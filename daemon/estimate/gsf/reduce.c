/* Greedy mixture reduction by Runnalls' bound on the Kullback-Leibler divergence:
 * merging a and b into m costs (w_m log|P_m| - w_a log|P_a| - w_b log|P_b|) / 2. Components stand in a list
 * sorted along one direction, and each is priced against only the next few, so the determinants needed grow
 * linearly with their number. */
#include "estimate/gsf/sum.h"

#include <math.h>

enum { SCALAR_REACH = 1, REACH = 8 };

/* Added to each variance, as a share of the whole sum's, so that singular covariances have determinants. */
#define RIDGE 1e-9
/* Costs this close, relatively, are a tie. Symmetric sums then merge alike whatever the rounding. */
#define TIE 1e-6
#define NONE SIZE_MAX

typedef struct {
    size_t previous, next; /* live neighbours */
    size_t component;
    double key;
    double entropy;      /* w log|P| / 2 */
    double costs[REACH]; /* of merging with the next live entries, nearest first */
} entry;

typedef struct {
    qest_sum *sum;
    entry *entries;
    double *cheapest; /* of each entry's costs */
    double *ridge, *mean, *P;
} list;

size_t qest_sum_reduce_size(size_t n, size_t count)
{
    return count * (sizeof(entry) / sizeof(double) + 2) + n * (n + 2);
}

/* Spoils P, of which it reads the lower triangle. States that nothing varies are left out. */
QEST_INLINE double log_determinant(size_t n, double *P, const double *ridge)
{
    double product = 1, logarithm = 0;
    for (size_t k = 0; k < n; k++) {
        if (!(ridge[k] > 0))
            continue;
        double pivot = (P[k * n + k] > 0 ? P[k * n + k] : 0) + ridge[k];
        product *= pivot / ridge[k];
        if (product > 1e200) {
            logarithm += log(product);
            product = 1;
        }
        for (size_t i = k + 1; i < n; i++) {
            double factor = P[i * n + k] / pivot;
            for (size_t j = k + 1; j <= i; j++)
                P[i * n + j] -= factor * P[j * n + k];
        }
    }
    return logarithm + log(product);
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

QEST_INLINE double price(size_t n, const list *all, size_t first, size_t second)
{
    if (second == NONE)
        return INFINITY;
    const entry *a = all->entries + first, *b = all->entries + second;
    pool(n, all->sum, a->component, b->component, all->P);
    double weight = all->sum->weights[a->component] + all->sum->weights[b->component];
    return 0.5 * weight * log_determinant(n, all->P, all->ridge) - a->entropy - b->entropy;
}

QEST_INLINE size_t advance(const list *all, size_t at, size_t steps)
{
    for (; steps > 0 && at != NONE; steps--)
        at = all->entries[at].next;
    return at;
}

/* The first position of the least cost. */
QEST_INLINE size_t least(size_t count, const double *costs)
{
    /* From both ends at once, to halve the chain of dependent comparisons. */
    double lowest = INFINITY, other = INFINITY;
    for (size_t i = 0; 2 * i < count; i++) {
        lowest = costs[i] < lowest ? costs[i] : lowest;
        other = costs[count - 1 - i] < other ? costs[count - 1 - i] : other;
    }
    lowest = other < lowest ? other : lowest;
    lowest += TIE * fabs(lowest);
    size_t at = 0;
    while (at + 1 < count && !(costs[at] <= lowest))
        at++;
    return at;
}

QEST_INLINE void rank(size_t reach, const list *all, size_t at)
{
    const double *costs = all->entries[at].costs;
    all->cheapest[at] = costs[reach == 1 ? 0 : least(reach, costs)];
}

QEST_INLINE void price_ahead(size_t n, size_t reach, const list *all, size_t at)
{
    for (size_t i = 0, other = at; i < reach; i++) {
        other = advance(all, other, 1);
        all->entries[at].costs[i] = price(n, all, at, other);
    }
    rank(reach, all, at);
}

/* Merges entry `gone` into the earlier entry `kept`, and renews the costs that involved either. */
QEST_INLINE void merge(size_t n, size_t reach, const list *all, size_t kept, size_t gone, double cost)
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

    for (size_t i = 0, at = entries[gone].previous; i < reach && at != NONE; i++, at = entries[at].previous) {
        if (at == kept)
            continue;
        for (size_t j = i; j + 1 < reach; j++)
            entries[at].costs[j] = entries[at].costs[j + 1];
        entries[at].costs[reach - 1] = price(n, all, at, advance(all, at, reach));
        rank(reach, all, at);
    }
    for (size_t i = 0, at = entries[kept].previous; i < reach && at != NONE; i++, at = entries[at].previous) {
        entries[at].costs[i] = price(n, all, at, kept);
        rank(reach, all, at);
    }
    price_ahead(n, reach, all, kept);
}

/* Lists the components that have any weight, in order along `direction`, and returns their number. */
QEST_INLINE size_t enlist(size_t n, size_t reach, const list *all, const double *direction)
{
    const qest_sum *sum = all->sum;
    entry *entries = all->entries;
    qest_mixture whole = qest_sum_view(sum);
    qest_sum_moments(n, &whole, all->mean, all->P);
    for (size_t i = 0; i < n; i++)
        all->ridge[i] = RIDGE * all->P[i * n + i];

    size_t count = 0;
    for (size_t k = 0; k < sum->count; k++) {
        if (sum->weights[k] < 1e-100)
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
    for (size_t at = count; at-- > 0;) {
        size_t k = entries[at].component;
        for (size_t i = 0; i < n * n; i++)
            all->P[i] = sum->covariances[k * n * n + i];
        entries[at].entropy = 0.5 * sum->weights[k] * log_determinant(n, all->P, all->ridge);
        entries[at].previous = at > 0 ? at - 1 : NONE;
        entries[at].next = at + 1 < count ? at + 1 : NONE;
        price_ahead(n, reach, all, at);
    }
    return count;
}

QEST_INLINE void reduce(size_t n, size_t reach, qest_sum *from, const double *direction, size_t limit,
                        double tolerance, qest_sum *to, double *work)
{
    list all = {.sum = from};
    all.cheapest = qest_sum_take(&work, from->count);
    all.ridge = qest_sum_take(&work, n);
    all.mean = qest_sum_take(&work, n);
    all.P = qest_sum_take(&work, n * n);
    all.entries = (entry *)work;

    size_t count = enlist(n, reach, &all, direction);
    for (size_t left = count; left > 1; left--) {
        size_t at = least(count, all.cheapest);
        double cost = all.cheapest[at];
        if (!(cost < (left > limit ? INFINITY : tolerance)))
            break;
        merge(n, reach, &all, at, advance(&all, at, 1 + least(reach, all.entries[at].costs)), cost);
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

void qest_sum_reduce(qest_sum *from, const double *direction, size_t limit, double tolerance, qest_sum *to,
                     double *work)
{
    size_t n = from->states;
    if (n == 1)
        reduce(1, SCALAR_REACH, from, direction, limit, tolerance, to, work);
    else if (n == 2)
        reduce(2, REACH, from, direction, limit, tolerance, to, work);
    else
        reduce(n, REACH, from, direction, limit, tolerance, to, work);
}
