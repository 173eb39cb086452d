/* The latest row of each stream and kind, kept for a subscriber that has fallen behind. Starts zeroed. */
#ifndef QEST_LATEST_H
#define QEST_LATEST_H

#include "net/connection.h"

typedef struct {
    qest_row **places; /* open addressing; rows of deleted streams have index 0 */
    size_t count, capacity;
    size_t bytes;   /* all that it holds */
    size_t charged; /* to limits.memory */
} qest_latest;

/* Whether a subscriber that asked for only the latest rows is so far behind that new ones should be held. */
bool qest_latest_is_behind(const qest_latest *latest, const qest_connection *connection);

/* Keeps copies in place of any older rows, and wakes the connection. If they would pass
 * limits.subscriber_buffer or limits.memory, it drops all that it holds and returns false. */
bool qest_latest_hold(qest_latest *latest, qest_connection *connection, size_t count,
                      const qest_row *const *rows);
void qest_latest_forget(qest_latest *latest, uint32_t tag);

/* Gathers the rows at the start of `places`, and returns how many. Only qest_latest_clear may follow. */
size_t qest_latest_gather(qest_latest *latest);
void qest_latest_clear(qest_latest *latest, qest_core *core);

#endif
