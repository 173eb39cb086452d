/* The dirty set: what one worker's streams have done since they were last saved. Only that worker uses it.
 *
 * Streams are saved in rounds, a piece at a time, so that neither the worker nor the log waits long, and
 * memory does not double. Each stream's snapshot says which batch of the log it stands at, and is written
 * together with its history up to there, so any prefix of the pieces is a consistent store. */
#ifndef QEST_DIRTY_H
#define QEST_DIRTY_H

#include "backend/chunk.h"
#include "backend/sqlite/stored.h"
#include "proto/frame.h"

#include <stdatomic.h>

/* One stream in a piece: its snapshot, and its history since it was last saved. */
typedef struct {
    uint64_t id;
    bool is_new;
    size_t start, size; /* of its blob in the piece's; 8 bytes of room follow */
    int64_t heard;
    qest_chunk *chunks; /* oldest first */
} qest_saved;

/* The part of a round that one transaction writes. */
typedef struct {
    qest_buffer blobs;
    qest_saved *streams;
    uint64_t *deleted; /* ids, to go before any stream is written */
    size_t count, capacity, deleted_count, deleted_capacity;
} qest_piece;

typedef struct {
    qest_list waiting, due; /* streams for the next round, and for this one */
    qest_piece piece;       /* the latest cut, kept for searches until the next */
    uint64_t *deleted;
    size_t deleted_count, deleted_capacity;
    atomic_uint_least64_t *last_id; /* shared by all dirty sets */
} qest_dirty_set;

void qest_dirty_init(qest_dirty_set *dirty, atomic_uint_least64_t *last_id);
void qest_dirty_free(qest_dirty_set *dirty);

/* These three return false, or SIZE_MAX, if memory is short, after which the set is of no further use. */

/* Returns the bytes that the work adds to the next round. */
size_t qest_dirty_record(qest_dirty_set *dirty, const qest_work *work);
bool qest_dirty_touch(qest_dirty_set *dirty, qest_entry *entry);

/* Replaces dirty->piece with the round's next, which is empty at its end. The worker has done every batch up
 * to `position`, and none after. */
bool qest_dirty_cut(qest_dirty_set *dirty, bool new_round, uint64_t position);

/* Goes on with a search among the rows that may not be in the database yet. Sets *oldest if it is 0. */
void qest_dirty_search(qest_dirty_set *dirty, const qest_entry *entry, qest_history_search *search,
                       uint64_t *oldest);

/* Brings a stream back from the blob of a qest_saved. *stale says that it must be saved again. */
qest_entry *qest_dirty_restore(qest_table *table, uint64_t id, qest_bytes blob, bool *stale,
                               qest_error *error);

#endif
