/* The latest row of each stream and kind, kept for a subscriber that has fallen behind. Starts zeroed. */
#ifndef QEST_LATEST_H
#define QEST_LATEST_H

#include "engine/stream/row.h"

typedef struct {
    qest_row **places; /* open addressing; rows of deleted streams have index 0 */
    size_t count, capacity;
    size_t bytes; /* all that it holds */
} qest_latest;

/* Keeps a copy in place of any older one. False if memory is short. */
bool qest_latest_put(qest_latest *latest, const qest_row *row);
void qest_latest_forget(qest_latest *latest, uint32_t tag);

/* Gathers the rows at the start of `places`, and returns how many. Only qest_latest_clear may follow. */
size_t qest_latest_gather(qest_latest *latest);
void qest_latest_clear(qest_latest *latest);

#endif
