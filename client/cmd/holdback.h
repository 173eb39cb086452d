/* Of the smoothed rows that a stream published for one index, passes on only the last. A flush publishes rows
 * early, which later ones supersede. Rows are held for about one lag, and otherwise keep their order. */
#ifndef QEST_HOLDBACK_H
#define QEST_HOLDBACK_H

#include "engine/stream/row.h"

typedef struct qest_held qest_held;

/* Set the first two members, and zero the rest. */
typedef struct {
    void (*pass)(void *context, const qest_row *row);
    void *context;
    qest_held *smoothed;       /* by index */
    qest_held *latest;         /* the one among them that was added last */
    qest_held *filtered, *end; /* filtered rows that wait behind the smoothed ones */
} qest_holdback;

/* Takes a copy of the stream's next row. False if memory is short. */
bool qest_holdback_add(qest_holdback *held, const qest_row *row);

/* Passes on all that is held, which leaves nothing to free. */
void qest_holdback_drain(qest_holdback *held);

#endif
