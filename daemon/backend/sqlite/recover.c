/* Brings the streams back: each from its snapshot, then through the log after it, under the models that were
 * in force when the log was written. */
#include "backend/sqlite/disk.h"
#include "core/log.h"

#include <stdlib.h>

typedef struct {
    qest_disk *disk;
    qest_config *stored; /* the configuration in the store */
    qest_config *wanted; /* the daemon's own, while the table is under the stored one */
} recovery;

static bool take_config(void *context, uint64_t id, qest_bytes blob, qest_error *error)
{
    (void)id;
    recovery *self = context;
    self->stored =
        qest_config_parse("the stored configuration", (const char *)blob.at, qest_bytes_left(&blob), error);
    return self->stored != NULL;
}

static bool take_producers(void *context, uint64_t id, qest_bytes blob, qest_error *error)
{
    (void)id;
    return qest_producers_restore(((recovery *)context)->disk->backend.producers, blob) ||
           qest_fail(error, "its list of producers makes no sense");
}

static bool take_stream(void *context, uint64_t id, qest_bytes blob, qest_error *error)
{
    recovery *self = context;
    bool stale = false;
    qest_entry *entry = qest_dirty_restore(self->disk->backend.table, id, blob, &stale, error);
    if (id > self->disk->last_id)
        self->disk->last_id = id;
    if (entry && stale) {
        qest_log_limited(LOG_NOTICE,
                         "stream '%s': its snapshot is of an earlier model; it keeps its index and history",
                         entry->name);
        qest_disk_touch(&self->disk->store, entry);
    }
    return entry != NULL;
}

static void ignore_receipt(void *context, const qest_receipt *receipt)
{
    (void)context;
    (void)receipt;
}

static void replay_batch(qest_batch *batch)
{
    qest_batch_begin(batch, ignore_receipt, NULL);
    qest_disk_note_batch(qest_disk_of(batch->table->store), batch);
    qest_batch_feed(batch);
}

static bool take_record(void *context, uint64_t id, qest_bytes blob, qest_error *error)
{
    qest_disk *disk = ((recovery *)context)->disk;
    disk->log_bytes += qest_bytes_left(&blob);
    if (!qest_journal_read(disk->backend.table, blob, &disk->serial, replay_batch, error))
        return false;
    return disk->serial == id ||
           qest_fail(error, "the log has a gap before batch %llu", (unsigned long long)id);
}

static bool store_first_config(qest_disk *disk, qest_error *error)
{
    const char *text = disk->backend.table->config->text;
    size_t size = strlen(text);
    uint8_t *blob = malloc(size + sizeof(uint64_t));
    if (!blob)
        return qest_fail(error, "out of memory");
    memcpy(blob, text, size + 1);
    qest_database_begin(disk->database, true);
    qest_database_set(disk->database, "config", blob, size);
    bool stored = qest_database_commit(disk->database, error);
    free(blob);
    return stored;
}

static bool restore(recovery *self, qest_error *error)
{
    qest_disk *disk = self->disk;
    qest_table *table = disk->backend.table;
    qest_database *database = disk->database;
    if (!qest_database_get(database, "config", take_config, self, error))
        return false;
    bool fresh = !self->stored;
    if (self->stored && !qest_config_same_streams(self->stored, table->config)) {
        self->wanted = table->config;
        table->config = self->stored;
        table->config->retention = self->wanted->retention;
        self->stored = NULL;
    }
    disk->serial = disk->committed = qest_database_trimmed(database);
    if (!qest_database_get(database, "producers", take_producers, self, error) ||
        !qest_database_each_stream(database, take_stream, self, error) ||
        !qest_database_each_record(database, take_record, self, error) ||
        !qest_database_check_end(database, disk->serial, error))
        return false;
    if (fresh && (disk->serial || table->streams)) {
        qest_error_set(error, NULL, "its configuration is missing");
        return qest_database_damaged(database, error);
    }
    return !fresh || store_first_config(disk, error);
}

typedef struct {
    uv_loop_t *loop;
    bool failed;
    qest_error *error;
} first_reload;

static void on_reloaded(void *context, const char *failure)
{
    first_reload *self = context;
    uv_stop(self->loop);
    self->failed = failure != NULL;
    if (failure)
        qest_error_set(self->error, NULL, "cannot move the stored streams to the new models: %s", failure);
}

/* The log has been replayed under the models that it was written under. Any change since is a reload. */
static bool reload(const qest_backend *backend, qest_config *wanted, qest_error *error)
{
    first_reload self = {.loop = backend->loop, .error = error};
    qest_core_reload(backend->core, wanted, on_reloaded, &self);
    uv_run(backend->loop, UV_RUN_DEFAULT);
    return !self.failed;
}

static void set_replaying(qest_table *table, bool replaying)
{
    table->unlimited = table->quiet = replaying;
    qest_workers_set_inline(table->workers, replaying);
}

bool qest_disk_recover(qest_disk *disk, qest_error *error)
{
    qest_table *table = disk->backend.table;
    qest_counters *counters = qest_core_counters(disk->backend.core);
    recovery self = {.disk = disk};
    set_replaying(table, true);
    bool restored = restore(&self, error);
    set_replaying(table, false);
    qest_config_free(self.stored);
    if (!restored) {
        qest_config_free(self.wanted);
        return false;
    }
    qest_log(LOG_INFO, "state in %s: %zu streams, after %llu readings from the log", disk->directory,
             table->streams, (unsigned long long)counters->readings);
    *counters = (qest_counters){0};
    table->subscribers.rows = 0;
    disk->expiry_ms = 1;
    uv_update_time(disk->backend.loop);
    qest_disk_tend(disk);
    return !self.wanted || reload(&disk->backend, self.wanted, error);
}
