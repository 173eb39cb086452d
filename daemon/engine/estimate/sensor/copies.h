/* Tells a packet that was heard again from an honest repeat. A burst is a run of readings whose gaps are tiny
 * beside the stream's usual gap. A stream has copies if its value changes between bursts, but not in them. */
#ifndef QEST_COPIES_H
#define QEST_COPIES_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed. */
typedef struct {
    double pace;     /* the usual gap between bursts, in seconds; 0 until time has passed */
    double evidence; /* that bursts are copies, in bits */
    uint64_t burst;  /* the readings in this burst so far; 0 before the stream's first */
} qest_copies;

static inline bool qest_copies_started(const qest_copies *copies)
{
    return copies->burst > 0;
}

/* Whether a reading is a copy. It came `gap` seconds after the last, and has the `same` value or not. */
bool qest_copies_take(qest_copies *copies, double gap, bool same);

bool qest_copies_sound(const qest_copies *copies);

#endif
