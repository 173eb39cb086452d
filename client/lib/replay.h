/* Reads from history what the due streams have published since their marks, many streams at a time. */
#ifndef QEST_REPLAY_H
#define QEST_REPLAY_H

#include "client/lib/marks.h"

enum { QEST_REPLAY_WINDOW = 64 }; /* requests that may be unanswered */

typedef struct {
    uint64_t id;       /* of the request, or 0 if the slot is free */
    uint32_t position; /* of the mark */
    uint64_t expected; /* the mark's `next` when the page was asked for */
    uint64_t first;    /* the index of the page's first row of the leading kind, or 0 */
    uint64_t goal;     /* the stream's index at the first page; a busy stream is not followed beyond it */
} qest_replay_slot;

/* Set the first five fields and zero the rest. It holds no memory, and borrows the first two. */
typedef struct {
    qest_client *client; /* connected, with no answer owed */
    qest_marks *marks;
    size_t position, end; /* the marks still to look at */
    bool only_flushes;    /* ask only whether a flush followed the reading at each mark */
    qest_replay_slot slots[QEST_REPLAY_WINDOW], *reading;
    size_t busy;
} qest_replay;

/* Sets *estimate to the next that is owed, or to NULL at the end. After a failure, drop the client's link. */
bool qest_replay_next(qest_replay *replay, const qest_estimate **estimate, qest_problem *problem);

#endif
