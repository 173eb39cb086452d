/* A worker's answers to the questions and commands in its log. */
#include "backend/jetstream/shard.h"

enum { PAGE_STREAMS = 2000, PAGE_NAMES = 50000 };

/* In a replay, no one is still waiting for the answer to an older question than this. It allows for clocks
 * that differ. */
#define STALE_NANOSECONDS 300e9

static void list_stream(qest_buffer *body, const qest_resident *resident)
{
    qest_health health = qest_stream_health(resident->stream);
    qest_codec_bytes(body, resident->indexed.size, resident->name);
    qest_codec_number(body, (uint64_t)resident->created);
    qest_codec_number(body, (uint64_t)resident->heard);
    qest_codec_put_health(body, &health);
}

static void list_streams(const qest_shard *shard, const qest_question *question, qest_answer *answer,
                         qest_buffer *body)
{
    size_t count = 0;
    uint64_t tag = question->cursor;
    for (; tag < shard->tag_count && tag - question->cursor < PAGE_NAMES && count < PAGE_STREAMS; tag++) {
        const qest_resident *resident = shard->by_tag[tag];
        if (resident && resident->created && qest_pattern_matches(question->name, resident->name)) {
            list_stream(body, resident);
            count++;
        }
    }
    answer->next = tag < shard->tag_count ? tag : 0;
}

static void control(qest_shard *shard, qest_resident *resident, qest_action action)
{
    if (action == QEST_DELETE) {
        qest_codec_bytes(&shard->section, resident->indexed.size, resident->name);
        qest_codec_done(&shard->section,
                        qest_put_varint(qest_put_word(qest_codec_room(&shard->section, 9), 0), 0));
        qest_shard_forget_history(shard, resident);
        qest_shard_remove(shard, resident);
        return;
    }
    (action == QEST_RESET ? qest_stream_reset : qest_stream_flush)(shard->engine, resident->stream,
                                                                   &shard->rows);
    qest_shard_keep_rows(shard);
}

static void page_history(const qest_shard *shard, qest_resident *resident, const qest_question *question,
                         qest_answer *answer)
{
    /* Small enough for one message, with the widest row on top. */
    qest_history_search search = {
        .range = question->range, .rows = &answer->rows, .most_bytes = QEST_JET_MESSAGE / 2};
    answer->latest_index = qest_stream_health(resident->stream).index;
    answer->oldest_index = answer->latest_index + 1;
    if (!qest_shard_search(shard, resident, &search, &answer->oldest_index)) {
        answer->result = QEST_UNAVAILABLE;
        qest_error_set(&answer->error, NULL, "the history cannot be read from JetStream now");
    }
    answer->next = search.full;
}

static void work_out(qest_shard *shard, const qest_question *question, qest_answer *answer, qest_buffer *body)
{
    qest_resident *resident = qest_shard_find(shard, question->name, strlen(question->name));
    bool exists = resident && resident->created;
    answer->created = exists ? resident->created : 0;
    if (question->kind == QEST_ASK_LIST && strchr(question->name, '*')) {
        list_streams(shard, question, answer, body);
    } else if (question->kind == QEST_ASK_LIST) {
        if (exists)
            list_stream(body, resident);
    } else if (!exists) {
        answer->result = QEST_NOT_FOUND;
        qest_registry_explain_absence(shard->config, question->name, &answer->error);
    } else if (question->kind == QEST_ASK_CONTROL) {
        control(shard, resident, question->action);
    } else if (question->kind == QEST_ASK_HISTORY) {
        page_history(shard, resident, question, answer);
    } else {
        qest_answer_get(shard->engine, resident->stream, resident->name, question->at, answer);
    }
}

void qest_shard_answer(qest_shard *shard, const qest_parcel *parcel)
{
    char name[QEST_MAX_NAME + 1];
    qest_bytes from = parcel->body;
    qest_question question = qest_codec_get_question(&from, name);
    bool stale = (double)qest_wall_clock() - (double)parcel->arrival > STALE_NANOSECONDS;
    if (from.damaged || !shard->config || (stale && question.kind != QEST_ASK_CONTROL))
        return;
    qest_answer answer = {0};
    qest_buffer body = {0}, whole = {0};
    work_out(shard, &question, &answer, &body);
    qest_codec_number(&whole, parcel->key);
    qest_codec_number(&whole, answer.result);
    qest_codec_bytes(&whole, strlen(answer.error.text), answer.error.text);
    const uint64_t numbers[] = {answer.next, (uint64_t)answer.created, answer.oldest_index,
                                answer.latest_index};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        qest_codec_number(&whole, numbers[i]);
    for (qest_row *row = NULL, *next = (qest_row *)qest_rows_next(&answer.rows, NULL); (row = next);) {
        next = (qest_row *)qest_rows_next(&answer.rows, row);
        row->size = (uint32_t)qest_row_size(row->states, row->channels);
        qest_codec_put_row(&body, row);
    }
    if (!qest_buffer_append(&whole, body.bytes, body.end))
        qest_exit_out_of_memory();
    qest_codec_bytes(&shard->answers, sizeof parcel->sender, parcel->sender);
    qest_codec_bytes(&shard->answers, whole.end, whole.bytes);
    qest_rows_free(&answer.rows);
    qest_buffer_free(&body);
    qest_buffer_free(&whole);
}
