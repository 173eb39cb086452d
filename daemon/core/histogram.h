/* Durations, counted in buckets. Starts zeroed. */
#ifndef QEST_HISTOGRAM_H
#define QEST_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

enum { QEST_HISTOGRAM_BUCKETS = 11 };

typedef struct {
    uint64_t counts[QEST_HISTOGRAM_BUCKETS +
                    1]; /* each up to its own bound and past the one before; then the rest */
    uint64_t nanoseconds;
} qest_histogram;

/* In nanoseconds: 16 microseconds, and each four times the last. */
static inline uint64_t qest_histogram_bound(size_t bucket)
{
    return UINT64_C(16000) << 2 * bucket;
}

static inline void qest_histogram_add(qest_histogram *histogram, uint64_t nanoseconds)
{
    size_t bucket = 0;
    while (bucket < QEST_HISTOGRAM_BUCKETS && nanoseconds > qest_histogram_bound(bucket))
        bucket++;
    histogram->counts[bucket]++;
    histogram->nanoseconds += nanoseconds;
}

#endif
