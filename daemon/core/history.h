/* A search among a stream's stored rows, which are exactly those that it published, in that order. */
#ifndef QEST_HISTORY_H
#define QEST_HISTORY_H

#include "engine/stream/stream.h"

/* A row's place in that order, which no other row of the stream shares. */
typedef struct {
    uint64_t seen; /* its index plus its lag: the reading after which it was published */
    unsigned kind;
    uint64_t index;
} qest_history_place;

typedef struct {
    unsigned kinds;                /* a bit for each qest_row_kind */
    uint64_t from_index, to_index; /* inclusive */
    int64_t from_time, to_time;    /* inclusive */
    qest_history_place after;      /* zero for the start */
    size_t limit;                  /* rows in a page; 0, or more than a page can hold, for a full one */
} qest_history_range;

/* Every row. */
qest_history_range qest_history_all(void);

typedef struct {
    qest_history_range range; /* `after` follows the rows found */
    qest_rows *rows;
    uint32_t tag;
    size_t most_bytes; /* the page ends once its rows reach this, or 1 MiB for 0 */
    size_t count;
    bool full;
    bool passed; /* no later row can be in the range */
} qest_history_search;

/* Given the fixed fields of the next stored row, returns a copy in the results to fill the values of, or
 * NULL. */
qest_row *qest_history_offer(qest_history_search *search, const qest_row *head);

#endif
