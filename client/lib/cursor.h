/* Walks the rows of Estimates messages, and remembers the names that the daemon has given. */
#ifndef QEST_CURSOR_H
#define QEST_CURSOR_H

#include "client/lib/keys.h"
#include "client/lib/link.h"

typedef struct {
    qest_keys streams; /* by the daemon's numbers, which need not be dense */
    const Qest__V1__Estimates *table;
    size_t rows, row;
    size_t component_at; /* where the row's components start */
    qest_estimate estimate;
} qest_cursor;

void qest_cursor_init(qest_cursor *cursor);
void qest_cursor_free(qest_cursor *cursor);

/* Starts on a message from the link, which must outlast the walk, once its columns are seen to agree. */
bool qest_cursor_start(qest_cursor *cursor, qest_client_link *link, const Qest__V1__Estimates *table,
                       qest_problem *problem);

/* The next row, while row < rows. It lasts until the next call. */
const qest_estimate *qest_cursor_next(qest_cursor *cursor, qest_client_link *link, qest_problem *problem);

#endif
