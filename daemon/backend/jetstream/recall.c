/* Searches a stream's history in JetStream.
 *
 * Read from the start, its chunks leave no hole, though they overlap where two workers both stored. Such a
 * repeat can mislead a bisection, so a search that has skipped ahead checks that each chunk joins the last.
 */
#include "backend/jetstream/shard.h"

/* A replica may not have the latest chunks yet. */
enum { STALE_TRIES = 4, STALE_PAUSE_MS = 25 };

typedef struct {
    const qest_jet_stream *stream;
    qest_history_key key;

    /* The chunk in hand, which follows on from reading `after`. */
    natsMsg *message;
    uint64_t sequence, least_index, after, last_seen;
    qest_bytes rows;
} reader;

/* Takes in hand the first chunk from a sequence number on. */
static qest_jet_result fetch(reader *self, uint64_t sequence)
{
    natsMsg_Destroy(self->message);
    qest_jet_result result = qest_jet_find(self->stream, self->key.text, sequence, &self->message);
    if (result != QEST_JET_DONE)
        return result;
    qest_bytes from = qest_jet_bytes(self->message);
    self->sequence = natsMsg_GetSequence(self->message);
    self->least_index = qest_get_varint(&from);
    self->after = qest_get_varint(&from);
    self->last_seen = qest_get_varint(&from);
    self->rows = qest_get_bytes(&from);
    return from.damaged ? QEST_JET_FAILED : QEST_JET_DONE;
}

static qest_jet_result fetch_patiently(reader *self, uint64_t sequence)
{
    qest_jet_result result = fetch(self, sequence);
    for (unsigned tries = 1; result == QEST_JET_ABSENT && tries < STALE_TRIES; tries++) {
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
    qest_jet_last(self->stream, &high);
    while (low + 1 < high) {
        uint64_t middle = low + (high - low) / 2;
        if (fetch(self, middle) == QEST_JET_DONE && self->last_seen < wanted) {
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
    qest_jet_result result = skipped ? fetch(self, skip_ahead(self, wanted, &seen) + 1) : QEST_JET_DONE;
    while (result != QEST_JET_FAILED) {
        if (result == QEST_JET_ABSENT && seen >= saved_seen)
            return true;
        if (skipped && (result == QEST_JET_ABSENT || self->after > seen)) {
            skipped = false;
            result = fetch(self, first);
            continue;
        }
        if (result == QEST_JET_ABSENT)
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

bool qest_shard_search(const qest_shard *shard, qest_resident *resident, qest_history_search *search,
                       uint64_t *oldest)
{
    const qest_history_range *range = &search->range;
    uint64_t wanted = range->after.seen > range->from_index ? range->after.seen : range->from_index;
    bool reaches_back = wanted <= resident->saved_seen;
    reader stored = {&shard->partition->cluster->history, .key = qest_resident_key(resident)};
    /* If it has none, they have all expired. */
    qest_jet_result first =
        resident->saved_seen ? (reaches_back ? fetch_patiently : fetch)(&stored, 1) : QEST_JET_ABSENT;
    uint64_t found = stored.least_index;
    bool sound = first == QEST_JET_DONE
                     ? !reaches_back || search_stored(&stored, wanted, resident->saved_seen, search)
                     : first == QEST_JET_ABSENT;
    natsMsg_Destroy(stored.message);
    qest_chunk *chunks = qest_chunk_reverse(resident->unsaved);
    qest_chunk_search_list(chunks, search, &found);
    qest_chunk_reverse(chunks);
    *oldest = found ? found : *oldest;
    return sound;
}
