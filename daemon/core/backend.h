/* What makes a core's readings last. A batch goes to the store first, and reaches the streams only once it is
 * in the store's log. So a stream is a function of the log, and a batch that cannot be stored changes
 * nothing.
 *
 * Calls are on the loop's thread unless they say otherwise. Without a store, the core keeps streams in
 * memory.
 */
#ifndef QEST_STORE_H
#define QEST_STORE_H

#include "core/core.h"

typedef struct qest_store qest_store;

/* What a lane did with some of a batch. */
typedef struct {
    const qest_batch *batch;
    size_t lane, count;
    qest_entry *const *entries; /* one per reading */
    const qest_outcome *outcomes;
    const qest_rows *rows;
} qest_work;

typedef enum { QEST_ASK_GET, QEST_ASK_LIST, QEST_ASK_HISTORY, QEST_ASK_CONTROL } qest_question_kind;

/* The arguments of qest_core_get, qest_core_list, qest_core_history or qest_core_control. */
typedef struct {
    qest_question_kind kind;
    qest_action action;
    const char *name; /* for a list, a pattern */
    int64_t at;
    uint64_t cursor;
    qest_history_range range;
} qest_question;

/* `failure` is NULL for success. */
typedef void qest_store_done(void *context, const char *failure);

struct qest_store {
    /* Takes a batch, and in time gives it to qest_batch_dispatch, in order, or to qest_batch_finish. */
    void (*append)(qest_store *store, qest_batch *batch);

    /* A store that several daemons share has this, and keeps the streams itself, wherever they are worked.
     * The core then has only names: it passes on its questions, is given rows to publish, and leaves repeated
     * batches to the store. Such a store has no `record`, `applied`, `touch` or `search`. */
    void (*ask)(qest_store *store, const qest_question *question, qest_answered *answered, void *context);

    /* On the lane, straight after the work. Returns a number that is passed on to `applied`. */
    size_t (*record)(qest_store *store, const qest_work *work);
    void (*applied)(qest_store *store, const qest_work *work, size_t recorded);

    /* A stream has changed other than through a batch, while no lane was at work. */
    void (*touch)(qest_store *store, qest_entry *entry);

    /* The core has a new configuration. */
    void (*reconfigured)(qest_store *store);

    /* Whether producers should wait for it to catch up. It calls qest_core_settle when that may have changed.
     */
    bool (*behind)(const qest_store *store);

    /* With no batch under way: saves every stream, so that the log is empty, and then, unless `config` is
     * NULL, makes that the configuration under which the log is replayed. */
    void (*sync)(qest_store *store, const qest_config *config, qest_store_done *done, void *context);

    /* On the stream's lane. Sets *oldest to the least index that it still holds, or leaves it if there is
     * none. */
    bool (*search)(qest_store *store, const qest_entry *entry, qest_history_search *search, uint64_t *oldest,
                   qest_error *error);
    void (*backup)(qest_store *store, qest_backup_made *made, void *context);
    void (*status)(const qest_store *store, qest_status_item *item, void *context);

    /* First fails every batch that it still holds. Then the lanes close, and the loop ends, before `release`.
     */
    void (*close)(qest_store *store);
    void (*release)(qest_store *store);
};

/* Joins the cluster that the core's configuration names. Sets core->store even when it fails. */
bool qest_cluster_open(qest_core *core, qest_error *error);

/* Opens the SQLite store in a directory, and brings the core's streams back from it. If they were stored
 * under other models, the core is left running those, and *wanted is the configuration that it had. Sets
 * core->store even when it fails. */
bool qest_disk_open(qest_core *core, const char *directory, qest_config **wanted, qest_error *error);

#endif
