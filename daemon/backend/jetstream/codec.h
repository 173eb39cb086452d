/* What the daemons of a cluster write for each other. docs/cluster.md gives the formats. Running out of
 * memory here ends the daemon, whose partitions others then take. */
#ifndef QEST_CODEC_H
#define QEST_CODEC_H

#include "core/backend.h"
#include "core/log.h"
#include "engine/stream/name.h"
#include "proto/frame.h"

/* Room at a buffer's end, which the caller fills and then passes to qest_codec_done. */
static inline uint8_t *qest_codec_room(qest_buffer *buffer, size_t size)
{
    uint8_t *room = qest_buffer_reserve(buffer, size);
    if (!room)
        qest_exit_out_of_memory();
    return room;
}

static inline void qest_codec_done(qest_buffer *buffer, const uint8_t *end)
{
    buffer->end = (size_t)(end - buffer->bytes);
}

static inline void qest_codec_number(qest_buffer *buffer, uint64_t number)
{
    qest_codec_done(buffer, qest_put_varint(qest_codec_room(buffer, QEST_VARINT_MOST), number));
}

static inline void qest_codec_numbers(qest_buffer *buffer, size_t count, const uint64_t *numbers)
{
    for (size_t i = 0; i < count; i++)
        qest_codec_number(buffer, numbers[i]);
}

static inline void qest_codec_bytes(qest_buffer *buffer, size_t size, const void *bytes)
{
    qest_codec_done(buffer, qest_put_bytes(qest_codec_room(buffer, QEST_VARINT_MOST + size), size, bytes));
}

static inline qest_bytes qest_codec_contents(const qest_buffer *buffer)
{
    return (qest_bytes){buffer->bytes, buffer->bytes + buffer->end, false};
}

/* Marks the bytes damaged unless they hold a name, or a pattern. */
size_t qest_codec_get_name(qest_bytes *from, char name[QEST_MAX_NAME + 1]);

/* A message of a partition's log is a run of records. */
typedef enum {
    QEST_RECORD_READINGS,
    QEST_RECORD_QUERY,
    QEST_RECORD_MODELS,
    QEST_RECORD_KIND_COUNT
} qest_record_kind;

typedef struct {
    uint64_t kind;    /* a qest_record_kind, unless the record is damaged */
    uint64_t version; /* of the models under which it was taken */
    int64_t arrival;
    uint8_t sender[QEST_PRODUCER_SIZE];
    uint64_t key; /* rises with each of the sender's records to this partition */
    qest_bytes body;
} qest_log_record;

void qest_codec_put_record(qest_buffer *buffer, const qest_log_record *record);
qest_log_record qest_codec_get_record(qest_bytes *from);

void qest_codec_put_query(qest_buffer *buffer, const qest_query *query);
qest_query qest_codec_get_query(qest_bytes *from, char name[QEST_MAX_NAME + 1]);

/* With its detail. */
void qest_codec_put_row(qest_buffer *buffer, const qest_row *row);

/* Appends the row, or marks the bytes damaged and returns NULL. */
qest_row *qest_codec_get_row(qest_bytes *from, qest_rows *rows);

void qest_codec_put_health(qest_buffer *buffer, const qest_health *health);
qest_health qest_codec_get_health(qest_bytes *from);

/* A stream's extras follow its health in a list: its step, then its noise. A daemon may know fewer or more of
 * them than another, so a query ends with how many its sender knows, and the answer says how many it has. */
enum { QEST_CODEC_EXTRAS = 2 };

/* How many extras the answer to a query is to have, from the bytes after the query. */
size_t qest_codec_get_extra_count(qest_bytes *from);
void qest_codec_put_extras(qest_buffer *buffer, size_t count, const qest_stream_summary *stream);
void qest_codec_get_extras(qest_bytes *from, size_t count, qest_stream_summary *stream);

#endif
