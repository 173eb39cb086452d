/* When streams are saved, and what follows: the log is trimmed, and old history goes. Each worker saves by
 * itself, so a slow one holds up only the trimming. */
#include "backend/sqlite/disk.h"

#include "core/log.h"

#include <math.h>

/* A worker starts a round at whichever of these comes first. Together they bound the time to restart. */
#define ROUND_COST 2e9 /* nanoseconds of estimation */
enum { ROUND_BYTES = 8 << 20, ROUND_LOG_BYTES = 64 << 20, ROUND_MS = 600000 };

/* With many streams, a round waits for this much history for each, or their snapshots would be most of it. */
enum { BYTES_PER_STREAM = 256 };

enum { RETRY_MS = 1000, LONGEST_SLEEP_MS = 3600000 };

static size_t round_bytes(const qest_disk *disk)
{
    const qest_table *table = disk->backend.table;
    double workers = (double)disk->saver_count / 3;
    double wanted = fmax(ROUND_BYTES, (double)table->streams * BYTES_PER_STREAM / workers);
    return (size_t)fmin(wanted,
                        fmin((double)table->config->retention.size / 8,
                             (double)qest_memory_share(table->config, QEST_SHARE_QUEUES) / 4 / workers));
}

static uint64_t round_ms(const qest_disk *disk)
{
    return (uint64_t)fmin(ROUND_MS, disk->backend.table->config->retention.age * 1000 / 8);
}

static void post_cut(qest_saver *saver, bool new_round)
{
    saver->new_round = new_round;
    saver->position = saver->disk->committed;
    qest_workers_post(saver->disk->backend.table->workers, saver->worker, &saver->cut);
}

static void run_cut(qest_job *job, qest_engine *engine)
{
    (void)engine;
    qest_saver *saver = qest_owner_of(job, qest_saver, cut);
    if (!qest_dirty_cut(&saver->dirty, saver->new_round, saver->position))
        qest_exit_out_of_memory();
}

static void finish_cut(qest_job *job)
{
    qest_saver *saver = qest_owner_of(job, qest_saver, cut);
    qest_disk *disk = saver->disk;
    if (job->cancelled || disk->closing)
        return;
    if (saver->dirty.piece.count || saver->dirty.piece.deleted_count) {
        qest_disk_write(disk, &saver->write);
        return;
    }
    saver->first_due = 0;
    disk->untidy = true;
    qest_core_settle(disk->backend.core);
    qest_disk_tend(disk);
}

static void run_save(qest_job *job, qest_engine *engine)
{
    (void)engine;
    qest_saver *saver = qest_owner_of(job, qest_saver, write.job);
    qest_database *database = saver->disk->database;
    const qest_piece *piece = &saver->dirty.piece;
    qest_database_begin(database, false);
    for (size_t i = 0; i < piece->deleted_count; i++)
        qest_database_delete_stream(database, piece->deleted[i]);
    for (size_t i = 0; i < piece->count; i++) {
        const qest_saved *saved = &piece->streams[i];
        qest_database_put_stream(database, saved->id, saved->is_new, piece->blobs.bytes + saved->start,
                                 saved->size);
        for (qest_chunk *chunk = saved->chunks; chunk; chunk = chunk->earlier)
            qest_database_add_chunk(database, saved->id, saved->heard, chunk);
    }
    qest_write_commit(&saver->write);
}

static void finish_save(qest_job *job)
{
    qest_saver *saver = qest_owner_of(job, qest_saver, write.job);
    qest_disk *disk = saver->disk;
    saver->retry = !qest_write_settle(&saver->write, &saver->failing);
    if (saver->retry)
        qest_disk_end_sync(disk, saver->write.error.text);
    else if (!disk->closing)
        post_cut(saver, false);
    qest_disk_tend(disk);
}

void qest_disk_init_saver(qest_disk *disk, size_t worker)
{
    qest_saver *saver = &disk->savers[worker];
    qest_dirty_init(&saver->dirty, &disk->last_id);
    saver->disk = disk;
    saver->worker = worker;
    saver->cut = (qest_job){.run = run_cut, .finish = finish_cut, .cost = INFINITY};
    saver->write.job = (qest_job){.run = run_save, .finish = finish_save};
}

static void note_unsaved(qest_saver *saver, uint64_t serial)
{
    if (saver->first_waiting)
        return;
    saver->first_waiting = serial;
    saver->waiting_since_ms = uv_now(saver->disk->backend.loop);
    saver->log_bytes_then = saver->disk->log_bytes;
}

void qest_disk_note_batch(qest_disk *disk, const qest_batch *batch)
{
    if (batch->receipt.duplicate)
        return;
    disk->committed = batch->serial;
    if (batch->identified)
        qest_producers_commit(disk->backend.producers, batch->producer, batch->sequence);
    /* A batch that reaches no stream must still be trimmed from the log in the end. */
    if (batch->item_count == 0)
        note_unsaved(&disk->savers[0], batch->serial);
    for (size_t i = 0; i < batch->item_count; i++)
        note_unsaved(&disk->savers[batch->items[i].entry->worker], batch->serial);
}

void qest_disk_touch(qest_store *store, qest_entry *entry)
{
    qest_disk *disk = qest_disk_of(store);
    if (!qest_dirty_touch(&disk->savers[entry->worker].dirty, entry))
        qest_exit_out_of_memory();
    note_unsaved(&disk->savers[entry->worker], disk->committed + 1);
}

void qest_disk_reconfigured(qest_backend *backend)
{
    qest_disk *disk = (qest_disk *)backend;
    disk->untidy = true;
    qest_disk_tend(disk);
}

static void on_applied(uv_timer_t *timer)
{
    qest_disk_tend(timer->data);
}

void qest_disk_applied(qest_store *store, const qest_work *work, size_t bytes)
{
    qest_disk *disk = qest_disk_of(store);
    qest_saver *saver = &disk->savers[work->worker];
    saver->bytes += bytes;
    saver->cost += (double)work->count * work->entries[0]->cost;
    /* Not at once: this batch may be only partly dealt out, and a cut must fall between two. */
    if (!saver->first_due && !disk->closing && !disk->failing &&
        (saver->bytes >= round_bytes(disk) || saver->cost >= ROUND_COST))
        uv_timer_start(&disk->timer, on_applied, 0, 0);
}

bool qest_disk_behind(const qest_backend *backend)
{
    const qest_disk *disk = (const qest_disk *)backend;
    size_t most = 2 * round_bytes(disk) + (1 << 20);
    for (size_t worker = 0; worker < disk->saver_count && !disk->failing; worker++)
        if (disk->savers[worker].bytes > most && disk->savers[worker].write.busy)
            return true;
    return false;
}

static void run_tidying(qest_job *job, qest_engine *engine)
{
    (void)engine;
    qest_tidying *tidying = (qest_tidying *)job;
    qest_database *database = tidying->write.disk->database;
    qest_database_begin(database, tidying->for_sync);
    qest_database_set(database, "producers", tidying->producers.bytes, tidying->producers.end);
    qest_database_trim(database, tidying->trim);
    if (tidying->config.end)
        qest_database_set(database, "config", tidying->config.bytes, tidying->config.end);
    int64_t before = qest_wall_clock() - (int64_t)(tidying->retention.age * 1e9);
    tidying->oldest = qest_database_expire(database, before, tidying->retention.size);
    qest_write_commit(&tidying->write);
}

static void finish_tidying(qest_job *job)
{
    qest_tidying *tidying = (qest_tidying *)job;
    qest_disk *disk = tidying->write.disk;
    bool done = qest_write_settle(&tidying->write, &tidying->failing);
    disk->untidy |= done && tidying->oldest == INT64_MIN;
    disk->expiry_ms = done ? 0 : uv_now(disk->backend.loop) + RETRY_MS;
    if (done && tidying->oldest != INT64_MIN && tidying->oldest != INT64_MAX) {
        double left = tidying->retention.age - ((double)qest_wall_clock() - (double)tidying->oldest) / 1e9;
        disk->expiry_ms = uv_now(disk->backend.loop) +
                          (uint64_t)fmin(fmax(left * 1000, 0) + (double)round_ms(disk), LONGEST_SLEEP_MS) + 1;
    }
    if (tidying->for_sync)
        qest_disk_end_sync(disk, done ? NULL : tidying->write.error.text);
    qest_disk_tend(disk);
}

static void start_tidying(qest_disk *disk, uint64_t trim, bool for_sync)
{
    qest_tidying *tidying = &disk->tidying;
    const char *text = for_sync && disk->sync_config ? disk->sync_config->text : "";
    tidying->producers.end = tidying->config.end = 0;
    uint8_t *producers =
        qest_buffer_reserve(&tidying->producers, qest_producers_save_bound(disk->backend.producers) + 8);
    if (!producers || !qest_buffer_reserve(&tidying->config, strlen(text) + 8))
        qest_exit_out_of_memory();
    tidying->producers.end = (size_t)(qest_producers_save(disk->backend.producers, producers) - producers);
    memcpy(tidying->config.bytes, text, tidying->config.end = strlen(text));
    tidying->write.job = (qest_job){.run = run_tidying, .finish = finish_tidying};
    tidying->trim = trim;
    tidying->retention = disk->backend.table->config->retention;
    tidying->for_sync = for_sync;
    disk->untidy = false;
    qest_disk_write(disk, &tidying->write);
}

static bool round_is_due(const qest_saver *saver, uint64_t now)
{
    const qest_disk *disk = saver->disk;
    size_t bytes = round_bytes(disk);
    return saver->first_waiting && !saver->first_due &&
           (disk->synced || saver->bytes >= bytes || saver->cost >= ROUND_COST ||
            disk->log_bytes - saver->log_bytes_then >= ROUND_LOG_BYTES + bytes ||
            now - saver->waiting_since_ms >= round_ms(disk));
}

static void on_timer(uv_timer_t *timer)
{
    qest_disk *disk = timer->data;
    for (size_t worker = 0; worker < disk->saver_count; worker++)
        if (disk->savers[worker].retry) {
            disk->savers[worker].retry = false;
            qest_disk_write(disk, &disk->savers[worker].write);
        }
    qest_disk_tend(disk);
}

static uint64_t least(uint64_t first, uint64_t second)
{
    return first < second ? first : second;
}

void qest_disk_tend(qest_disk *disk)
{
    if (disk->closing)
        return;
    uint64_t now = uv_now(disk->backend.loop), wake = UINT64_MAX, first_unsaved = UINT64_MAX;
    for (size_t worker = 0; worker < disk->saver_count; worker++) {
        qest_saver *saver = &disk->savers[worker];
        if (round_is_due(saver, now)) {
            saver->first_due = saver->first_waiting;
            saver->first_waiting = saver->bytes = 0;
            saver->cost = 0;
            post_cut(saver, true);
        }
        if (saver->first_due || saver->first_waiting)
            first_unsaved = least(first_unsaved, saver->first_due ? saver->first_due : saver->first_waiting);
        if (saver->retry)
            wake = least(wake, (now / RETRY_MS + 1) * RETRY_MS);
        else if (saver->first_waiting && !saver->first_due)
            wake = least(wake, saver->waiting_since_ms + round_ms(disk));
    }
    if (!disk->tidying.write.busy) {
        bool for_sync = disk->synced && first_unsaved == UINT64_MAX;
        if (for_sync || disk->untidy || (disk->expiry_ms && now >= disk->expiry_ms))
            start_tidying(disk, least(first_unsaved - 1, disk->committed), for_sync);
        else if (disk->expiry_ms)
            wake = least(wake, disk->expiry_ms);
    }
    if (wake == UINT64_MAX)
        uv_timer_stop(&disk->timer);
    else
        uv_timer_start(&disk->timer, on_timer, wake > now ? wake - now : 0, 0);
}

void qest_disk_sync(qest_backend *backend, const qest_config *config, qest_backend_done *done, void *context)
{
    qest_disk *disk = (qest_disk *)backend;
    disk->synced = done;
    disk->sync_context = context;
    disk->sync_config = config;
    qest_disk_tend(disk);
}

void qest_disk_end_sync(qest_disk *disk, const char *failure)
{
    qest_backend_done *done = disk->synced;
    disk->synced = NULL;
    if (done)
        done(disk->sync_context, failure);
}
