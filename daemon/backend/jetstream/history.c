/* A partition's history: gathered in memory, stored in JetStream with a subject per stream, and searched.
 *
 * Read from the start, a stream's chunks leave no hole, though they overlap where two owners both stored.
 * Such a repeat can mislead a bisection, so a search that has skipped ahead checks that each chunk joins the
 * last. */
#include "backend/jetstream/shard.h"

#include "engine/estimate/random.h"

#include <inttypes.h>
#include <stdio.h>

/* The end of a stream's subject. A stream that is deleted and begins again gets another. */
typedef struct {
    char text[33];
} history_key;

static history_key key_of(const qest_entry *entry)
{
    history_key key;
    uint64_t seed = (uint64_t)entry->created;
    snprintf(key.text, sizeof key.text, "%016" PRIx64 "%016" PRIx64,
             qest_random_hash(seed, entry->name, entry->indexed.size),
             qest_random_hash(~seed, entry->name, entry->indexed.size));
    return key;
}

static void forget(const qest_shard *shard, const qest_entry *entry)
{
    qest_shard_history *history = qest_shard_history_of(entry);
    if (history->saved_seen)
        qest_jetstream_purge(&shard->partition->cluster->history, 0, key_of(entry).text);
    qest_chunk_free_list(history->unsaved);
    *history = (qest_shard_history){0};
}

static size_t record(qest_store *store, const qest_work *work)
{
    const qest_shard *shard = (qest_shard *)store;
    size_t bytes = 0;
    for (size_t i = 0; work->batch->action == QEST_DELETE && i < work->count; i++)
        forget(shard, work->entries[i]);
    for (const qest_row *row = NULL; (row = qest_rows_next(work->rows, row));) {
        size_t added = qest_chunk_add(&qest_shard_history_of(shard->table.by_tag[row->tag])->unsaved, row);
        if (added == 0)
            return SIZE_MAX;
        bytes += added;
    }
    return bytes;
}

static void applied(qest_store *store, const qest_work *work, size_t bytes)
{
    qest_shard *shard = (qest_shard *)store;
    shard->unsaved_bytes += bytes;
    shard->unsaved_cost += (double)work->count * work->entries[0]->cost;
}

/* Every snapshot has every stream, so it is enough that there is news. */
static void touch(qest_store *store, qest_entry *entry)
{
    ((qest_shard *)store)->unsaved_bytes += entry->indexed.size;
}

/* Where the oldest unsaved chunk of the stream with this tag is linked, or NULL if there is none. */
static qest_chunk **oldest_unsaved(const qest_table *table, size_t tag)
{
    qest_chunk **link = table->by_tag[tag] ? &qest_shard_history_of(table->by_tag[tag])->unsaved : NULL;
    if (!link || !*link)
        return NULL;
    while ((*link)->earlier)
        link = &(*link)->earlier;
    return link;
}

/* One chunk of each stream at a time, so that none can be stored ahead of an earlier one that failed. Returns
 * how many there were, or -1. */
static long save_oldest_chunks(const qest_shard *shard)
{
    const qest_table *table = &shard->table;
    qest_jetstream_pipeline pipeline;
    qest_buffer message = {0};
    long count = 0;
    qest_jetstream_pipeline_start(&pipeline, &shard->partition->cluster->history);
    for (size_t tag = 0; tag < table->tag_count; tag++) {
        qest_chunk **oldest = oldest_unsaved(table, tag);
        if (!oldest)
            continue;
        const qest_chunk *chunk = *oldest;
        const qest_entry *entry = table->by_tag[tag];
        message.end = 0;
        qest_codec_numbers(&message, 3,
                           (uint64_t[]){chunk->span.least_index, qest_shard_history_of(entry)->saved_seen,
                                        chunk->span.last_seen});
        qest_codec_bytes(&message, chunk->size, chunk->bytes);
        qest_jetstream_pipeline_add(&pipeline, key_of(entry).text, message.bytes, message.end);
        count++;
    }
    qest_buffer_free(&message);
    if (!qest_jetstream_pipeline_finish(&pipeline))
        return -1;
    for (size_t tag = 0; tag < table->tag_count; tag++) {
        qest_chunk **oldest = oldest_unsaved(table, tag);
        if (!oldest)
            continue;
        qest_shard_history_of(table->by_tag[tag])->saved_seen = (*oldest)->span.last_seen;
        qest_chunk_free_list(*oldest);
        *oldest = NULL;
    }
    return count;
}

bool qest_shard_save_history(qest_shard *shard)
{
    long chunks = 1;
    while (chunks > 0 && !shard->partition->cluster->closing)
        chunks = save_oldest_chunks(shard);
    return chunks == 0;
}

/* A replica may not have the latest chunks yet. */
enum { STALE_TRIES = 4, STALE_PAUSE_MS = 25 };

typedef struct {
    const qest_jetstream_stream *stream;
    history_key key;

    /* The chunk in hand, which follows on from reading `after`. */
    natsMsg *message;
    uint64_t sequence, least_index, after, last_seen;
    qest_bytes rows;
} reader;

/* Takes in hand the first chunk from a sequence number on. */
static qest_jetstream_result fetch(reader *self, uint64_t sequence)
{
    natsMsg_Destroy(self->message);
    qest_jetstream_result result =
        qest_jetstream_find(self->stream, self->key.text, sequence, &self->message);
    if (result != QEST_JETSTREAM_DONE)
        return result;
    qest_bytes from = qest_jetstream_bytes(self->message);
    self->sequence = natsMsg_GetSequence(self->message);
    self->least_index = qest_get_varint(&from);
    self->after = qest_get_varint(&from);
    self->last_seen = qest_get_varint(&from);
    self->rows = qest_get_bytes(&from);
    return from.damaged ? QEST_JETSTREAM_FAILED : QEST_JETSTREAM_DONE;
}

static qest_jetstream_result fetch_patiently(reader *self, uint64_t sequence)
{
    qest_jetstream_result result = fetch(self, sequence);
    for (unsigned tries = 1; result == QEST_JETSTREAM_ABSENT && tries < STALE_TRIES; tries++) {
        uv_sleep(STALE_PAUSE_MS * tries);
        result = fetch(self, sequence);
    }
    return result;
}

/* From a chunk in hand that ends before reading `wanted`, the last that does. Leaves its end in *seen. */
static uint64_t skip_ahead(reader *self, uint64_t wanted, uint64_t *seen)
{
    uint64_t low = self->sequence, high = 0;
    *seen = self->last_seen;
    qest_jetstream_last(self->stream, &high);
    while (low + 1 < high) {
        uint64_t middle = low + (high - low) / 2;
        if (fetch(self, middle) == QEST_JETSTREAM_DONE && self->last_seen < wanted) {
            low = self->sequence;
            *seen = self->last_seen;
        } else {
            high = middle;
        }
    }
    return low;
}

/* From the first chunk, which is in hand. */
static bool search_stored(reader *self, uint64_t wanted, uint64_t saved_seen, qest_history_search *search)
{
    uint64_t first = self->sequence, seen = 0;
    bool skipped = self->last_seen < wanted;
    qest_jetstream_result result =
        skipped ? fetch(self, skip_ahead(self, wanted, &seen) + 1) : QEST_JETSTREAM_DONE;
    while (result != QEST_JETSTREAM_FAILED) {
        if (result == QEST_JETSTREAM_ABSENT && seen >= saved_seen)
            return true;
        if (skipped && (result == QEST_JETSTREAM_ABSENT || self->after > seen)) {
            skipped = false;
            result = fetch(self, first);
            continue;
        }
        if (result == QEST_JETSTREAM_ABSENT)
            return false;
        if (self->last_seen >= wanted &&
            !qest_chunk_search(self->rows.at, qest_bytes_left(&self->rows), search))
            return false;
        if (search->full || search->passed)
            return true;
        seen = self->last_seen > seen ? self->last_seen : seen;
        result = (seen < saved_seen ? fetch_patiently : fetch)(self, self->sequence + 1);
    }
    return false;
}

static bool search_history(qest_store *store, const qest_entry *entry, qest_history_search *search,
                           uint64_t *oldest, qest_error *error)
{
    const qest_shard *shard = (qest_shard *)store;
    const qest_shard_history *history = qest_shard_history_of(entry);
    /* So that a page fits in one message, even if the widest row takes it past this. */
    search->most_bytes = QEST_JETSTREAM_MESSAGE / 2;
    const qest_history_range *range = &search->range;
    uint64_t wanted = range->after.seen > range->from_index ? range->after.seen : range->from_index;
    bool reaches_back = wanted <= history->saved_seen;
    reader stored = {&shard->partition->cluster->history, .key = key_of(entry)};
    /* If it has none, they have all expired. */
    qest_jetstream_result first =
        history->saved_seen ? (reaches_back ? fetch_patiently : fetch)(&stored, 1) : QEST_JETSTREAM_ABSENT;
    uint64_t found = stored.least_index;
    bool sound = first == QEST_JETSTREAM_DONE
                     ? !reaches_back || search_stored(&stored, wanted, history->saved_seen, search)
                     : first == QEST_JETSTREAM_ABSENT;
    natsMsg_Destroy(stored.message);
    qest_chunk *chunks = qest_chunk_reverse(history->unsaved);
    qest_chunk_search_list(chunks, search, &found);
    qest_chunk_reverse(chunks);
    *oldest = found ? found : *oldest;
    return sound || qest_fail(error, "the history cannot be read from JetStream now");
}

const qest_store qest_shard_store = {record, applied, touch, search_history};
