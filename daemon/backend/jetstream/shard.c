/* Takes a partition's log through its streams. Nothing that affects a result may come from anywhere else: not
 * from the clock, this daemon's own file, or its limits. */
#include "backend/jetstream/shard.h"

#include "core/log.h"

enum { MOST_DATA = QEST_MAX_CHANNELS + QEST_MAX_INPUTS };

/* A run of one stream's rows in a section starts with this; see relay.c. */
static void put_run(qest_buffer *section, const qest_entry *entry, size_t count)
{
    qest_codec_bytes(section, entry->indexed.size, entry->name);
    uint8_t *at = qest_put_word(qest_codec_room(section, 8 + QEST_VARINT_MOST), (uint64_t)entry->created);
    qest_codec_done(section, qest_put_varint(at, count));
}

static void put_rows(void *context, size_t count, const qest_row *const *rows)
{
    qest_shard *shard = context;
    if (!rows)
        qest_exit_out_of_memory();
    for (size_t at = 0, end = 0; at < count;) {
        while (end < count && rows[end]->tag == rows[at]->tag)
            end++;
        put_run(&shard->section, shard->table.by_tag[rows[at]->tag], end - at);
        while (at < end)
            qest_codec_put_row(&shard->section, rows[at++]);
    }
}

static void put_deletion(void *context, uint32_t tag)
{
    qest_shard *shard = context;
    put_run(&shard->section, shard->table.by_tag[tag], 0);
}

void qest_shard_init(qest_shard *shard, qest_partition *partition)
{
    *shard = (qest_shard){.store = qest_shard_store, .partition = partition};
    qest_producers_init(&shard->producers);
    /* The owner cannot know what subscribers elsewhere will want, so every row goes out with its shape. */
    qest_selection everything = {.pattern = "*",
                                 .kinds = 1U << QEST_FILTERED | 1U << QEST_SMOOTHED,
                                 .quantile_count = QEST_RELAYED_LEVELS,
                                 .quantiles = qest_relayed_levels,
                                 .shape = true,
                                 .deliver = put_rows,
                                 .deleted = put_deletion,
                                 .context = shard};
    qest_error error;
    qest_table *table = &shard->table;
    if (!qest_table_init(table, NULL, qest_workers_new(NULL, 1, NULL, NULL)) ||
        !(shard->output = qest_subscribers_add(&table->subscribers, &everything, &error)))
        qest_exit_out_of_memory();
    table->store = &shard->store;
    table->stored_size = sizeof(qest_shard_history);
    table->unlimited = true;
}

void qest_shard_free(qest_shard *shard)
{
    qest_table *table = &shard->table;
    for (size_t tag = 0; tag < table->tag_count; tag++)
        if (table->by_tag[tag])
            qest_chunk_free_list(qest_shard_history_of(table->by_tag[tag])->unsaved);
    qest_subscribers_remove(&table->subscribers, shard->output);
    qest_workers_close(table->workers);
    qest_table_free(table);
    qest_producers_free(&shard->producers);
    qest_buffer_free(&shard->section);
    qest_buffer_free(&shard->answers);
}

bool qest_shard_set_version(qest_shard *shard, uint64_t version)
{
    qest_config *config = qest_models_fetch(shard->partition->cluster, version);
    if (!config)
        return false;
    qest_batch *flush = NULL;
    if (qest_table_plan_rebind(&shard->table, config, &flush))
        qest_exit_out_of_memory();
    if (flush)
        qest_table_feed(flush, qest_batch_discard);
    qest_table_rebind(&shard->table, config);
    shard->version = version;
    return true;
}

/* Their senders have had their acknowledgements, so only the log can tell. */
static void log_refusals(qest_batch *batch)
{
    for (const qest_item *item = batch->items; item < batch->items + batch->item_count; item++)
        if (batch->outcomes[item->position].verdict)
            qest_log_limited(LOG_WARNING, "stream '%s': %s", item->entry->name,
                             qest_refusal_text(batch->outcomes[item->position].verdict));
    qest_batch_discard(batch);
}

static void add_reading(qest_batch *batch, qest_bytes *from)
{
    char name[QEST_MAX_NAME + 1];
    double data[MOST_DATA];
    size_t size = qest_codec_get_name(from, name);
    int64_t time = (int64_t)qest_get_word(from);
    size_t width = qest_get_at_most(from, MOST_DATA);
    qest_get_doubles(from, width, data);
    if (from->damaged)
        return;
    qest_entry *entry = qest_table_acquire(batch->table, name, size);
    unsigned refusal =
        entry ? qest_batch_add_logged(batch, entry, time, width, data) : QEST_REFUSED_NO_MEMORY;
    if (refusal == QEST_REFUSED_NO_MEMORY)
        qest_exit_out_of_memory();
    if (refusal)
        qest_log_limited(LOG_WARNING,
                         "stream '%s': a reading taken under the earlier models does not fit the new ones",
                         name);
    qest_table_release(batch->table, entry);
}

static void take_readings(qest_shard *shard, const qest_log_record *record)
{
    enum { SHORTEST_READING = 19 }; /* bytes: a name of one letter, a time and a value */
    for (qest_bytes from = record->body; qest_bytes_left(&from) && !from.damaged;) {
        size_t most = qest_bytes_left(&from) / SHORTEST_READING + 1;
        qest_batch *batch = qest_batch_for(&shard->table, QEST_READINGS, most);
        if (!batch)
            qest_exit_out_of_memory();
        batch->arrival = record->arrival;
        while (most-- > 0 && qest_bytes_left(&from) && !from.damaged)
            add_reading(batch, &from);
        qest_table_feed(batch, log_refusals);
    }
}

bool qest_shard_take(qest_shard *shard, qest_bytes message)
{
    shard->position++;
    shard->unsaved_bytes += qest_bytes_left(&message);
    while (qest_bytes_left(&message) && !message.damaged) {
        qest_log_record record = qest_codec_get_record(&message);
        if (message.damaged || record.kind >= QEST_RECORD_KIND_COUNT || record.version == 0) {
            qest_log_limited(LOG_ERR, "a record in message %ju of %s makes no sense, and is passed over",
                             (uintmax_t)shard->position, shard->partition->log.name);
            continue;
        }
        if (record.version > shard->version && !qest_shard_set_version(shard, record.version))
            return false;
        if (!qest_producers_pass(&shard->producers, record.sender, record.key))
            continue;
        if (record.kind == QEST_RECORD_READINGS)
            take_readings(shard, &record);
        else if (record.kind == QEST_RECORD_QUERY)
            qest_shard_answer(shard, &record);
    }
    return true;
}
