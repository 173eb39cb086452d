/* From this daemon's clients to the partitions' logs.
 *
 * A partition has one message on its way at a time, sent again until JetStream has it, while the next one
 * fills. So whatever reaches the log from here is in order and has no holes, and an owner need only drop each
 * record whose key it has passed. That holds even when a producer moves to another daemon and both send its
 * batches. */
#include "backend/jetstream/cluster.h"

#include "core/array.h"

#include <stdlib.h>

/* A batch is cut into records at every so many readings, the same way at any daemon. That many of the longest
 * names with the most values still fit in a message. */
enum { RECORD_READINGS = 1024, RECORD_BITS = 20 };

/* The log may run this far ahead of its output, twice over, before producers wait. */
enum { AHEAD_BYTES = 4 << 20, AHEAD_MESSAGES = 4096 };
#define AHEAD_COST 1e9 /* nanoseconds of estimation */

typedef struct {
    qest_loop_message header; /* its link also holds it in the outbox */
    qest_buffer bytes;
    qest_batch **batches; /* one for each record of readings */
    size_t count, capacity;
    qest_partition *partition;
    size_t queries;
    double cost;
    bool stored;
    uint64_t started;
} log_message;

static void end_record(qest_batch *batch)
{
    if (--batch->parts == 0)
        qest_batch_finish(batch, batch->receipt.result, "the daemon is stopping");
}

static void open_receipt(qest_cluster *cluster, qest_loop_message *posted)
{
    log_message *sent = (log_message *)posted;
    if (sent->stored)
        qest_histogram_add(&qest_core_counters(cluster->backend.core)->commit_time,
                           uv_hrtime() - sent->started);
    for (size_t i = 0; i < sent->count; i++) {
        if (!sent->stored)
            sent->batches[i]->receipt.result = QEST_UNAVAILABLE;
        end_record(sent->batches[i]);
    }
    sent->partition->unsent_queries -= sent->queries;
    qest_buffer_free(&sent->bytes);
    free(sent->batches);
    free(sent);
}

static log_message *message_of(qest_list *link)
{
    return qest_owner_of(link, log_message, header.link);
}

/* The last message of the outbox, or a new one if that has no room. */
static log_message *message_with_room(qest_partition *partition, size_t size)
{
    if (!qest_list_alone(&partition->outbox)) {
        log_message *last = message_of(partition->outbox.previous);
        if (last->bytes.end + size <= QEST_JETSTREAM_MESSAGE)
            return last;
    }
    log_message *fresh = calloc(1, sizeof *fresh);
    if (!fresh)
        qest_exit_out_of_memory();
    fresh->partition = partition;
    fresh->header.open = open_receipt;
    qest_list_init(&fresh->header.link);
    qest_list_append(&partition->outbox, &fresh->header.link);
    return fresh;
}

static void enqueue(qest_partition *partition, const qest_log_record *record, qest_batch *batch, double cost)
{
    pthread_mutex_lock(&partition->lock);
    log_message *last = message_with_room(partition, qest_bytes_left(&record->body) + 64);
    qest_codec_put_record(&last->bytes, record);
    last->cost += cost;
    last->queries += record->kind == QEST_RECORD_QUERY;
    partition->unsent_queries += record->kind == QEST_RECORD_QUERY;
    if (batch && !qest_array_reserve(last->batches, last->capacity, last->count + 1))
        qest_exit_out_of_memory();
    if (batch) {
        last->batches[last->count++] = batch;
        batch->parts++;
    }
    pthread_cond_broadcast(&partition->changed);
    pthread_mutex_unlock(&partition->lock);
}

static qest_log_record own_record(qest_cluster *cluster, qest_record_kind kind, int64_t arrival)
{
    qest_log_record record = {
        .kind = kind, .version = cluster->version, .arrival = arrival, .key = ++cluster->last_key};
    memcpy(record.sender, cluster->id, sizeof record.sender);
    return record;
}

uint64_t qest_cluster_send(qest_cluster *cluster, size_t partition, qest_record_kind kind,
                           const qest_buffer *body)
{
    qest_log_record record = own_record(cluster, kind, qest_wall_clock());
    if (body)
        record.body = qest_codec_contents(body);
    enqueue(&cluster->partitions[partition], &record, NULL, 0);
    return record.key;
}

static void send_records(qest_cluster *cluster, qest_batch *batch, size_t piece, double *costs)
{
    qest_log_record record = own_record(cluster, QEST_RECORD_READINGS, batch->arrival);
    if (batch->identified) {
        memcpy(record.sender, batch->producer, sizeof record.sender);
        record.key = batch->sequence << RECORD_BITS | piece;
    }
    for (size_t i = 0; i < cluster->partition_count; i++) {
        if (cluster->bodies[i].end == 0)
            continue;
        record.body = qest_codec_contents(&cluster->bodies[i]);
        enqueue(&cluster->partitions[i], &record, batch, costs[i]);
        cluster->bodies[i].end = 0;
        costs[i] = 0;
    }
}

void qest_cluster_append(qest_backend *backend, qest_batch *batch)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    double costs[QEST_MAX_PARTITIONS] = {0};
    batch->parts = 1;
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        const qest_entry *entry = item->entry;
        /* All that can be said of a reading without its stream. */
        batch->outcomes[item->position] = qest_reading_check(entry->model, batch->data + item->data);
        if (batch->outcomes[item->position].verdict == QEST_ACCEPTED) {
            size_t size = entry->indexed.size, width = entry->model->channels + entry->model->inputs;
            size_t partition = qest_cluster_partition_of(cluster, entry->name, size);
            qest_buffer *body = &cluster->bodies[partition];
            uint8_t *at =
                qest_put_bytes(qest_codec_room(body, size + width * sizeof(double) + 32), size, entry->name);
            at = qest_put_varint(qest_put_word(at, (uint64_t)item->time), width);
            qest_codec_done(body, qest_put_doubles(at, width, batch->data + item->data));
            costs[partition] += entry->cost;
        }
        size_t piece = item->position / RECORD_READINGS;
        if (i + 1 == batch->item_count || item[1].position / RECORD_READINGS != piece)
            send_records(cluster, batch, piece, costs);
    }
    end_record(batch);
}

/* After a loss of power the log may end before `seen`, which the output or the snapshot has passed. No owner
 * would take a message there, so the stretch is filled with empty ones. */
static uint64_t store(qest_partition *partition, log_message *next, uint64_t seen)
{
    uint64_t sequence = 0;
    for (bool behind = false; !next->stored && !partition->cluster->closing;) {
        if (qest_jetstream_append(&partition->log, next->bytes.bytes, behind ? 0 : next->bytes.end,
                                  QEST_JETSTREAM_ANYWHERE, &sequence) != QEST_JETSTREAM_DONE)
            continue;
        next->stored = !behind && sequence > seen;
        if (!behind && !next->stored)
            qest_log(
                LOG_ERR,
                "the log of partition %zu has lost its messages from %ju to %ju, as after a loss of power",
                partition->number, (uintmax_t)sequence, (uintmax_t)seen);
        behind = sequence < seen;
    }
    return sequence;
}

void *qest_sender_run(void *argument)
{
    qest_partition *partition = argument;
    uint64_t awaited = 0, milestone = 0;
    double ahead = 0; /* since the milestone, as a share of what is allowed */
    pthread_mutex_lock(&partition->lock);
    while (!partition->cluster->closing) {
        if (qest_list_alone(&partition->outbox) || partition->offset < awaited) {
            qest_partition_wait(partition);
            continue;
        }
        log_message *next = message_of(qest_list_pop(&partition->outbox));
        uint64_t seen = partition->offset;
        pthread_mutex_unlock(&partition->lock);
        next->started = uv_hrtime();
        uint64_t sequence = store(partition, next, seen);
        partition->sent = sequence;
        ahead += (double)next->bytes.end / AHEAD_BYTES + next->cost / AHEAD_COST + 1.0 / AHEAD_MESSAGES;
        if (ahead >= 1) {
            awaited = milestone;
            milestone = sequence;
            ahead = 0;
        }
        qest_cluster_post(partition->cluster, &next->header);
        pthread_mutex_lock(&partition->lock);
    }
    pthread_mutex_unlock(&partition->lock);
    return NULL;
}

void qest_outbox_fail(qest_partition *partition)
{
    for (qest_list *link; (link = qest_list_pop(&partition->outbox));)
        open_receipt(partition->cluster, &message_of(link)->header);
}
