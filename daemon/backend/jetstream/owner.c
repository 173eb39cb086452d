/* Works a partition for as long as it is assigned to this daemon: from its latest snapshot, through its log,
 * to its output.
 *
 * Another daemon may be doing the same. Both compute the same rows, and the chains take each only once, so
 * the assignment need not be right for the results to be. */
#include "backend/jetstream/follower.h"
#include "backend/jetstream/shard.h"
#include "core/log.h"

#include <stdio.h>

/* An entry of the output covers whatever of the log is at hand, up to about this. */
enum { ENTRY_BYTES = 512 << 10, ENTRY_MS = 20 };

/* A snapshot follows whichever of these comes first, but not before there is as much news as the last one
 * took. */
enum { SAVE_BYTES = 16 << 20, SAVE_MS = 60000, RETRY_MS = 1000 };
#define SAVE_COST 2e9 /* nanoseconds of estimation */

typedef struct {
    qest_partition *partition;
    qest_shard shard;
    qest_follower log;
    qest_chain_head output;
    qest_buffer entry;
    size_t snapshot_size;
    uint64_t saved_ms, tried_ms;
} owner;

static bool is_assigned(qest_partition *partition)
{
    pthread_mutex_lock(&partition->lock);
    bool assigned = partition->assigned && !partition->cluster->closing;
    pthread_mutex_unlock(&partition->lock);
    return assigned;
}

static void send_answers(owner *self)
{
    qest_jetstream *nats = &self->partition->cluster->nats;
    for (qest_bytes from = qest_codec_contents(&self->shard.answers);
         self->shard.answers.end && qest_bytes_left(&from);) {
        qest_bytes asker = qest_get_bytes(&from), answer = qest_get_bytes(&from);
        char leaf[QEST_JETSTREAM_NAME], subject[2 * QEST_JETSTREAM_NAME];
        qest_cluster_answer_subject(asker.at, leaf);
        snprintf(subject, sizeof subject, "qest.%s.%s", nats->cluster, leaf);
        natsConnection_Publish(nats->connection, subject, answer.at, (int)qest_bytes_left(&answer));
    }
    self->shard.answers.end = 0;
}

/* Takes what the log has, into one entry. False if the shard cannot go on. */
static bool take_log(owner *self)
{
    qest_shard *shard = &self->shard;
    uint64_t from = shard->position, started = 0;
    self->entry.end = 0;
    qest_codec_number(&self->entry, from);
    while (self->entry.end + shard->answers.end < ENTRY_BYTES &&
           (!started || qest_monotonic_ms() - started < ENTRY_MS)) {
        natsMsg *message = NULL;
        qest_jetstream_result result = qest_follower_next(&self->log, shard->position == from, &message);
        if (result == QEST_JETSTREAM_ABSENT)
            qest_log_limited(
                LOG_NOTICE,
                "partition %zu: its log has been trimmed past message %ju; starting again from its snapshot",
                self->partition->number, (uintmax_t)shard->position + 1);
        if (result != QEST_JETSTREAM_DONE)
            return result == QEST_JETSTREAM_FAILED;
        started = started ? started : qest_monotonic_ms();
        shard->section.end = 0;
        bool taken = qest_shard_take(shard, qest_jetstream_bytes(message));
        natsMsg_Destroy(message);
        if (!taken)
            return false;
        if (shard->section.end && !(self->output.known && shard->position <= self->output.offset)) {
            qest_codec_number(&self->entry, shard->position);
            qest_codec_bytes(&self->entry, shard->section.end, shard->section.bytes);
        }
    }
    return true;
}

static bool put_output(owner *self)
{
    while (qest_chain_append(&self->partition->output, &self->output, self->shard.position, &self->entry) ==
           QEST_JETSTREAM_FAILED)
        if (!is_assigned(self->partition))
            return false;
    send_answers(self);
    return true;
}

static void save(owner *self)
{
    size_t size = qest_shard_save(&self->shard);
    self->tried_ms = size ? 0 : qest_monotonic_ms();
    self->saved_ms = size ? qest_monotonic_ms() : self->saved_ms;
    self->snapshot_size = size ? size : self->snapshot_size;
}

static bool save_is_due(const owner *self)
{
    const qest_shard *shard = &self->shard;
    uint64_t now = qest_monotonic_ms();
    return shard->unsaved_bytes && now - self->tried_ms >= RETRY_MS &&
           ((shard->unsaved_bytes >= SAVE_BYTES && shard->unsaved_bytes >= self->snapshot_size) ||
            shard->unsaved_cost >= SAVE_COST || now - self->saved_ms >= SAVE_MS + self->snapshot_size / 1000);
}

/* The log waits, and so producers do, rather than memory filling with history that cannot be saved. */
static bool is_clogged(const owner *self)
{
    return self->tried_ms && self->shard.unsaved_bytes / 2 >= SAVE_BYTES + self->snapshot_size;
}

/* Returns false if it stopped for any reason but being told to. */
static bool work(owner *self)
{
    qest_error error;
    if (!qest_shard_load(&self->shard) ||
        qest_chain_find_head(&self->partition->output, &self->output) != QEST_JETSTREAM_DONE ||
        !qest_follower_open(&self->log, &self->partition->log, self->shard.position + 1, &error))
        return false;
    qest_log(LOG_INFO, "working partition %zu, from message %ju with %zu streams", self->partition->number,
             (uintmax_t)self->shard.position, self->shard.table.streams);
    while (is_assigned(self->partition)) {
        uint64_t before = self->shard.position;
        self->partition->streams = self->shard.table.streams;
        if (is_clogged(self))
            uv_sleep(RETRY_MS / 4);
        else if (!take_log(self) || (self->shard.position > before && !put_output(self)))
            return false;
        if (save_is_due(self))
            save(self);
    }
    if (self->shard.unsaved_bytes && !self->partition->cluster->closing)
        save(self);
    qest_log(LOG_INFO, "left partition %zu", self->partition->number);
    return true;
}

void *qest_owner_run(void *argument)
{
    qest_partition *partition = argument;
    pthread_mutex_lock(&partition->lock);
    while (!partition->cluster->closing) {
        partition->working = partition->assigned;
        if (!partition->working) {
            qest_partition_wait(partition);
            continue;
        }
        pthread_mutex_unlock(&partition->lock);
        owner self = {.partition = partition, .saved_ms = qest_monotonic_ms()};
        qest_shard_init(&self.shard, partition);
        bool finished = work(&self);
        qest_follower_close(&self.log);
        qest_buffer_free(&self.entry);
        qest_shard_free(&self.shard);
        if (!finished)
            uv_sleep(RETRY_MS / 4);
        pthread_mutex_lock(&partition->lock);
    }
    pthread_mutex_unlock(&partition->lock);
    return NULL;
}
