/* An owner's answers to the queries and commands in its log. forward.c asks them, and reads the answers. */
#include "backend/jetstream/shard.h"

/* In a replay, no one is still waiting for the answer to an older query than this. It allows for clocks
 * that differ. */
#define STALE_NANOSECONDS 300e9

typedef struct {
    qest_shard *shard;
    const qest_log_record *record;
    size_t extras; /* of each stream in a list */
} asker;

static void put_answer(void *context, const qest_answer *answer)
{
    const asker *self = context;
    qest_buffer out = {0};
    qest_codec_number(&out, self->record->key);
    qest_codec_number(&out, answer->result);
    qest_codec_bytes(&out, strlen(answer->error.text), answer->error.text);
    /* A list has no latest index, so its count of extras takes that place, where the first release writes 0.
     */
    qest_codec_numbers(&out, 4,
                       (uint64_t[]){answer->next, (uint64_t)answer->created, answer->oldest_index,
                                    answer->streams ? self->extras : answer->latest_index});
    for (const qest_row *row = NULL; (row = qest_rows_next(&answer->rows, row));)
        qest_codec_put_row(&out, row);
    for (const qest_stream_summary *at = answer->streams; at && at < answer->streams + answer->stream_count;
         at++) {
        qest_codec_bytes(&out, at->entry->indexed.size, at->entry->name);
        qest_codec_numbers(&out, 2, (uint64_t[]){(uint64_t)at->created, (uint64_t)at->entry->heard});
        qest_codec_put_health(&out, &at->health);
        qest_codec_put_extras(&out, self->extras, at);
    }
    qest_codec_bytes(&self->shard->answers, sizeof self->record->sender, self->record->sender);
    qest_codec_bytes(&self->shard->answers, out.end, out.bytes);
    qest_buffer_free(&out);
}

void qest_shard_answer(qest_shard *shard, const qest_log_record *record)
{
    char name[QEST_MAX_NAME + 1];
    qest_bytes from = record->body;
    qest_query query = qest_codec_get_query(&from, name);
    asker self = {shard, record, qest_codec_get_extra_count(&from)};
    if (from.damaged)
        return;
    if (query.kind != QEST_QUERY_COMMAND) {
        if ((double)qest_wall_clock() - (double)record->arrival <= STALE_NANOSECONDS)
            qest_table_query(&shard->table, &query, put_answer, &self);
        return;
    }
    qest_answer answer = {0};
    qest_batch *batch = qest_table_command(&shard->table, &query, &answer);
    /* A command that is in the log must have the same effect at every owner. */
    if (answer.result == QEST_UNAVAILABLE)
        qest_exit_out_of_memory();
    if (batch)
        qest_table_feed(batch, qest_batch_discard);
    put_answer(&self, &answer);
}
