/* Batches as a log record, which names its own streams. docs/storage.md gives the format. */
#ifndef QEST_JOURNAL_H
#define QEST_JOURNAL_H

#include "backend/sqlite/stored.h"
#include "proto/frame.h"

/* Starts zeroed, but for a `stamp` that is not 0 and that no other record has had lately. */
typedef struct {
    qest_buffer bytes;
    uint32_t stamp, names;
} qest_journal;

/* False, with the record as it was, if memory is short. It keeps 8 bytes of room past its end. */
bool qest_journal_add(qest_journal *journal, const qest_batch *batch);

/* Rebuilds each batch of a record, with its `identified`, `producer`, `sequence` and `arrival`, and hands it
 * to `take`. Readings of streams that already hold batch number `serial` are left out; it counts up by one a
 * batch. */
bool qest_journal_read(qest_table *table, qest_bytes record, uint64_t *serial,
                       void (*take)(qest_batch *batch), qest_error *error);

#endif
