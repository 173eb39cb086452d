/* Queries about streams that another daemon may hold. Each goes through its partition's log, so it is
 * answered after every reading that was acknowledged before it, and by whoever works the partition by then.
 */
#include "backend/jetstream/cluster.h"

#include "core/array.h"

#include <stdio.h>
#include <stdlib.h>

enum { PATIENCE_MS = 25000, LISTEN_MS = 250, MOST_UNSENT = 20000 };

/* A list's cursor is a partition, and a place within it. */
enum { PLACE_BITS = 40 };

typedef struct {
    uint64_t key, asked_ms;
    qest_query_kind kind;
    size_t partition;
    qest_answered *answered;
    void *context;
    qest_list link;
    char name[QEST_MAX_NAME + 1];
} open_query;

typedef struct {
    qest_loop_message header;
    natsMsg *message;
} answer_message;

void qest_cluster_answer_subject(const uint8_t id[QEST_PRODUCER_SIZE], char subject[QEST_JETSTREAM_NAME])
{
    int length = sprintf(subject, "answers.");
    for (size_t i = 0; i < QEST_PRODUCER_SIZE; i++)
        length += sprintf(subject + length, "%02x", id[i]);
}

void qest_cluster_forward(qest_backend *backend, const qest_query *query, qest_answered *answered,
                          void *context)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    qest_query sent = *query;
    bool wide = query->kind == QEST_QUERY_LIST && strchr(query->name, '*');
    size_t partition = wide ? query->cursor >> PLACE_BITS
                            : qest_cluster_partition_of(cluster, query->name, strlen(query->name));
    if (partition >= cluster->partition_count) {
        answered(context, &(qest_answer){0});
        return;
    }
    if (cluster->partitions[partition].unsent_queries >= MOST_UNSENT) {
        qest_answer_with(QEST_UNAVAILABLE, "the stream's partition is not taking queries; see `qest status`",
                         answered, context);
        return;
    }
    open_query *open = malloc(sizeof *open);
    if (!open)
        qest_exit_out_of_memory();
    sent.cursor &= (UINT64_C(1) << PLACE_BITS) - 1;
    cluster->scratch.end = 0;
    qest_codec_put_query(&cluster->scratch, &sent);
    *open = (open_query){.key = qest_cluster_send(cluster, partition, QEST_RECORD_QUERY, &cluster->scratch),
                         .asked_ms = uv_now(cluster->backend.loop),
                         .kind = query->kind,
                         .partition = partition,
                         .answered = answered,
                         .context = context};
    snprintf(open->name, sizeof open->name, "%s", query->name);
    qest_list_init(&open->link);
    qest_list_append(&cluster->queries, &open->link);
    qest_cluster_watch_clock(cluster);
}

void qest_cluster_expire_queries(qest_cluster *cluster, bool all)
{
    qest_list overdue;
    qest_list_init(&overdue);
    while (!qest_list_alone(&cluster->queries)) {
        open_query *oldest = qest_owner_of(cluster->queries.next, open_query, link);
        if (!all && uv_now(cluster->backend.loop) - oldest->asked_ms < PATIENCE_MS)
            break;
        qest_list_append(&overdue, &oldest->link);
    }
    for (qest_list *link; (link = qest_list_pop(&overdue));) {
        open_query *open = qest_owner_of(link, open_query, link);
        qest_answer answer = {.result = QEST_UNAVAILABLE};
        qest_error_set(&answer.error, NULL, "%s; see `qest status`%s",
                       all ? "the daemon is stopping" : "the stream's partition did not answer in time",
                       open->kind == QEST_QUERY_COMMAND ? ". The command may still take effect" : "");
        open->answered(open->context, &answer);
        free(open);
    }
}

static void answer_with_rows(qest_cluster *cluster, const open_query *open, qest_bytes from,
                             qest_answer *answer)
{
    qest_entry *entry = qest_table_acquire(cluster->backend.table, open->name, strlen(open->name));
    if (!entry) {
        qest_answer_with(QEST_UNAVAILABLE, "the daemon is out of memory", open->answered, open->context);
        return;
    }
    for (qest_row *row; qest_bytes_left(&from) && (row = qest_codec_get_row(&from, &answer->rows));)
        row->tag = entry->tag;
    /* The entry's own is that of the rows relayed so far, which may be behind or ahead. */
    int64_t relayed = entry->created;
    entry->created = answer->created;
    answer->entry = entry;
    open->answered(open->context, answer);
    entry->created = relayed;
    qest_table_release(cluster->backend.table, entry);
    qest_rows_free(&answer->rows);
}

static void answer_with_streams(qest_cluster *cluster, const open_query *open, qest_bytes from,
                                qest_answer *answer)
{
    qest_table *table = cluster->backend.table;
    size_t capacity = 0, extras = answer->latest_index; /* see put_answer in query.c */
    int64_t now = qest_wall_clock();
    while (qest_bytes_left(&from)) {
        char name[QEST_MAX_NAME + 1];
        size_t size = qest_codec_get_name(&from, name);
        int64_t created = (int64_t)qest_get_varint(&from), heard = (int64_t)qest_get_varint(&from);
        qest_health health = qest_codec_get_health(&from);
        const qest_entry *entry =
            !from.damaged && qest_array_reserve(answer->streams, capacity, answer->stream_count + 1)
                ? qest_table_acquire(table, name, size)
                : NULL;
        if (!entry) {
            answer->result = QEST_UNAVAILABLE;
            break;
        }
        qest_stream_summary *stream = &answer->streams[answer->stream_count++];
        *stream = qest_table_summarize(table, entry, created, heard, now);
        stream->health = health;
        qest_codec_get_extras(&from, extras, stream);
    }
    qest_error_set(&answer->error, NULL, "the daemon is out of memory");
    size_t partition = open->partition + (answer->next == 0);
    bool more = answer->next || (strchr(open->name, '*') && partition < cluster->partition_count);
    answer->next = more ? (uint64_t)partition << PLACE_BITS | answer->next : 0;
    open->answered(open->context, answer);
    for (size_t i = 0; i < answer->stream_count; i++)
        qest_table_release(table, (qest_entry *)answer->streams[i].entry);
    free(answer->streams);
}

static void take_answer(qest_cluster *cluster, open_query *open, qest_bytes from)
{
    qest_answer answer = {.result = (qest_result)qest_get_at_most(&from, QEST_UNAVAILABLE)};
    qest_bytes text = qest_get_bytes(&from);
    qest_error_set(&answer.error, NULL, "%.*s", (int)qest_bytes_left(&text), (const char *)text.at);
    answer.next = qest_get_varint(&from);
    answer.created = (int64_t)qest_get_varint(&from);
    answer.oldest_index = qest_get_varint(&from);
    answer.latest_index = qest_get_varint(&from);
    qest_list_remove(&open->link);
    if (answer.result != QEST_DONE || open->kind == QEST_QUERY_COMMAND)
        open->answered(open->context, &answer);
    else if (open->kind == QEST_QUERY_LIST)
        answer_with_streams(cluster, open, from, &answer);
    else
        answer_with_rows(cluster, open, from, &answer);
    free(open);
}

/* Two daemons may both answer. They say the same, and the second finds no query. */
static void open_answer(qest_cluster *cluster, qest_loop_message *posted)
{
    natsMsg *message = ((answer_message *)posted)->message;
    qest_bytes from = qest_jetstream_bytes(message);
    uint64_t key = qest_get_varint(&from);
    for (qest_list *link = cluster->queries.next; link != &cluster->queries; link = link->next)
        if (qest_owner_of(link, open_query, link)->key == key) {
            take_answer(cluster, qest_owner_of(link, open_query, link), from);
            break;
        }
    natsMsg_Destroy(message);
    free(posted);
}

void *qest_listener_run(void *argument)
{
    qest_cluster *cluster = argument;
    while (!cluster->closing) {
        natsMsg *message = NULL;
        natsStatus status = natsSubscription_NextMsg(&message, cluster->answers, LISTEN_MS);
        if (status != NATS_OK && status != NATS_TIMEOUT)
            uv_sleep(LISTEN_MS);
        if (status != NATS_OK)
            continue;
        answer_message *posted = malloc(sizeof *posted);
        if (!posted)
            qest_exit_out_of_memory();
        *posted = (answer_message){{.open = open_answer}, message};
        qest_cluster_post(cluster, &posted->header);
    }
    return NULL;
}
