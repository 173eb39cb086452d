#include "backend/sqlite/ledger.h"

#include "engine/stream/name.h"
#include "engine/stream/snapshot.h"

#include <stdlib.h>

enum { PIECE_BYTES = 1 << 20 };

#define AHEAD ((size_t)6) /* readings between the stages of prefetching */

/* A round costs a snapshot for each stream in it, so it waits for history in proportion to those. */
enum { SNAPSHOT_DISCOUNT = 16 };

struct qest_unsaved {
    qest_chunk *newest;
    int64_t heard;
    qest_entry *entry;
    qest_list link;
    bool is_new;
};

void qest_ledger_init(qest_ledger *ledger, atomic_uint_least64_t *last_id)
{
    *ledger = (qest_ledger){.last_id = last_id};
    qest_list_init(&ledger->waiting);
    qest_list_init(&ledger->due);
}

static void free_unsaved(qest_unsaved *unsaved)
{
    unsaved->entry->unsaved = NULL;
    qest_list_remove(&unsaved->link);
    qest_chunk_free_list(unsaved->newest);
    free(unsaved);
}

static qest_unsaved *pop(qest_list *list)
{
    qest_list *link = qest_list_pop(list);
    return link ? qest_owner_of(link, qest_unsaved, link) : NULL;
}

static void free_piece(qest_piece *piece)
{
    for (size_t i = 0; i < piece->count; i++)
        qest_chunk_free_list(piece->streams[i].chunks);
    qest_buffer_free(&piece->blobs);
    free(piece->streams);
    free(piece->deleted);
    *piece = (qest_piece){0};
}

void qest_ledger_free(qest_ledger *ledger)
{
    for (qest_unsaved *unsaved; (unsaved = pop(&ledger->waiting)) || (unsaved = pop(&ledger->due));)
        free_unsaved(unsaved);
    free_piece(&ledger->piece);
    free(ledger->deleted);
}

static qest_unsaved *open_account(qest_ledger *ledger, qest_entry *entry, int64_t heard)
{
    qest_unsaved *unsaved = entry->unsaved = malloc(sizeof *unsaved);
    if (!unsaved)
        return NULL;
    *unsaved = (qest_unsaved){.heard = heard, .entry = entry, .is_new = entry->id == 0};
    qest_list_init(&unsaved->link);
    qest_list_append(&ledger->waiting, &unsaved->link);
    if (unsaved->is_new) {
        entry->id = atomic_fetch_add(ledger->last_id, 1) + 1;
        entry->born = heard;
    }
    return unsaved;
}

bool qest_ledger_touch(qest_ledger *ledger, qest_entry *entry)
{
    return entry->unsaved || open_account(ledger, entry, entry->heard);
}

static bool record_deletion(qest_ledger *ledger, qest_entry *entry)
{
    if (entry->id && !(entry->unsaved && entry->unsaved->is_new)) {
        if (!qest_array_reserve(ledger->deleted, ledger->deleted_capacity, ledger->deleted_count + 1))
            return false;
        ledger->deleted[ledger->deleted_count++] = entry->id;
    }
    if (entry->unsaved)
        free_unsaved(entry->unsaved);
    entry->unsaved = NULL;
    entry->id = 0;
    return true;
}

/* Rows name their streams by tag, and the registry is the loop's. Each stream's rows follow one of its
 * readings, mostly the next one along. */
static qest_entry *entry_tagged(const qest_work *work, uint32_t tag, size_t *at)
{
    while (work->entries[*at]->tag != tag)
        *at = *at + 1 < work->count ? *at + 1 : 0;
    return work->entries[*at];
}

/* Each link from an entry to the end of its chunk is likely out of cache, so each is asked for in its turn.
 * GCC drops a call that only prefetches, unless it is inlined first. */
static inline __attribute__((always_inline)) void prefetch_chunks(const qest_work *work, size_t at)
{
    if (at + 2 * AHEAD >= work->count)
        return;
    const qest_unsaved *far = work->entries[at + 2 * AHEAD]->unsaved,
                       *near = work->entries[at + AHEAD]->unsaved;
    if (at + 3 * AHEAD < work->count)
        __builtin_prefetch(work->entries[at + 3 * AHEAD]->unsaved, 1);
    if (far && far->newest)
        qest_chunk_prefetch_head(far->newest);
    if (near && near->newest)
        qest_chunk_prefetch_end(near->newest);
}

size_t qest_ledger_record(qest_ledger *ledger, const qest_work *work)
{
    const qest_batch *batch = work->batch;
    size_t bytes = 0, at = 0;
    for (size_t i = 0; i < work->count; i++) {
        qest_entry *entry = work->entries[i];
        if (batch->action == QEST_DELETE) {
            if (!record_deletion(ledger, entry))
                return SIZE_MAX;
            continue;
        }
        if (!entry->unsaved) {
            if (!entry->id && (batch->action != QEST_READINGS || work->outcomes[i].verdict != QEST_ACCEPTED))
                continue;
            if (!open_account(ledger, entry, batch->arrival))
                return SIZE_MAX;
            bytes += qest_stream_save_bound(entry->stream) / SNAPSHOT_DISCOUNT;
        }
        entry->unsaved->heard = batch->arrival;
    }
    for (const qest_row *row = NULL; (row = qest_rows_next(work->rows, row));) {
        size_t added = qest_chunk_add(&entry_tagged(work, row->tag, &at)->unsaved->newest, row);
        if (row->kind == QEST_FILTERED)
            prefetch_chunks(work, at);
        if (added == 0)
            return SIZE_MAX;
        bytes += added;
    }
    return bytes;
}

/* Returns the bytes that it adds to the piece, or 0. */
static size_t save(qest_piece *piece, qest_unsaved *unsaved, uint64_t position)
{
    const qest_entry *entry = unsaved->entry;
    uint8_t *start =
        qest_buffer_reserve(&piece->blobs, qest_stream_save_bound(entry->stream) + QEST_MAX_NAME + 64);
    if (!start || !qest_array_reserve(piece->streams, piece->capacity, piece->count + 1))
        return 0;
    uint8_t *at = qest_put_bytes(start, entry->indexed.size, entry->name);
    at = qest_put_word(qest_put_word(at, (uint64_t)entry->born), (uint64_t)unsaved->heard);
    at = qest_stream_save(entry->stream, qest_put_varint(at, position));
    size_t bytes = (size_t)(at - start);
    qest_saved *saved = &piece->streams[piece->count++];
    *saved = (qest_saved){entry->id, unsaved->is_new, piece->blobs.end,
                          bytes,     unsaved->heard,  qest_chunk_reverse(unsaved->newest)};
    unsaved->newest = NULL;
    piece->blobs.end += bytes + sizeof(uint64_t);
    for (const qest_chunk *chunk = saved->chunks; chunk; chunk = chunk->earlier)
        bytes += chunk->size;
    return bytes;
}

bool qest_ledger_cut(qest_ledger *ledger, bool new_round, uint64_t position)
{
    qest_piece *piece = &ledger->piece;
    free_piece(piece);
    if (new_round)
        qest_list_take(&ledger->due, &ledger->waiting);
    piece->deleted = ledger->deleted;
    piece->deleted_count = ledger->deleted_count;
    ledger->deleted = NULL;
    ledger->deleted_count = ledger->deleted_capacity = 0;

    qest_unsaved *unsaved;
    for (size_t bytes = 0; bytes < PIECE_BYTES && (unsaved = pop(&ledger->due));) {
        size_t added = save(piece, unsaved, position);
        free_unsaved(unsaved);
        if (added == 0)
            return false;
        bytes += added;
    }
    return true;
}

void qest_ledger_search(qest_ledger *ledger, const qest_entry *entry, qest_history_search *search,
                        uint64_t *oldest)
{
    for (size_t i = 0; i < ledger->piece.count; i++)
        if (ledger->piece.streams[i].id == entry->id)
            qest_chunk_search_list(ledger->piece.streams[i].chunks, search, oldest);
    if (!entry->unsaved)
        return;
    qest_chunk *chunks = qest_chunk_reverse(entry->unsaved->newest);
    qest_chunk_search_list(chunks, search, oldest);
    qest_chunk_reverse(chunks);
}

qest_entry *qest_ledger_restore(qest_core *core, qest_engine *engine, uint64_t id, qest_bytes blob,
                                bool *stale, qest_error *error)
{
    if (!blob.at)
        blob = (qest_bytes){.damaged = true};
    qest_bytes name = qest_get_bytes(&blob);
    int64_t born = (int64_t)qest_get_word(&blob), heard = (int64_t)qest_get_word(&blob);
    uint64_t position = qest_get_varint(&blob);
    if (blob.damaged || born == 0 || id == 0 ||
        qest_name_fault((const char *)name.at, qest_bytes_left(&name))) {
        qest_error_set(error, NULL, "a stream's snapshot makes no sense");
        return NULL;
    }
    qest_entry *entry = qest_entry_acquire(core, (const char *)name.at, qest_bytes_left(&name));
    bool twice = entry && entry->stream,
         made = entry && !twice && qest_registry_create(core, entry) == QEST_ACCEPTED;
    qest_restoration result =
        made ? qest_stream_restore(engine, entry->stream, blob.at, qest_bytes_left(&blob))
             : QEST_RESTORE_DAMAGED;
    if (result != QEST_RESTORE_DAMAGED) {
        entry->id = id;
        entry->created = entry->born = born;
        entry->heard = heard;
        entry->position = position;
        *stale = result == QEST_RESTORED_COUNTS;
    } else if (made || twice) {
        qest_error_set(error, NULL, "the snapshot of stream '%s' makes no sense", entry->name);
    } else {
        qest_error_set(error, NULL, "out of memory");
    }
    if (entry)
        qest_entry_release(core, entry);
    return result == QEST_RESTORE_DAMAGED ? NULL : entry;
}
