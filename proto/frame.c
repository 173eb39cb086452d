#include "proto/frame.h"

#include <stdlib.h>
#include <string.h>

/* A batch of short names needs about 15 times its wire size, most of it protobuf-c's own bookkeeping. */
enum { ARENA_FLOOR = 64 << 10, ARENA_FIRST_FACTOR = 2, ARENA_MOST_FACTOR = 32, ARENA_ALIGNMENT = 16 };

uint8_t *qest_buffer_reserve(qest_buffer *buffer, size_t size)
{
    size_t held = qest_buffer_size(buffer);
    if (held == 0)
        buffer->start = buffer->end = 0;
    if (buffer->bytes && buffer->capacity - buffer->end >= size)
        return buffer->bytes + buffer->end;
    /* Sliding only when that frees as much as it moves keeps the cost per byte constant. */
    if (buffer->bytes && buffer->start >= held) {
        memmove(buffer->bytes, buffer->bytes + buffer->start, held);
        buffer->start = 0;
        buffer->end = held;
    }
    if (!buffer->bytes || buffer->capacity - buffer->end < size) {
        size_t capacity = buffer->capacity + buffer->capacity / 2 + 256;
        if (capacity < buffer->end + size)
            capacity = buffer->end + size;
        uint8_t *bytes = realloc(buffer->bytes, capacity);
        if (!bytes)
            return NULL;
        buffer->bytes = bytes;
        buffer->capacity = capacity;
    }
    return buffer->bytes + buffer->end;
}

bool qest_buffer_append(qest_buffer *buffer, const void *bytes, size_t size)
{
    if (size == 0)
        return true;
    uint8_t *room = qest_buffer_reserve(buffer, size);
    if (!room)
        return false;
    memcpy(room, bytes, size);
    buffer->end += size;
    return true;
}

void qest_buffer_free(qest_buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (qest_buffer){0};
}

bool qest_frame_encode(qest_buffer *buffer, const ProtobufCMessage *message)
{
    size_t length = protobuf_c_message_get_packed_size(message);
    uint8_t *frame = length <= UINT32_MAX ? qest_buffer_reserve(buffer, QEST_FRAME_HEADER + length) : NULL;
    if (!frame)
        return false;
    for (int i = 0; i < QEST_FRAME_HEADER; i++)
        frame[i] = (uint8_t)(length >> (8 * (QEST_FRAME_HEADER - 1 - i)));
    buffer->end += QEST_FRAME_HEADER + protobuf_c_message_pack(message, frame + QEST_FRAME_HEADER);
    return true;
}

size_t qest_frame_length(const qest_buffer *buffer)
{
    size_t length = 0;
    if (qest_buffer_size(buffer) >= QEST_FRAME_HEADER)
        for (size_t i = 0; i < QEST_FRAME_HEADER; i++)
            length = length << 8 | buffer->bytes[buffer->start + i];
    return length;
}

static void *arena_take(void *context, size_t size)
{
    qest_decoder *decoder = context;
    if (size > decoder->capacity - decoder->used) {
        decoder->exhausted = true;
        return NULL;
    }
    void *block = decoder->arena + decoder->used;
    decoder->used += (size + ARENA_ALIGNMENT - 1) / ARENA_ALIGNMENT * ARENA_ALIGNMENT;
    return block;
}

static void arena_return(void *context, void *block)
{
    (void)context;
    (void)block;
}

static ProtobufCMessage *unpack(qest_decoder *decoder, size_t factor, const ProtobufCMessageDescriptor *type,
                                size_t length, const uint8_t *bytes)
{
    size_t capacity = (ARENA_FLOOR + factor * length) / ARENA_ALIGNMENT * ARENA_ALIGNMENT;
    if (decoder->capacity < capacity) {
        qest_decoder_free(decoder);
        decoder->arena = malloc(capacity);
        decoder->capacity = decoder->arena ? capacity : 0;
    }
    decoder->used = 0;
    decoder->exhausted = false;
    ProtobufCAllocator allocator = {arena_take, arena_return, decoder};
    return protobuf_c_message_unpack(type, &allocator, length, bytes);
}

qest_frame_result qest_frame_decode(qest_decoder *decoder, qest_buffer *buffer, size_t max_length,
                                    const ProtobufCMessageDescriptor *type, ProtobufCMessage **message)
{
    size_t length = qest_frame_length(buffer);
    if (length > max_length)
        return QEST_FRAME_TOO_LARGE;
    if (qest_buffer_size(buffer) < QEST_FRAME_HEADER + length)
        return QEST_FRAME_INCOMPLETE;
    const uint8_t *bytes = buffer->bytes + buffer->start + QEST_FRAME_HEADER;
    buffer->start += QEST_FRAME_HEADER + length;

    *message = unpack(decoder, ARENA_FIRST_FACTOR, type, length, bytes);
    if (!*message && decoder->exhausted)
        *message = unpack(decoder, ARENA_MOST_FACTOR, type, length, bytes);
    if (*message)
        return QEST_FRAME_MESSAGE;
    return decoder->exhausted ? QEST_FRAME_TOO_COSTLY : QEST_FRAME_MALFORMED;
}

void qest_decoder_free(qest_decoder *decoder)
{
    free(decoder->arena);
    *decoder = (qest_decoder){0};
}
