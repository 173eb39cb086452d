/* Questions about streams that another daemon may hold. Each goes through its partition's log, so it is
 * answered after every reading that was acknowledged before it, and by whoever works the partition by then.
 */
#include "backend/jetstream/cluster.h"

#include <stdio.h>
#include <stdlib.h>

enum { PATIENCE_MS = 25000, LISTEN_MS = 250, MOST_UNSENT = 20000 };

/* A list's cursor is a partition, and a place within it. */
enum { PLACE_BITS = 40 };

typedef struct {
    uint64_t key, asked_ms;
    qest_question_kind kind;
    size_t partition;
    qest_answered *answered;
    void *context;
    qest_list link;
    char name[QEST_MAX_NAME + 1];
} open_question;

typedef struct {
    qest_letter letter;
    natsMsg *message;
} answer_letter;

void qest_cluster_answer_subject(const uint8_t id[QEST_PRODUCER_SIZE], char subject[QEST_JET_NAME])
{
    int length = sprintf(subject, "answers.");
    for (size_t i = 0; i < QEST_PRODUCER_SIZE; i++)
        length += sprintf(subject + length, "%02x", id[i]);
}

void qest_cluster_ask(qest_store *store, const qest_question *question, qest_answered *answered,
                      void *context)
{
    qest_cluster *cluster = (qest_cluster *)store;
    qest_question sent = *question;
    bool wide = question->kind == QEST_ASK_LIST && strchr(question->name, '*');
    size_t partition = wide ? question->cursor >> PLACE_BITS
                            : qest_cluster_partition_of(cluster, question->name, strlen(question->name));
    if (partition >= cluster->partition_count) {
        answered(context, &(qest_answer){0});
        return;
    }
    if (cluster->partitions[partition].unsent_questions >= MOST_UNSENT) {
        answered(context,
                 &(qest_answer){.result = QEST_UNAVAILABLE,
                                .error.text =
                                    "the stream's partition is not taking questions; see `qest status`"});
        return;
    }
    open_question *open = malloc(sizeof *open);
    if (!open)
        qest_exit_out_of_memory();
    sent.cursor &= (UINT64_C(1) << PLACE_BITS) - 1;
    cluster->scratch.end = 0;
    qest_codec_put_question(&cluster->scratch, &sent);
    *open =
        (open_question){.key = qest_cluster_send(cluster, partition, QEST_PARCEL_QUESTION, &cluster->scratch),
                        .asked_ms = uv_now(cluster->core->loop),
                        .kind = question->kind,
                        .partition = partition,
                        .answered = answered,
                        .context = context};
    snprintf(open->name, sizeof open->name, "%s", question->name);
    qest_list_init(&open->link);
    qest_list_append(&cluster->questions, &open->link);
    qest_cluster_watch_clock(cluster);
}

void qest_cluster_expire_questions(qest_cluster *cluster, bool all)
{
    qest_list overdue;
    qest_list_init(&overdue);
    while (!qest_list_alone(&cluster->questions)) {
        open_question *oldest = qest_owner_of(cluster->questions.next, open_question, link);
        if (!all && uv_now(cluster->core->loop) - oldest->asked_ms < PATIENCE_MS)
            break;
        qest_list_append(&overdue, &oldest->link);
    }
    for (qest_list *link; (link = qest_list_pop(&overdue));) {
        open_question *open = qest_owner_of(link, open_question, link);
        qest_answer answer = {.result = QEST_UNAVAILABLE};
        qest_error_set(&answer.error, NULL, "%s; see `qest status`%s",
                       all ? "the daemon is stopping" : "the stream's partition did not answer in time",
                       open->kind == QEST_ASK_CONTROL ? ". The command may still take effect" : "");
        open->answered(open->context, &answer);
        free(open);
    }
}

static void answer_with_rows(qest_cluster *cluster, const open_question *open, qest_bytes from,
                             qest_answer *answer)
{
    qest_entry *entry = qest_entry_acquire(cluster->core, open->name, strlen(open->name));
    if (!entry) {
        open->answered(open->context, &(qest_answer){.result = QEST_UNAVAILABLE,
                                                     .error.text = "the daemon is out of memory"});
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
    qest_entry_release(cluster->core, entry);
    qest_rows_free(&answer->rows);
}

static void answer_with_streams(qest_cluster *cluster, const open_question *open, qest_bytes from,
                                qest_answer *answer)
{
    qest_core *core = cluster->core;
    size_t capacity = 0;
    int64_t now = qest_wall_clock();
    while (qest_bytes_left(&from) && answer->result == QEST_DONE) {
        char name[QEST_MAX_NAME + 1];
        size_t size = qest_codec_get_name(&from, name);
        int64_t created = (int64_t)qest_get_varint(&from), heard = (int64_t)qest_get_varint(&from);
        qest_health health = qest_codec_get_health(&from);
        const qest_entry *entry =
            !from.damaged && qest_array_reserve(answer->streams, capacity, answer->stream_count + 1)
                ? qest_entry_acquire(core, name, size)
                : NULL;
        if (entry)
            answer->streams[answer->stream_count++] =
                (qest_stream_summary){entry, entry->model ? entry->model : core->dormant, created, health,
                                      now > heard ? (double)(now - heard) / 1e9 : 0};
        else
            answer->result = QEST_UNAVAILABLE;
    }
    qest_error_set(&answer->error, NULL, "the daemon is out of memory");
    size_t partition = open->partition + (answer->next == 0);
    bool more = answer->next || (strchr(open->name, '*') && partition < cluster->partition_count);
    answer->next = more ? (uint64_t)partition << PLACE_BITS | answer->next : 0;
    open->answered(open->context, answer);
    for (size_t i = 0; i < answer->stream_count; i++)
        qest_entry_release(core, (qest_entry *)answer->streams[i].entry);
    free(answer->streams);
}

static void take_answer(qest_cluster *cluster, open_question *open, qest_bytes from)
{
    qest_answer answer = {.result = (qest_result)qest_get_at_most(&from, QEST_UNAVAILABLE)};
    qest_bytes text = qest_get_bytes(&from);
    qest_error_set(&answer.error, NULL, "%.*s", (int)qest_bytes_left(&text), (const char *)text.at);
    answer.next = qest_get_varint(&from);
    answer.created = (int64_t)qest_get_varint(&from);
    answer.oldest_index = qest_get_varint(&from);
    answer.latest_index = qest_get_varint(&from);
    qest_list_remove(&open->link);
    if (answer.result != QEST_DONE || open->kind == QEST_ASK_CONTROL)
        open->answered(open->context, &answer);
    else if (open->kind == QEST_ASK_LIST)
        answer_with_streams(cluster, open, from, &answer);
    else
        answer_with_rows(cluster, open, from, &answer);
    free(open);
}

/* Two daemons may both answer. They say the same, and the second finds no question. */
static void open_answer(qest_cluster *cluster, qest_letter *letter)
{
    natsMsg *message = ((answer_letter *)letter)->message;
    qest_bytes from = qest_jet_bytes(message);
    uint64_t key = qest_get_varint(&from);
    for (qest_list *link = cluster->questions.next; link != &cluster->questions; link = link->next)
        if (qest_owner_of(link, open_question, link)->key == key) {
            take_answer(cluster, qest_owner_of(link, open_question, link), from);
            break;
        }
    natsMsg_Destroy(message);
    free(letter);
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
        answer_letter *letter = malloc(sizeof *letter);
        if (!letter)
            qest_exit_out_of_memory();
        *letter = (answer_letter){{.open = open_answer}, message};
        qest_cluster_post(cluster, &letter->letter);
    }
    return NULL;
}
