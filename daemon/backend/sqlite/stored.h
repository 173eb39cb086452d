/* What the SQLite backend keeps with each entry of the stream table. */
#ifndef QEST_STORED_H
#define QEST_STORED_H

#include "core/backend.h"

typedef struct qest_unsaved qest_unsaved;

typedef struct {
    /* The worker's. */
    uint64_t id;       /* the stream's row in the file; 0 while the stream does not exist */
    int64_t born;      /* the entry's `created`, which the worker may not read */
    uint64_t position; /* the last batch that its snapshot held at recovery */
    qest_unsaved *unsaved;

    /* The loop's: the latest log record that named the stream, and its place among that record's names. */
    uint32_t log_stamp, log_number;
} qest_stored;

static inline qest_stored *qest_stored_of(const qest_entry *entry)
{
    return qest_entry_stored(entry, qest_stored);
}

#endif
