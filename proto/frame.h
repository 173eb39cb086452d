/* Frames: a 4-byte big-endian length, then a protobuf message. Bytes in, messages out; no I/O. */
#ifndef QEST_FRAME_H
#define QEST_FRAME_H

#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>

enum {
    QEST_PROTOCOL_VERSION = 1,
    QEST_FRAME_HEADER = 4,
    QEST_MAX_RESPONSE = 64 << 20, /* bytes; the daemon sends no larger frame */
    QEST_PRODUCER_SIZE = 16,
};

/* Bytes that are added at the end and taken from the front. Starts zeroed. */
typedef struct {
    uint8_t *bytes;
    size_t start, end, capacity;
} qest_buffer;

static inline size_t qest_buffer_size(const qest_buffer *buffer)
{
    return buffer->end - buffer->start;
}

/* Room for `size` more bytes, or NULL if memory is short. The caller advances `end` by what it writes. */
uint8_t *qest_buffer_reserve(qest_buffer *buffer, size_t size);
bool qest_buffer_append(qest_buffer *buffer, const void *bytes, size_t size);
void qest_buffer_free(qest_buffer *buffer);

/* Appends a message as a frame. False if memory is short. */
bool qest_frame_encode(qest_buffer *buffer, const ProtobufCMessage *message);

/* Holds one decoded message at a time, in a capped arena. Starts zeroed. */
typedef struct {
    uint8_t *arena;
    size_t used, capacity;
    bool exhausted;
} qest_decoder;

typedef enum {
    QEST_FRAME_MESSAGE,    /* a frame was taken, and decoded */
    QEST_FRAME_INCOMPLETE, /* more bytes are needed */
    QEST_FRAME_TOO_LARGE,  /* the length is past the limit; nothing was taken, and the stream is lost */
    QEST_FRAME_MALFORMED,  /* a frame was taken, but is no such message */
    QEST_FRAME_TOO_COSTLY, /* a frame was taken, but decoding it needs too much memory */
} qest_frame_result;

/* The length that the frame at the front declares, or 0 until its header has arrived. */
size_t qest_frame_length(const qest_buffer *buffer);

/* Takes the frame at the front of `buffer`. The message lasts until the decoder's next use. */
qest_frame_result qest_frame_decode(qest_decoder *decoder, qest_buffer *buffer, size_t max_length,
                                    const ProtobufCMessageDescriptor *type, ProtobufCMessage **message);
void qest_decoder_free(qest_decoder *decoder);

#endif
