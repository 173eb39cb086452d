#include "backend/chunk.h"

#include <stdlib.h>

/* A row starts with a byte of these. The low three bits are its kind and its status. */
enum { NEW_PLACE = 8, NEW_PACE = 16, NEW_READINGS = 32 };

enum { FULL_CHUNK = 60 << 10, SEAL_ROOM = 8 };

static size_t row_bound(const qest_row *row)
{
    return 1 + 5 * QEST_VARINT_MOST + qest_row_size(row->states, row->channels) - sizeof *row + SEAL_ROOM;
}

static qest_chunk *make_room(qest_chunk **newest, const qest_row *row)
{
    qest_chunk *chunk = *newest;
    bool fresh = !chunk || chunk->size >= FULL_CHUNK;
    size_t size = fresh ? 0 : chunk->size,
           capacity = size + (size < 4096 ? 3 * size : size) + 2 * row_bound(row);
    qest_chunk *grown = realloc(fresh ? NULL : chunk, sizeof *chunk + capacity);
    if (!grown)
        return NULL;
    if (fresh)
        *grown = (qest_chunk){.earlier = chunk, .span = {UINT64_MAX, 0, INT64_MAX, INT64_MIN}};
    grown->capacity = capacity;
    return *newest = grown;
}

static bool same_bytes(const uint8_t *stored, size_t count, const double *values)
{
    uint8_t word[sizeof(double)];
    for (size_t i = 0; i < count; i++)
        if (qest_put_doubles(word, 1, values + i), memcmp(word, stored + i * sizeof word, sizeof word) != 0)
            return false;
    return true;
}

static inline __attribute__((always_inline)) size_t put_row(qest_chunk *chunk, const qest_row *row, size_t n,
                                                            size_t channels)
{
    qest_chunk_track *track = &chunk->tracks[row->kind];
    uint8_t *start = chunk->bytes + chunk->size, *at = start + 1;
    unsigned flags = row->kind | row->status << 1;
    if (row->index != track->index + 1 || row->lag != track->lag || n != track->states ||
        channels != track->channels) {
        flags |= NEW_PLACE;
        at = qest_put_varint(qest_put_varint(at, row->index), row->lag);
        at = qest_put_varint(qest_put_varint(at, n), channels);
        *track = (qest_chunk_track){.time = track->time,
                                    .pace = track->pace,
                                    .lag = row->lag,
                                    .states = (uint8_t)n,
                                    .channels = (uint8_t)channels};
    }
    uint64_t pace = (uint64_t)row->time - track->time;
    if (pace != track->pace) {
        flags |= NEW_PACE;
        at = qest_put_change(at, pace - track->pace);
    }
    track->index = row->index;
    track->time = (uint64_t)row->time;
    track->pace = pace;
    at = qest_put_doubles(at, n, row->values);
    for (size_t i = 0; i < n; i++)
        at = qest_put_doubles(at, i + 1, row->values + n + i * n);
    const double *readings = row->values + n + n * n;
    if (!track->readings || !same_bytes(chunk->bytes + track->readings, channels, readings)) {
        flags |= NEW_READINGS;
        track->readings = (size_t)(at - chunk->bytes);
        at = qest_put_doubles(at, channels, readings);
    }
    *start = (uint8_t)flags;
    chunk->size += (size_t)(at - start);
    return (size_t)(at - start);
}

size_t qest_chunk_add(qest_chunk **newest, const qest_row *row)
{
    qest_chunk *chunk = *newest;
    if ((!chunk || chunk->capacity - chunk->size < row_bound(row) || chunk->size >= FULL_CHUNK) &&
        !(chunk = make_room(newest, row)))
        return 0;
    qest_chunk_span *span = &chunk->span;
    span->least_index = row->index < span->least_index ? row->index : span->least_index;
    span->last_seen = row->index + row->lag;
    span->least_time = row->time < span->least_time ? row->time : span->least_time;
    span->greatest_time = row->time > span->greatest_time ? row->time : span->greatest_time;
    return row->states == 1 && row->channels == 1 ? put_row(chunk, row, 1, 1)
                                                  : put_row(chunk, row, row->states, row->channels);
}

qest_chunk *qest_chunk_reverse(qest_chunk *list)
{
    qest_chunk *reversed = NULL;
    for (qest_chunk *next; list; list = next) {
        next = list->earlier;
        list->earlier = reversed;
        reversed = list;
    }
    return reversed;
}

void qest_chunk_free_list(qest_chunk *list)
{
    for (qest_chunk *next; list; list = next) {
        next = list->earlier;
        free(list);
    }
}

static void get_values(qest_bytes from, const uint8_t *readings, qest_row *row)
{
    size_t n = row->states;
    double *P = row->values + n;
    qest_get_doubles(&from, n, row->values);
    for (size_t i = 0; i < n; i++) {
        qest_get_doubles(&from, i + 1, P + i * n);
        for (size_t j = 0; j < i; j++)
            P[j * n + i] = P[i * n + j];
    }
    qest_get_doubles(&(qest_bytes){readings, from.end, false}, row->channels, P + n * n);
}

bool qest_chunk_search(const uint8_t *bytes, size_t size, qest_history_search *search)
{
    qest_bytes from = {bytes, bytes + size, false};
    qest_chunk_track tracks[2] = {0};
    bool after_filtered = false;
    while (qest_bytes_left(&from) && !search->full && !search->passed) {
        unsigned flags = *from.at++;
        qest_chunk_track *track = &tracks[flags & 1];
        track->index++;
        if (flags & NEW_PLACE) {
            track->index = qest_get_at_most(&from, INT64_MAX);
            track->lag = (uint32_t)qest_get_at_most(&from, UINT32_MAX);
            track->states = (uint8_t)qest_get_at_most(&from, QEST_MAX_STATES);
            track->channels = (uint8_t)qest_get_at_most(&from, QEST_MAX_CHANNELS);
            track->readings = 0;
        }
        track->pace += flags & NEW_PACE ? qest_get_change(&from) : 0;
        track->time += track->pace;
        size_t n = track->states;
        qest_bytes values = from;
        qest_get_span(&from, (n + n * (n + 1) / 2) * sizeof(double));
        if (flags & NEW_READINGS) {
            track->readings = (size_t)(from.at - bytes);
            qest_get_span(&from, track->channels * sizeof(double));
        }
        qest_row head = {.index = track->index,
                         .time = (int64_t)track->time,
                         .lag = track->lag,
                         .kind = flags & 1,
                         .status = flags >> 1 & 3,
                         .states = track->states,
                         .channels = track->channels};
        if (from.damaged || !track->readings || head.status > QEST_OUTLIER || flags >= 2 * NEW_READINGS)
            return false;
        /* The first smoothed row after a reading is of the oldest index that can still be published. */
        if (head.index > search->range.to_index)
            search->passed = (head.kind == QEST_SMOOTHED && after_filtered) ||
                             head.index - search->range.to_index > QEST_MAX_LAG;
        after_filtered = head.kind == QEST_FILTERED;
        qest_row *row = qest_history_offer(search, &head);
        if (row)
            get_values(values, bytes + track->readings, row);
    }
    return true;
}

void qest_chunk_search_list(const qest_chunk *oldest_first, qest_history_search *search, uint64_t *oldest)
{
    for (const qest_chunk *chunk = oldest_first; chunk; chunk = chunk->earlier) {
        *oldest = *oldest ? *oldest : chunk->span.least_index;
        if (chunk->span.last_seen >= search->range.after.seen &&
            chunk->span.last_seen >= search->range.from_index)
            qest_chunk_search(chunk->bytes, chunk->size, search);
    }
}
