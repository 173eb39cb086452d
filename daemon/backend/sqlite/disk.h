/* The SQLite backend, as its files share it. One thread does all the writing, the log ahead of the rest. */
#ifndef QEST_DISK_H
#define QEST_DISK_H

#include "backend/sqlite/database.h"
#include "backend/sqlite/dirty.h"
#include "backend/sqlite/journal.h"

typedef struct qest_disk qest_disk;

/* A transaction for the writer's thread. */
typedef struct {
    qest_job job;
    qest_disk *disk;
    bool busy, failed;
    uint64_t history_bytes; /* the size of all history, once it is committed */
    qest_error error;
} qest_write;

/* Batches that are committed together. */
typedef struct {
    qest_write write;
    qest_journal journal;
    qest_list batches;
    uint64_t serial;  /* of the last batch in the journal */
    uint64_t started; /* on the monotonic clock, in nanoseconds */
} qest_commit_group;

/* Saves one worker's streams, in rounds (see dirty.h). The worker uses `dirty`, and the loop the rest. */
typedef struct {
    qest_dirty_set dirty;
    qest_disk *disk;
    size_t worker;

    /* What has come since the latest round began. */
    uint64_t first_waiting; /* the serial number of the first batch, or 0 if there is nothing to save */
    uint64_t waiting_since_ms, log_bytes_then;
    size_t bytes;
    double cost;

    uint64_t first_due; /* the first batch that the round under way saves, or 0 if there is no round */
    qest_job cut;       /* takes the round's next piece from the dirty set */
    uint64_t position;  /* the last batch that the worker had been given before that cut */
    bool new_round, retry, failing;
    qest_write write;
} qest_saver;

/* Trims the log, expires history, and saves the producers and perhaps a configuration. */
typedef struct {
    qest_write write;
    uint64_t trim;
    qest_buffer producers, config;
    qest_retention retention;
    int64_t oldest; /* as qest_database_expire returned it */
    bool for_sync, failing;
} qest_tidying;

struct qest_disk {
    qest_backend backend;
    qest_store store;
    qest_database *database;
    char *directory;
    qest_workers *writer;
    bool closing, log_failing;
    bool failing; /* the latest write of the log, of a saver or of the tidying failed */
    uint64_t history_bytes;

    qest_commit_group groups[2], *open; /* the other may be on its way to the disk */
    uint64_t serial, committed;         /* of the last batch that was appended, and of the last on disk */
    uint64_t log_bytes;                 /* ever written */
    uint32_t stamp;                     /* of the latest log record; see journal.h */
    uv_idle_t soon;                     /* commits the open group at the loop's next turn */

    atomic_uint_least64_t last_id;
    size_t saver_count;
    qest_saver *savers;
    qest_tidying tidying;
    bool untidy;        /* there may be log to trim or history to expire */
    uint64_t expiry_ms; /* when history next expires, on the loop's clock; or 0 */
    uv_timer_t timer;

    qest_backend_done *synced; /* NULL unless a sync is under way */
    void *sync_context;
    const qest_config *sync_config;

    bool copying; /* a backup is being made */
};

static inline qest_disk *qest_disk_of(qest_store *store)
{
    return qest_owner_of(store, qest_disk, store);
}

/* disk.c */
void qest_disk_write(qest_disk *disk, qest_write *write);

/* On the writer's thread, and then on the loop's, where it returns whether the transaction was committed, and
 * keeps that in the flag of this kind of write. */
void qest_write_commit(qest_write *write);
bool qest_write_settle(qest_write *write, bool *failing);

/* commit.c */
void qest_disk_append(qest_backend *backend, qest_batch *batch);
void qest_disk_fail_open_group(qest_disk *disk, const char *message);

/* checkpoint.c */
void qest_disk_init_saver(qest_disk *disk, size_t worker);
void qest_disk_note_batch(qest_disk *disk, const qest_batch *batch);
void qest_disk_applied(qest_store *store, const qest_work *work, size_t bytes);
void qest_disk_touch(qest_store *store, qest_entry *entry);
void qest_disk_reconfigured(qest_backend *backend);
bool qest_disk_behind(const qest_backend *backend);
void qest_disk_sync(qest_backend *backend, const qest_config *config, qest_backend_done *done, void *context);

/* Starts whatever saving and tidying is due, and sets the timer for the next. */
void qest_disk_tend(qest_disk *disk);
void qest_disk_end_sync(qest_disk *disk, const char *failure);

/* recover.c */
bool qest_disk_recover(qest_disk *disk, qest_error *error);

#endif
