/* A run of one stream's rows, packed for its history. docs/storage.md gives the format. */
#ifndef QEST_CHUNK_H
#define QEST_CHUNK_H

#include "core/history.h"
#include "engine/stream/bytes.h"

/* The last row of one kind, against which the next is written. */
typedef struct {
    uint64_t index, time, pace;
    uint32_t lag;
    uint8_t states, channels;
    size_t readings; /* where its readings lie in the chunk, or 0 */
} qest_chunk_track;

/* What a chunk covers, for finding it. */
typedef struct {
    uint64_t least_index, last_seen;
    int64_t least_time, greatest_time;
} qest_chunk_span;

typedef struct qest_chunk qest_chunk;
struct qest_chunk {
    qest_chunk *earlier;
    size_t size, capacity;
    qest_chunk_span span;
    qest_chunk_track tracks[2];
    uint8_t bytes[];
};

/* Adds a row, without its detail, to the newest of a list of chunks, or to a new one. The list's head may
 * move. Returns the bytes added, or 0 if memory is short. Each chunk keeps 8 bytes of room past its end. */
size_t qest_chunk_add(qest_chunk **newest, const qest_row *row);

static inline __attribute__((always_inline)) void qest_chunk_prefetch_head(const qest_chunk *chunk)
{
    __builtin_prefetch(chunk, 1);
    __builtin_prefetch(chunk->tracks + 1, 1);
    __builtin_prefetch(chunk->bytes - 1, 1);
}

/* The latest rows, against which the next are written, and the room after them. */
static inline __attribute__((always_inline)) void qest_chunk_prefetch_end(const qest_chunk *chunk)
{
    enum { REACH = 56 }; /* bytes; a reading's two rows, with one state */
    const uint8_t *end = chunk->bytes + chunk->size;
    __builtin_prefetch(end - REACH, 0);
    __builtin_prefetch(end, 1);
    if (chunk->capacity - chunk->size > REACH)
        __builtin_prefetch(end + REACH, 1);
}

/* Reverses a list. In one that is oldest first, `earlier` leads to the later chunk. */
qest_chunk *qest_chunk_reverse(qest_chunk *list);
void qest_chunk_free_list(qest_chunk *list);

/* Adds a chunk's rows that the search wants to it. False if the chunk is damaged. */
bool qest_chunk_search(const uint8_t *bytes, size_t size, qest_history_search *search);

/* The same for a list in memory. Sets *oldest to its least index, if that is 0. */
void qest_chunk_search_list(const qest_chunk *oldest_first, qest_history_search *search, uint64_t *oldest);

#endif
