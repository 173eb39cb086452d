/* The last few different readings of a stream, called levels, and how much was seen of them. */
#ifndef QEST_RECENT_H
#define QEST_RECENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    QEST_RECENT_LEVELS = 12,
    QEST_TALLY_BITS = 4,
    QEST_TALLY_MOST = (1 << QEST_TALLY_BITS) - 1,
    QEST_TALLY_COUNT_SHIFT = QEST_RECENT_LEVELS * QEST_TALLY_BITS,
};

/* Starts zeroed. A visit is a reading that tells something about the grid. A level's tally counts the visits,
 * to it or to newer levels, between the last sight of the next older level and its own last sight. So the
 * first n tallies add up to the visits since the stream was last anywhere but on the newest n levels. */
typedef struct {
    double levels[QEST_RECENT_LEVELS]; /* the one that was seen last is first */
    uint64_t tallies;                  /* four bits for each level, lowest first; then the number of levels */
} qest_recent;

static inline size_t qest_recent_count(const qest_recent *recent)
{
    return (size_t)(recent->tallies >> QEST_TALLY_COUNT_SHIFT);
}

static inline unsigned qest_recent_tally(const qest_recent *recent, size_t index)
{
    return (unsigned)(recent->tallies >> (index * QEST_TALLY_BITS)) & QEST_TALLY_MOST;
}

/* Counts a visit to the newest level. */
static inline void qest_recent_visit(qest_recent *recent)
{
    recent->tallies += qest_recent_tally(recent, 0) < QEST_TALLY_MOST;
}

/* Puts a level first, forgetting the oldest if there is no room. Returns whether it is new. */
bool qest_recent_put(qest_recent *recent, double level);

/* Cuts a level's tally down to one visit. */
void qest_recent_discount(qest_recent *recent, size_t index);

/* Forgets all but the newest `count` levels, which must be no more than there are. */
void qest_recent_keep(qest_recent *recent, size_t count);

bool qest_recent_sound(const qest_recent *recent);

#endif
