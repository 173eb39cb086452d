/* The SQLite backend's life, and its answers to queries. */
#include "backend/sqlite/disk.h"

#include "backend/sqlite/sqlite.h"
#include "core/log.h"

#include <math.h>
#include <stdlib.h>

void qest_disk_write(qest_disk *disk, qest_write *write)
{
    write->disk = disk;
    write->busy = true;
    write->job.cost = INFINITY;
    qest_workers_post(disk->writer, 0, &write->job);
}

void qest_write_commit(qest_write *write)
{
    write->failed = !qest_database_commit(write->disk->database, &write->error);
    write->history_bytes = qest_database_history_bytes(write->disk->database);
}

/* One kind of write may fit where another does not, so each must succeed again for itself. */
static bool any_failing(const qest_disk *disk)
{
    bool failing = disk->log_failing || disk->tidying.failing;
    for (size_t worker = 0; worker < disk->saver_count; worker++)
        failing |= disk->savers[worker].failing;
    return failing;
}

bool qest_write_settle(qest_write *write, bool *failing)
{
    qest_disk *disk = write->disk;
    write->busy = false;
    if (write->job.cancelled) {
        qest_error_set(&write->error, NULL, "the daemon is stopping");
        return false;
    }
    bool was_failing = disk->failing;
    *failing = write->failed;
    disk->failing = any_failing(disk);
    if (write->failed)
        qest_log_limited(LOG_ERR, "cannot write to the store: %s", write->error.text);
    else if (was_failing && !disk->failing)
        qest_log_limited(LOG_NOTICE, "the store can be written to again");
    disk->history_bytes = write->history_bytes;
    qest_core_settle(disk->backend.core);
    return !write->failed;
}

static size_t record(qest_store *store, const qest_work *work)
{
    return qest_dirty_record(&qest_disk_of(store)->savers[work->worker].dirty, work);
}

static bool search_history(qest_store *store, const qest_entry *entry, qest_history_search *search,
                           uint64_t *oldest, qest_error *error)
{
    qest_disk *disk = qest_disk_of(store);
    uint64_t found = 0;
    if (qest_stored_of(entry)->id &&
        !qest_database_search(disk->database, qest_stored_of(entry)->id, search, &found, error))
        return false;
    qest_dirty_search(&disk->savers[entry->worker].dirty, entry, search, &found);
    *oldest = found ? found : *oldest;
    return true;
}

typedef struct {
    uv_work_t work;
    qest_disk *disk;
    int descriptor;
    qest_error error;
    qest_backup_made *made;
    void *context;
} copying;

static void run_copy(uv_work_t *work)
{
    copying *copy = work->data;
    copy->descriptor = qest_database_copy(copy->disk->database, &copy->error);
}

static void finish_copy(uv_work_t *work, int status)
{
    (void)status;
    copying *copy = work->data;
    copy->disk->copying = false;
    copy->made(copy->context, copy->descriptor, copy->descriptor < 0 ? copy->error.text : NULL);
    free(copy);
}

static void backup(qest_backend *backend, qest_backup_made *made, void *context)
{
    qest_disk *disk = (qest_disk *)backend;
    copying *copy = disk->copying ? NULL : malloc(sizeof *copy);
    if (!copy) {
        made(context, -1, disk->copying ? "another backup is being made" : "the daemon is out of memory");
        return;
    }
    *copy = (copying){.work.data = copy, .disk = disk, .made = made, .context = context};
    disk->copying = true;
    uv_queue_work(disk->backend.loop, &copy->work, run_copy, finish_copy);
}

static size_t status(qest_backend *backend, qest_status_item *item, void *context)
{
    const qest_disk *disk = (const qest_disk *)backend;
    size_t unsaved = 0;
    for (size_t worker = 0; worker < disk->saver_count; worker++)
        unsaved += disk->savers[worker].bytes;
    item(context, "store", disk->failing ? "failing" : "ok", 0);
    item(context, "state_dir", disk->directory, 0);
    item(context, "history_bytes", NULL, (double)disk->history_bytes);
    item(context, "unsaved_bytes", NULL, (double)unsaved);
    return backend->table->streams;
}

static void close_disk(qest_backend *backend)
{
    qest_disk *disk = (qest_disk *)backend;
    disk->closing = true;
    qest_disk_fail_open_group(disk, "the daemon is stopping");
    if (disk->writer)
        qest_workers_close(disk->writer);
    disk->writer = NULL;
    qest_disk_end_sync(disk, "the daemon is stopping");
    uv_close((uv_handle_t *)&disk->soon, NULL);
    uv_close((uv_handle_t *)&disk->timer, NULL);
}

static void free_disk(qest_backend *backend)
{
    qest_disk *disk = (qest_disk *)backend;
    for (size_t worker = 0; worker < disk->saver_count; worker++)
        qest_dirty_free(&disk->savers[worker].dirty);
    for (size_t i = 0; i < 2; i++)
        qest_buffer_free(&disk->groups[i].journal.bytes);
    qest_buffer_free(&disk->tidying.producers);
    qest_buffer_free(&disk->tidying.config);
    qest_database_close(disk->database);
    free(disk->savers);
    free(disk->directory);
    free(disk);
}

bool qest_sqlite_open(qest_core *core, const char *directory, qest_error *error)
{
    qest_disk *disk = calloc(1, sizeof *disk);
    if (!disk)
        return qest_fail(error, "out of memory");
    disk->backend = (qest_backend){.append = qest_disk_append,
                                   .behind = qest_disk_behind,
                                   .sync = qest_disk_sync,
                                   .reconfigured = qest_disk_reconfigured,
                                   .backup = backup,
                                   .status = status,
                                   .close = close_disk,
                                   .free = free_disk};
    disk->store = (qest_store){record, qest_disk_applied, qest_disk_touch, search_history};
    qest_core_attach(core, &disk->backend);
    qest_table *table = disk->backend.table;
    table->store = &disk->store;
    table->stored_size = sizeof(qest_stored);
    uv_idle_init(disk->backend.loop, &disk->soon);
    uv_timer_init(disk->backend.loop, &disk->timer);
    disk->soon.data = disk->timer.data = disk;
    qest_list_init(&disk->groups[0].batches);
    qest_list_init(&disk->groups[1].batches);
    disk->open = &disk->groups[0];

    disk->directory = strdup(directory);
    disk->writer = qest_workers_new(disk->backend.loop, 1, NULL, NULL);
    disk->savers = calloc(qest_workers_count(table->workers), sizeof *disk->savers);
    if (!disk->directory || !disk->writer || !disk->savers)
        return qest_fail(error, "out of memory");
    for (; disk->saver_count < qest_workers_count(table->workers); disk->saver_count++)
        qest_disk_init_saver(disk, disk->saver_count);
    disk->database = qest_database_open(directory, error);
    if (!disk->database)
        return false;
    disk->history_bytes = qest_database_history_bytes(disk->database);
    return qest_disk_recover(disk, error);
}
