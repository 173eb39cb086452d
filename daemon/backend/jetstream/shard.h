/* The streams of one partition: a stream table that takes the partition's log. It belongs to the thread of
 * the partition's owner. */
#ifndef QEST_SHARD_H
#define QEST_SHARD_H

#include "backend/chunk.h"
#include "backend/jetstream/cluster.h"

/* What a shard keeps with each entry. */
typedef struct {
    qest_chunk *unsaved; /* history that is not in JetStream yet, newest first */
    uint64_t saved_seen; /* the history in JetStream has every row that was published up to this reading */
} qest_shard_history;

static inline qest_shard_history *qest_shard_history_of(const qest_entry *entry)
{
    return qest_entry_stored(entry, qest_shard_history);
}

typedef struct {
    qest_store store;
    qest_table table; /* it has no configuration until the log names one */
    qest_subscription *output;
    qest_partition *partition;
    uint64_t version; /* of the table's models */
    qest_producers producers;

    uint64_t position;   /* the last message of the log that it has taken */
    qest_buffer section; /* the rows of the message in hand, for the output */
    qest_buffer answers; /* each a sender and an answer, to go out after the rows before it */

    size_t unsaved_bytes;
    double unsaved_cost; /* nanoseconds of estimation */
} qest_shard;

/* shard.c */
void qest_shard_init(qest_shard *shard, qest_partition *partition);
void qest_shard_free(qest_shard *shard);

/* Moves every stream to other models. False, with nothing changed, if they cannot be fetched now. */
bool qest_shard_set_version(qest_shard *shard, uint64_t version);

/* Takes the next message of the log. After false, the shard is of no further use. */
bool qest_shard_take(qest_shard *shard, qest_bytes message);

/* query.c: carries out a query or command of the log, and adds to `answers`. */
void qest_shard_answer(qest_shard *shard, const qest_log_record *record);

/* snapshot.c */

/* Into a new shard. */
bool qest_shard_load(qest_shard *shard);

/* Stores the history and a snapshot, and trims the log behind it. Returns the snapshot's size, or 0. */
size_t qest_shard_save(qest_shard *shard);

/* history.c */

/* The table's store, which gathers history. A shard starts with it. */
extern const qest_store qest_shard_store;

/* Moves all history to JetStream. False if some is left. */
bool qest_shard_save_history(qest_shard *shard);

#endif
