#include "backend/jetstream/codec.h"

size_t qest_codec_get_name(qest_bytes *from, char name[QEST_MAX_NAME + 1])
{
    qest_bytes bytes = qest_get_bytes(from);
    size_t size = qest_bytes_left(&bytes);
    from->damaged |= size == 0 || size > QEST_MAX_NAME || memchr(bytes.at, 0, size);
    size = from->damaged ? 0 : size;
    memcpy(name, bytes.at, size);
    name[size] = '\0';
    return size;
}

void qest_codec_put_record(qest_buffer *buffer, const qest_log_record *record)
{
    qest_codec_number(buffer, record->kind);
    qest_codec_number(buffer, record->version);
    qest_codec_number(buffer, (uint64_t)record->arrival);
    qest_codec_bytes(buffer, sizeof record->sender, record->sender);
    qest_codec_number(buffer, record->key);
    qest_codec_bytes(buffer, qest_bytes_left(&record->body), record->body.at);
}

qest_log_record qest_codec_get_record(qest_bytes *from)
{
    qest_log_record record = {.kind = qest_get_varint(from)};
    record.version = qest_get_varint(from);
    record.arrival = (int64_t)qest_get_varint(from);
    qest_bytes sender = qest_get_bytes(from);
    record.key = qest_get_varint(from);
    record.body = qest_get_bytes(from);
    from->damaged |= qest_bytes_left(&sender) != sizeof record.sender;
    if (!from->damaged)
        memcpy(record.sender, sender.at, sizeof record.sender);
    return record;
}

static void get_numbers(qest_bytes *from, size_t count, uint64_t *numbers)
{
    for (size_t i = 0; i < count; i++)
        numbers[i] = qest_get_varint(from);
}

enum { QUERY_NUMBERS = 13, HEALTH_NUMBERS = 10 };

void qest_codec_put_query(qest_buffer *buffer, const qest_query *query)
{
    const qest_history_range *range = &query->range;
    qest_codec_bytes(buffer, strlen(query->name), query->name);
    qest_codec_numbers(buffer, QUERY_NUMBERS,
                       (uint64_t[]){query->kind, query->action, (uint64_t)query->at, query->cursor,
                                    range->kinds, range->from_index, range->to_index,
                                    (uint64_t)range->from_time, (uint64_t)range->to_time, range->after.seen,
                                    range->after.kind, range->after.index, range->limit});
    if (query->kind == QEST_QUERY_LIST)
        qest_codec_number(buffer, QEST_CODEC_EXTRAS);
}

qest_query qest_codec_get_query(qest_bytes *from, char name[QEST_MAX_NAME + 1])
{
    uint64_t got[QUERY_NUMBERS];
    qest_codec_get_name(from, name);
    get_numbers(from, QUERY_NUMBERS, got);
    from->damaged |= got[0] > INT32_MAX || got[1] > INT32_MAX;
    return (qest_query){(qest_query_kind)got[0],
                        (qest_action)got[1],
                        name,
                        (int64_t)got[2],
                        got[3],
                        {(unsigned)got[4],
                         got[5],
                         got[6],
                         (int64_t)got[7],
                         (int64_t)got[8],
                         {got[9], (unsigned)got[10], got[11]},
                         got[12]}};
}

void qest_codec_put_health(qest_buffer *buffer, const qest_health *health)
{
    uint64_t fit = 0;
    memcpy(&fit, &health->fit, sizeof fit);
    qest_codec_numbers(buffer, HEALTH_NUMBERS,
                       (uint64_t[]){health->index, (uint64_t)health->time, health->missing, health->outliers,
                                    health->off_grid, health->clock_jumps, health->restarts, health->late,
                                    health->dropped, fit});
}

qest_health qest_codec_get_health(qest_bytes *from)
{
    uint64_t got[HEALTH_NUMBERS];
    get_numbers(from, HEALTH_NUMBERS, got);
    qest_health health = {got[0], (int64_t)got[1], got[2], got[3], got[4], got[5], got[6], got[7], got[8], 0};
    memcpy(&health.fit, &got[9], sizeof health.fit);
    return health;
}

size_t qest_codec_get_extra_count(qest_bytes *from)
{
    uint64_t known = qest_bytes_left(from) ? qest_get_varint(from) : 0;
    return known < QEST_CODEC_EXTRAS ? known : QEST_CODEC_EXTRAS;
}

void qest_codec_put_extras(qest_buffer *buffer, size_t count, const qest_stream_summary *stream)
{
    const double extras[QEST_CODEC_EXTRAS] = {stream->step, stream->noise};
    qest_codec_done(buffer, qest_put_doubles(qest_codec_room(buffer, sizeof extras), count, extras));
}

void qest_codec_get_extras(qest_bytes *from, size_t count, qest_stream_summary *stream)
{
    double extras[QEST_CODEC_EXTRAS] = {NAN, NAN};
    from->damaged |= count > QEST_CODEC_EXTRAS;
    if (!from->damaged)
        qest_get_doubles(from, count, extras);
    stream->step = extras[0];
    stream->noise = extras[1];
}

void qest_codec_put_row(qest_buffer *buffer, const qest_row *row)
{
    size_t count = (row->size - sizeof *row) / sizeof(double);
    uint8_t *at = qest_codec_room(buffer, row->size + (size_t)3 * QEST_VARINT_MOST);
    at = qest_put_varint(at, (uint64_t)row->kind | (uint64_t)row->status << 2);
    at = qest_put_varint(qest_put_varint(at, row->states), row->channels);
    at = qest_put_varint(qest_put_varint(at, row->index), row->lag);
    at = qest_put_varint(qest_put_word(at, (uint64_t)row->time), count);
    qest_codec_done(buffer, qest_put_doubles(at, count, row->values));
}

static bool has_sound_detail(const qest_row *row)
{
    size_t n = row->states, extra = (row->size - qest_row_size(n, row->channels)) / sizeof(double);
    const double *counts = qest_row_readings(row) + row->channels;
    return extra == 0 || (extra >= 2 && counts[0] >= 0 && counts[1] >= 0 &&
                          2 + counts[0] * (double)n + counts[1] * (double)(1 + n + n * n) == (double)extra);
}

qest_row *qest_codec_get_row(qest_bytes *from, qest_rows *rows)
{
    uint64_t flags = qest_get_at_most(from, QEST_PREDICTED | QEST_OUTLIER << 2);
    qest_row head = {.kind = flags & 3, .status = (uint8_t)(flags >> 2)};
    head.states = (uint8_t)qest_get_at_most(from, QEST_MAX_STATES);
    head.channels = (uint8_t)qest_get_at_most(from, QEST_MAX_CHANNELS);
    head.index = qest_get_varint(from);
    head.lag = (uint32_t)qest_get_at_most(from, UINT32_MAX);
    head.time = (int64_t)qest_get_word(from);
    size_t count = qest_get_at_most(from, qest_bytes_left(from) / sizeof(double));
    head.size = (uint32_t)(sizeof head + count * sizeof(double));
    from->damaged |= head.size < qest_row_size(head.states, head.channels) || head.kind > QEST_PREDICTED;
    if (from->damaged)
        return NULL;
    qest_row *row = qest_rows_add(rows, head.size);
    if (!row)
        qest_exit_out_of_memory();
    *row = head;
    qest_get_doubles(from, count, row->values);
    from->damaged |= !has_sound_detail(row);
    rows->used -= from->damaged ? head.size : 0;
    return from->damaged ? NULL : row;
}
