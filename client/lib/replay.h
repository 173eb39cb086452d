/* Reads from history what streams have published since a subscriber's offsets, many streams at a time. It
 * covers the offsets that are `due`. */
#ifndef QEST_REPLAY_H
#define QEST_REPLAY_H

#include "client/lib/offsets.h"

enum { QEST_REPLAY_WINDOW = 64 }; /* requests that may be unanswered */

typedef struct {
    uint64_t id;       /* of the request, or 0 if the slot is free */
    uint32_t position; /* of the offset */
    uint64_t expected; /* the offset's `next` when the page was requested */
    uint64_t first;    /* the index of the page's first row of the leading kind, or 0 */
    uint64_t goal;     /* the stream's index at the first page; a busy stream is not followed beyond it */
} qest_replay_slot;

/* Set the first five fields and zero the rest. It holds no memory, and borrows the first two. */
typedef struct {
    qest_client *client; /* connected, with no answer owed */
    qest_offsets *offsets;
    size_t position, end; /* the offsets still to look at */
    bool only_flushes;    /* query only whether a flush followed the reading at each offset */
    qest_replay_slot slots[QEST_REPLAY_WINDOW], *reading;
    size_t busy;
} qest_replay;

/* Sets *estimate to the next that is owed, or to NULL at the end. After a failure, drop the client's link. */
bool qest_replay_next(qest_replay *replay, const qest_estimate **estimate, qest_problem *problem);

#endif
