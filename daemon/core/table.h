/* The stream table: names, the streams behind them, and all that can be done to those. A daemon that keeps
 * its own streams has one table. In a cluster, each partition has one, and the daemon's has only names.
 *
 * A table belongs to one thread, which makes every call and gets every callback. Its workers touch a stream
 * only while the stream's entry is pinned. */
#ifndef QEST_TABLE_H
#define QEST_TABLE_H

#include "core/batch.h"
#include "core/index.h"
#include "core/subscribers.h"
#include "core/workers.h"
#include "engine/stream/bytes.h"
#include "engine/stream/snapshot.h"

/* An entry lives while it is held, is pinned, or has a stream with readings. */
struct qest_entry {
    qest_stream *stream;     /* NULL until a reading comes */
    const qest_model *model; /* NULL if no rule matches */
    int64_t created;         /* the arrival of its first reading, or 0 */
    int64_t heard;           /* the arrival of its latest */
    uint32_t tag;            /* its place in the table, by which rows name it */
    uint32_t pins;           /* readings and queries under way */
    float cost;              /* nanoseconds a reading */
    uint16_t worker;
    qest_matches matches;
    uint32_t holders; /* calls of qest_table_acquire not yet released */
    qest_indexed indexed;
    char name[];
};

typedef struct qest_store qest_store;
typedef struct qest_slice qest_slice;

struct qest_table {
    qest_config *config; /* owned; NULL for a table that has no models yet */
    qest_workers *workers;
    qest_store *store;  /* NULL for memory only */
    size_t stored_size; /* the store's bytes in each entry, a multiple of 8; set before the first is made */
    bool names_only;    /* the streams are elsewhere, so none is made here */
    bool unlimited;     /* it takes a log, whose outcome must not depend on this daemon's limits */
    bool quiet;         /* it replays readings whose warnings were printed when they first came */
    qest_subscribers subscribers;

    qest_index by_name;
    qest_entry **by_tag; /* NULL where free */
    size_t tag_count, tag_capacity;
    uint32_t *free_tags; /* those below `tag_count`, as a heap with the lowest first */
    size_t free_count, free_capacity;
    size_t streams, bytes;
    qest_model *dormant;  /* of a stream that no rule matches any more */
    qest_slice **filling; /* for each worker, while a batch is being dealt out */
    char *heap_end;       /* where the C heap ended when huge pages were last asked for, or NULL */
};

/* Eighths of limits.memory. */
enum { QEST_SHARE_STREAMS = 6, QEST_SHARE_QUEUES = 1, QEST_SHARE_BUFFERS = 1 };

static inline size_t qest_memory_share(const qest_config *config, size_t eighths)
{
    return config->limits.memory / 8 * eighths;
}

/* ---- Entries: table.c ---- */

/* Takes the configuration. `workers` stay the caller's. False if they are NULL or memory is short; free the
 * table either way. */
bool qest_table_init(qest_table *table, qest_config *config, qest_workers *workers);
void qest_table_free(qest_table *table);

/* The entry for a valid name, held until it is released. NULL if memory is short. */
qest_entry *qest_table_acquire(qest_table *table, const char *name, size_t size);
void qest_table_release(qest_table *table, qest_entry *entry);

/* The entry of a stream that exists, or NULL with a message. */
qest_entry *qest_table_find(const qest_table *table, const char *name, qest_error *error);

/* Gives an entry its model, cost and worker under the table's configuration. */
void qest_table_assign(const qest_table *table, qest_entry *entry);

/* Gives an entry its stream, within the limits. Returns QEST_ACCEPTED, or the refusal. */
unsigned qest_table_create(qest_table *table, qest_entry *entry);

/* Frees what is left of an entry that has no pins and no readings. */
void qest_table_reap(qest_table *table, qest_entry *entry);

static inline void qest_table_unpin(qest_table *table, qest_entry *entry)
{
    if (--entry->pins == 0 && !entry->created)
        qest_table_reap(table, entry);
}

/* Ends a message about stored bytes that are sound, but that this release cannot read. */
#define QEST_FROM_NEWER "from a newer qestd"

/* What a backend has stored of a stream. */
typedef struct {
    qest_bytes name, snapshot;
    int64_t created, heard;
    size_t tag; /* past every tag in use; or 0 for the lowest that is free */
} qest_saved_stream;

/* Brings a stream back, and returns its entry. After NULL, with a message, the table is only fit to be
 * freed. *stale says that it was saved under another model, and has kept only its index and counts. */
qest_entry *qest_table_restore(qest_table *table, const qest_saved_stream *saved, bool *stale,
                               qest_error *error);

/* ---- Readings and commands: feed.c ---- */

/* Takes a batch through its streams, stores and publishes their rows, and then gives the batch to `fed`. */
void qest_table_feed(qest_batch *batch, void (*fed)(qest_batch *batch));

/* ---- Queries: query.c ---- */

#define QEST_NO_HISTORY "the daemon has no state_dir, so it keeps no history"

/* Answers any query but a command. */
void qest_table_query(qest_table *table, const qest_query *query, qest_answered *answered, void *context);

/* The batch that carries out a command, for the caller to log and feed; or NULL, with `refusal` set. */
qest_batch *qest_table_command(qest_table *table, const qest_query *query, qest_answer *refusal);

/* Answers with a result alone and, unless that is QEST_DONE, its message. */
void qest_answer_with(qest_result result, const char *message, qest_answered *answered, void *context);

/* A stream's line in a listing, but for its health. */
qest_stream_summary qest_table_summarize(const qest_table *table, const qest_entry *entry, int64_t created,
                                         int64_t heard, int64_t now);

/* ---- A change of models: rebind.c ---- */

/* A change of models starts here. Sets *flush to the batch that flushes every stream whose model will change,
 * or to NULL if there is none. Returns NULL, or why the table cannot take this configuration. */
const char *qest_table_plan_rebind(qest_table *table, const qest_config *config, qest_batch **flush);

/* Completes the change, once that batch has been fed, and with no worker busy. It takes the configuration. A
 * stream whose model is the same goes on. Any other keeps its index and history, and starts afresh. */
void qest_table_rebind(qest_table *table, qest_config *config);

#endif
