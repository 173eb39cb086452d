#include "backend/sqlite/dirty.h"

#include "core/array.h"
#include "engine/stream/name.h"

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

void qest_dirty_init(qest_dirty_set *dirty, atomic_uint_least64_t *last_id)
{
    *dirty = (qest_dirty_set){.last_id = last_id};
    qest_list_init(&dirty->waiting);
    qest_list_init(&dirty->due);
}

static void free_unsaved(qest_unsaved *unsaved)
{
    qest_stored_of(unsaved->entry)->unsaved = NULL;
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

void qest_dirty_free(qest_dirty_set *dirty)
{
    for (qest_unsaved *unsaved; (unsaved = pop(&dirty->waiting)) || (unsaved = pop(&dirty->due));)
        free_unsaved(unsaved);
    free_piece(&dirty->piece);
    free(dirty->deleted);
}

static qest_unsaved *mark_dirty(qest_dirty_set *dirty, qest_entry *entry, int64_t heard)
{
    qest_stored *stored = qest_stored_of(entry);
    qest_unsaved *unsaved = stored->unsaved = malloc(sizeof *unsaved);
    if (!unsaved)
        return NULL;
    *unsaved = (qest_unsaved){.heard = heard, .entry = entry, .is_new = stored->id == 0};
    qest_list_init(&unsaved->link);
    qest_list_append(&dirty->waiting, &unsaved->link);
    if (unsaved->is_new) {
        stored->id = atomic_fetch_add(dirty->last_id, 1) + 1;
        stored->born = heard;
    }
    return unsaved;
}

bool qest_dirty_touch(qest_dirty_set *dirty, qest_entry *entry)
{
    return qest_stored_of(entry)->unsaved || mark_dirty(dirty, entry, entry->heard);
}

static bool record_deletion(qest_dirty_set *dirty, qest_entry *entry)
{
    qest_stored *stored = qest_stored_of(entry);
    if (stored->id && !(stored->unsaved && stored->unsaved->is_new)) {
        if (!qest_array_reserve(dirty->deleted, dirty->deleted_capacity, dirty->deleted_count + 1))
            return false;
        dirty->deleted[dirty->deleted_count++] = stored->id;
    }
    if (stored->unsaved)
        free_unsaved(stored->unsaved);
    stored->unsaved = NULL;
    stored->id = 0;
    return true;
}

/* Rows name their streams by tag, but a worker may not read the table, so it looks among the work's own
 * entries. Each stream's rows follow one of its readings, mostly the next one along. */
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
    const qest_unsaved *far = qest_stored_of(work->entries[at + 2 * AHEAD])->unsaved,
                       *near = qest_stored_of(work->entries[at + AHEAD])->unsaved;
    if (at + 3 * AHEAD < work->count)
        __builtin_prefetch(qest_stored_of(work->entries[at + 3 * AHEAD])->unsaved, 1);
    if (far && far->newest)
        qest_chunk_prefetch_head(far->newest);
    if (near && near->newest)
        qest_chunk_prefetch_end(near->newest);
}

size_t qest_dirty_record(qest_dirty_set *dirty, const qest_work *work)
{
    const qest_batch *batch = work->batch;
    size_t bytes = 0, at = 0;
    for (size_t i = 0; i < work->count; i++) {
        qest_entry *entry = work->entries[i];
        qest_stored *stored = qest_stored_of(entry);
        if (batch->action == QEST_DELETE) {
            if (!record_deletion(dirty, entry))
                return SIZE_MAX;
            continue;
        }
        if (!stored->unsaved) {
            if (!stored->id && (batch->action != QEST_READINGS || work->outcomes[i].verdict != QEST_ACCEPTED))
                continue;
            if (!mark_dirty(dirty, entry, batch->arrival))
                return SIZE_MAX;
            bytes += qest_stream_save_bound(entry->stream) / SNAPSHOT_DISCOUNT;
        }
        stored->unsaved->heard = batch->arrival;
    }
    for (const qest_row *row = NULL; (row = qest_rows_next(work->rows, row));) {
        size_t added =
            qest_chunk_add(&qest_stored_of(entry_tagged(work, row->tag, &at))->unsaved->newest, row);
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
    const qest_stored *stored = qest_stored_of(entry);
    uint8_t *start =
        qest_buffer_reserve(&piece->blobs, qest_stream_save_bound(entry->stream) + QEST_MAX_NAME + 64);
    if (!start || !qest_array_reserve(piece->streams, piece->capacity, piece->count + 1))
        return 0;
    uint8_t *at = qest_put_bytes(start, entry->indexed.size, entry->name);
    at = qest_put_word(qest_put_word(at, (uint64_t)stored->born), (uint64_t)unsaved->heard);
    at = qest_stream_save(entry->stream, qest_put_varint(at, position));
    size_t bytes = (size_t)(at - start);
    qest_saved *saved = &piece->streams[piece->count++];
    *saved = (qest_saved){stored->id, unsaved->is_new, piece->blobs.end,
                          bytes,      unsaved->heard,  qest_chunk_reverse(unsaved->newest)};
    unsaved->newest = NULL;
    piece->blobs.end += bytes + sizeof(uint64_t);
    for (const qest_chunk *chunk = saved->chunks; chunk; chunk = chunk->earlier)
        bytes += chunk->size;
    return bytes;
}

bool qest_dirty_cut(qest_dirty_set *dirty, bool new_round, uint64_t position)
{
    qest_piece *piece = &dirty->piece;
    free_piece(piece);
    if (new_round)
        qest_list_take(&dirty->due, &dirty->waiting);
    piece->deleted = dirty->deleted;
    piece->deleted_count = dirty->deleted_count;
    dirty->deleted = NULL;
    dirty->deleted_count = dirty->deleted_capacity = 0;

    qest_unsaved *unsaved;
    for (size_t bytes = 0; bytes < PIECE_BYTES && (unsaved = pop(&dirty->due));) {
        size_t added = save(piece, unsaved, position);
        free_unsaved(unsaved);
        if (added == 0)
            return false;
        bytes += added;
    }
    return true;
}

void qest_dirty_search(qest_dirty_set *dirty, const qest_entry *entry, qest_history_search *search,
                       uint64_t *oldest)
{
    const qest_stored *stored = qest_stored_of(entry);
    for (size_t i = 0; i < dirty->piece.count; i++)
        if (dirty->piece.streams[i].id == stored->id)
            qest_chunk_search_list(dirty->piece.streams[i].chunks, search, oldest);
    if (!stored->unsaved)
        return;
    qest_chunk *chunks = qest_chunk_reverse(stored->unsaved->newest);
    qest_chunk_search_list(chunks, search, oldest);
    qest_chunk_reverse(chunks);
}

qest_entry *qest_dirty_restore(qest_table *table, uint64_t id, qest_bytes blob, bool *stale,
                               qest_error *error)
{
    if (!blob.at)
        blob = (qest_bytes){.damaged = true};
    qest_saved_stream saved = {.name = qest_get_bytes(&blob)};
    saved.created = (int64_t)qest_get_word(&blob);
    saved.heard = (int64_t)qest_get_word(&blob);
    uint64_t position = qest_get_varint(&blob);
    saved.snapshot = blob;
    if (blob.damaged || saved.created == 0 || id == 0) {
        qest_error_set(error, NULL, "a stream's snapshot makes no sense");
        return NULL;
    }
    qest_entry *entry = qest_table_restore(table, &saved, stale, error);
    if (entry)
        *qest_stored_of(entry) = (qest_stored){.id = id, .born = saved.created, .position = position};
    return entry;
}
