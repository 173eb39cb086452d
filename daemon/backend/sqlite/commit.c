/* Group commit. While one group of batches is being synced, the next one fills. */
#include "backend/sqlite/disk.h"

#include <stdio.h>

/* A group's buffer is kept for the next if it is no larger. */
enum { KEPT_JOURNAL = 1 << 20 };

static void commit_group(qest_disk *disk);

static qest_batch *pop_batch(qest_commit_group *group)
{
    qest_list *link = qest_list_pop(&group->batches);
    return link ? qest_owner_of(link, qest_batch, link) : NULL;
}

static void empty_journal(qest_commit_group *group)
{
    qest_buffer *bytes = &group->journal.bytes;
    bytes->end = 0;
    if (bytes->capacity > KEPT_JOURNAL)
        qest_buffer_free(bytes);
    group->journal.stamp = 0;
}

static void expect_again(const qest_disk *disk, const qest_batch *batch)
{
    if (batch->identified && !batch->receipt.duplicate)
        qest_producers_rewind(disk->backend.producers, batch->producer, batch->sequence);
}

static void fail_group(const qest_disk *disk, qest_commit_group *group, const char *message)
{
    empty_journal(group);
    qest_commit_group failed;
    qest_list_take(&failed.batches, &group->batches);
    /* All before any receipt, which may bring in a batch that must not be taken ahead of these. */
    for (qest_list *link = failed.batches.next; link != &failed.batches; link = link->next)
        expect_again(disk, qest_owner_of(link, qest_batch, link));
    for (qest_batch *batch; (batch = pop_batch(&failed));)
        qest_batch_finish(batch, QEST_UNAVAILABLE, message);
}

void qest_disk_fail_open_group(qest_disk *disk, const char *message)
{
    fail_group(disk, disk->open, message);
}

static void run_commit(qest_job *job, qest_engine *engine)
{
    (void)engine;
    qest_commit_group *group = (qest_commit_group *)job;
    qest_database *database = group->write.disk->database;
    /* Duplicates alone need no disk, and show nothing about it. */
    if (!group->journal.bytes.end)
        return;
    qest_database_begin(database, true);
    qest_database_add_record(database, group->serial, group->journal.bytes.bytes, group->journal.bytes.end);
    qest_write_commit(&group->write);
}

/* Later batches fail with it, since each producer's must count in order. */
static void abandon(qest_disk *disk, qest_commit_group *group)
{
    char message[sizeof group->write.error.text + 64];
    snprintf(message, sizeof message, "the daemon cannot store readings, and took none of these: %s",
             group->write.error.text);
    disk->serial = disk->committed;
    for (qest_list *link; (link = qest_list_pop(&disk->open->batches));)
        qest_list_append(&group->batches, link);
    empty_journal(disk->open);
    fail_group(disk, group, message);
}

static void finish_commit(qest_job *job)
{
    qest_commit_group *group = (qest_commit_group *)job;
    qest_disk *disk = group->write.disk;
    bool wrote = group->journal.bytes.end || job->cancelled;
    group->write.busy = false;
    if (wrote && !qest_write_settle(&group->write, &disk->log_failing)) {
        abandon(disk, group);
        return;
    }
    if (wrote)
        qest_histogram_add(&qest_core_counters(disk->backend.core)->commit_time,
                           uv_hrtime() - group->started);
    disk->log_bytes += group->journal.bytes.end;
    empty_journal(group);
    qest_commit_group done;
    qest_list_take(&done.batches, &group->batches);
    /* The disk gets its next work before the workers get this. */
    commit_group(disk);
    for (qest_batch *batch; (batch = pop_batch(&done));) {
        qest_disk_note_batch(disk, batch);
        qest_batch_feed(batch);
    }
    qest_disk_tend(disk);
}

static void commit_group(qest_disk *disk)
{
    qest_commit_group *group = disk->open, *other = &disk->groups[group == disk->groups];
    if (other->write.busy || qest_list_alone(&group->batches) || disk->closing)
        return;
    disk->open = other;
    group->write.job = (qest_job){.run = run_commit, .finish = finish_commit, .urgent = true};
    group->serial = disk->serial;
    group->started = uv_hrtime();
    qest_disk_write(disk, &group->write);
}

static void on_turn(uv_idle_t *handle)
{
    uv_idle_stop(handle);
    commit_group(handle->data);
}

/* An entry's stamp says whether the open record has named it. Before stamps repeat, all are wiped. */
static uint32_t next_stamp(qest_disk *disk)
{
    const qest_table *table = disk->backend.table;
    if (++disk->stamp != 0)
        return disk->stamp;
    for (size_t tag = 0; tag < table->tag_count; tag++)
        if (table->by_tag[tag])
            qest_stored_of(table->by_tag[tag])->log_stamp = 0;
    return ++disk->stamp;
}

void qest_disk_append(qest_backend *backend, qest_batch *batch)
{
    qest_disk *disk = (qest_disk *)backend;
    qest_commit_group *group = disk->open;
    if (group->journal.stamp == 0) {
        group->journal.stamp = next_stamp(disk);
        group->journal.names = 0;
    }
    /* A duplicate writes nothing, but waits its turn: the first copy may still be on its way to the disk. */
    if (!batch->receipt.duplicate) {
        if (!qest_journal_add(&group->journal, batch)) {
            expect_again(disk, batch);
            qest_batch_finish(batch, QEST_UNAVAILABLE, "the daemon is out of memory");
            return;
        }
        batch->serial = ++disk->serial;
    }
    qest_list_append(&group->batches, &batch->link);
    uv_idle_start(&disk->soon, on_turn);
}
