/* The interface of a backend, which makes readings last. A batch goes to the backend first, and reaches its
 * streams only once it is in the backend's log. So a stream is a function of the log, and a batch that cannot
 * be stored changes nothing. Without a backend, the core keeps its streams in memory.
 *
 * A backend only stores and moves bytes. Whatever is done to a stream is done by a table (table.h). */
#ifndef QEST_BACKEND_H
#define QEST_BACKEND_H

#include "core/producers.h"
#include "core/table.h"

/* ---- Between the core and the log. Calls are on the event loop's thread. ---- */

/* `failure` is NULL for success. */
typedef void qest_backend_done(void *context, const char *failure);

typedef struct qest_backend qest_backend;
struct qest_backend {
    /* Takes a batch, and in time gives it to qest_batch_feed, in order, or to qest_batch_finish. */
    void (*append)(qest_backend *backend, qest_batch *batch);

    /* Takes a query to the table that has its stream. NULL unless the backend keeps the streams in tables of
     * its own, as a cluster does. Such a backend must also publish their rows through the core's table, and
     * make a repeated batch count once. */
    void (*forward)(qest_backend *backend, const qest_query *query, qest_answered *answered, void *context);

    /* Whether producers should wait for it. It calls qest_core_settle when that may have changed. */
    bool (*behind)(const qest_backend *backend);

    /* With no batch under way: saves every stream, as the daemon is stopping; or, given a configuration,
     * makes that the one under which later batches are logged. */
    void (*sync)(qest_backend *backend, const qest_config *config, qest_backend_done *done, void *context);

    /* The core's table has a new configuration. */
    void (*reconfigured)(qest_backend *backend);

    void (*backup)(qest_backend *backend, qest_backup_made *made, void *context);

    /* Gives its own items, and returns how many streams there are. */
    size_t (*status)(qest_backend *backend, qest_status_item *item, void *context);

    /* `close` fails every batch that it still holds. Then the workers close, and the loop ends, before
     * `free`. */
    void (*close)(qest_backend *backend);
    void (*free)(qest_backend *backend);

    /* Set by qest_core_attach. */
    qest_core *core;
    uv_loop_t *loop;
    qest_table *table;
    qest_producers *producers;
};

/* A qest_backend_open calls this first. The core then closes and frees the backend, even if opening fails. */
void qest_core_attach(qest_core *core, qest_backend *backend);

/* Something under way has ended, so producers may go on, or the core may be done stopping. */
void qest_core_settle(qest_core *core);

/* Whether it is reloading or stopping, and so takes no new configuration. */
bool qest_core_is_busy(const qest_core *core);

/* Counts a batch as under way. qest_batch_submit does this; a backend does it for what it replays. */
void qest_batch_begin(qest_batch *batch, qest_batch_done *done, void *context);

/* The batch is in the log: takes it through the core's table, and finishes it. */
void qest_batch_feed(qest_batch *batch);

/* Gives the receipt, and frees the batch. */
void qest_batch_finish(qest_batch *batch, qest_result result, const char *message);

/* ---- Between a table and where its streams and history are saved ---- */

/* What one worker did with some of a batch. */
typedef struct {
    const qest_batch *batch;
    size_t worker, count;
    qest_entry *const *entries; /* one per reading */
    const qest_outcome *outcomes;
    const qest_rows *rows;
} qest_work;

struct qest_store {
    /* On the worker's thread, straight after the work. Returns the bytes that it has taken on, which are
     * passed to `applied` on the table's thread; or SIZE_MAX if memory is short. */
    size_t (*record)(qest_store *store, const qest_work *work);
    void (*applied)(qest_store *store, const qest_work *work, size_t bytes);

    /* A stream has changed other than through a batch, while no worker was busy. */
    void (*touch)(qest_store *store, qest_entry *entry);

    /* On the stream's worker. Sets *oldest to the least index that it still holds, or leaves it if there is
     * none. */
    bool (*search)(qest_store *store, const qest_entry *entry, qest_history_search *search, uint64_t *oldest,
                   qest_error *error);
};

/* The store's own part of an entry, which starts zeroed and lies just before it; see `stored_size`. */
#define qest_entry_stored(entry, type) ((type *)(entry)-1)

#endif
