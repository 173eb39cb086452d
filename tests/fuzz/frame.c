/* Frames decode the same wherever the bytes are split, and what decodes can be sent again.
 * Input: a byte that chooses requests or responses and seeds the splits, then the bytes on the wire. */
#include "proto/frame.h"

#include "qest.pb-c.h"
#include "tests/fuzz/targets.h"

#include <string.h>

enum { MAX_LENGTH = 2048, LARGEST_PIECE = 23 };

/* Unknown fields are never sent on, and protobuf-c takes some that it cannot write validly, such as field 0.
 */
static void drop_unknown(ProtobufCMessage *message) // NOLINT(misc-no-recursion): no message contains itself
{
    message->n_unknown_fields = 0;
    for (size_t i = 0; i < message->descriptor->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[i];
        void *member = (char *)message + field->offset,
             *quantifier = (char *)message + field->quantifier_offset;
        if (field->type != PROTOBUF_C_TYPE_MESSAGE ||
            (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF && *(uint32_t *)quantifier != field->id))
            continue;
        bool repeated = field->label == PROTOBUF_C_LABEL_REPEATED;
        ProtobufCMessage **children = repeated ? *(ProtobufCMessage ***)member : member;
        for (size_t j = 0; j < (repeated ? *(size_t *)quantifier : *children != NULL); j++)
            drop_unknown(children[j]);
    }
}

static void note_message(ProtobufCMessage *message, qest_buffer *transcript)
{
    qest_buffer wire = {0};
    qest_decoder decoder = {0};
    ProtobufCMessage *again;
    drop_unknown(message);
    REQUIRE(qest_frame_encode(&wire, message));
    REQUIRE(qest_buffer_append(transcript, wire.bytes, wire.end));
    REQUIRE(qest_frame_decode(&decoder, &wire, QEST_MAX_RESPONSE, message->descriptor, &again) ==
            QEST_FRAME_MESSAGE);
    REQUIRE(qest_buffer_size(&wire) == 0);
    qest_decoder_free(&decoder);
    qest_buffer_free(&wire);
}

/* Notes each whole frame that has arrived. False once the stream is lost. */
static bool drain(qest_decoder *decoder, qest_buffer *arrived, const ProtobufCMessageDescriptor *type,
                  qest_buffer *transcript)
{
    for (;;) {
        ProtobufCMessage *message;
        uint8_t result = (uint8_t)qest_frame_decode(decoder, arrived, MAX_LENGTH, type, &message);
        if (result == QEST_FRAME_INCOMPLETE)
            return true;
        /* How much memory a bad frame may use up depends on the arena that earlier frames left. */
        result = result == QEST_FRAME_TOO_COSTLY ? QEST_FRAME_MALFORMED : result;
        REQUIRE(qest_buffer_append(transcript, &result, 1));
        if (result == QEST_FRAME_TOO_LARGE)
            return false;
        if (result == QEST_FRAME_MESSAGE)
            note_message(message, transcript);
    }
}

static qest_buffer transcribe(const uint8_t *bytes, size_t size, bool split)
{
    const ProtobufCMessageDescriptor *type =
        bytes[0] & 1 ? &qest__v1__response__descriptor : &qest__v1__request__descriptor;
    qest_buffer arrived = {0}, transcript = {0};
    qest_decoder decoder = {0};
    uint32_t random = bytes[0];
    for (size_t at = 1, piece; at < size; at += piece) {
        random = random * 1664525 + 1013904223;
        piece = split ? 1 + (random >> 16) % (1 + bytes[0] / 2 % LARGEST_PIECE) : size;
        piece = piece < size - at ? piece : size - at;
        REQUIRE(qest_buffer_append(&arrived, bytes + at, piece));
        if (!drain(&decoder, &arrived, type, &transcript))
            break;
    }
    qest_decoder_free(&decoder);
    qest_buffer_free(&arrived);
    return transcript;
}

int fuzz_frame(const uint8_t *bytes, size_t size)
{
    if (size == 0)
        return 0;
    qest_buffer whole = transcribe(bytes, size, false), split = transcribe(bytes, size, true);
    REQUIRE(whole.end == split.end);
    REQUIRE(whole.end == 0 || memcmp(whole.bytes, split.bytes, whole.end) == 0);
    qest_buffer_free(&whole);
    qest_buffer_free(&split);
    return 0;
}
