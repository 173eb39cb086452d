#include "backend/jetstream/chain.h"

#include "core/log.h"

#include <stdlib.h>

/* A message is a byte of FIRST and LAST flags, the offset and start of the last whole entry (its own, if it
 * is LAST), and a part of an entry. */
enum { FIRST = 1, LAST = 2, HEADER = 17, PART = QEST_JETSTREAM_MESSAGE - HEADER };

qest_jetstream_result qest_chain_find_head(const qest_jetstream_stream *stream, qest_chain_head *head)
{
    natsMsg *message = NULL;
    qest_jetstream_result result = qest_jetstream_get(stream, 0, &message);
    *head = (qest_chain_head){.known = result != QEST_JETSTREAM_FAILED};
    if (message) {
        qest_bytes from = qest_jetstream_bytes(message);
        qest_get_span(&from, 1);
        head->last = natsMsg_GetSequence(message);
        head->offset = qest_get_word(&from);
        head->start = qest_get_word(&from);
    }
    natsMsg_Destroy(message);
    return head->known ? QEST_JETSTREAM_DONE : QEST_JETSTREAM_FAILED;
}

qest_jetstream_result qest_chain_append(const qest_jetstream_stream *stream, qest_chain_head *head,
                                        uint64_t offset, const qest_buffer *entry)
{
    if (!head->known && qest_chain_find_head(stream, head) != QEST_JETSTREAM_DONE)
        return QEST_JETSTREAM_FAILED;
    if (head->offset >= offset)
        return QEST_JETSTREAM_CONFLICT;
    size_t size = entry->end, at = 0;
    uint8_t *message = malloc(HEADER + (size < PART ? size : PART));
    if (!message)
        qest_exit_out_of_memory();
    uint64_t start = head->last + 1;
    do {
        size_t part = size - at < PART ? size - at : PART;
        bool last = at + part == size;
        message[0] = (uint8_t)((at == 0 ? FIRST : 0) | (last ? LAST : 0));
        qest_put_word(qest_put_word(message + 1, last ? offset : head->offset), last ? start : head->start);
        memcpy(message + HEADER, entry->bytes + at, part);
        head->known = qest_jetstream_append(stream, message, HEADER + part, head->last, &head->last) ==
                      QEST_JETSTREAM_DONE;
        at += part;
    } while (head->known && at < size);
    free(message);
    head->offset = offset;
    head->start = start;
    return head->known ? QEST_JETSTREAM_DONE : QEST_JETSTREAM_FAILED;
}

uint64_t qest_chain_assemble(qest_buffer *entry, const natsMsg *message)
{
    qest_bytes from = qest_jetstream_bytes(message);
    const uint8_t *flags = qest_get_span(&from, 1);
    uint64_t offset = qest_get_word(&from);
    qest_get_word(&from);
    /* No entry is empty, so an empty buffer means that the first part was missed. */
    if (!flags || from.damaged || (!(*flags & FIRST) && entry->end == 0))
        return 0;
    if (*flags & FIRST)
        entry->end = 0;
    if (!qest_buffer_append(entry, from.at, qest_bytes_left(&from)))
        qest_exit_out_of_memory();
    return *flags & LAST ? offset : 0;
}

qest_jetstream_result qest_chain_read(const qest_jetstream_stream *stream, uint64_t start, qest_buffer *entry)
{
    entry->end = 0;
    for (uint64_t offset = 0; !offset; start++) {
        natsMsg *message = NULL;
        qest_jetstream_result result = qest_jetstream_get(stream, start, &message);
        if (result != QEST_JETSTREAM_DONE)
            return result;
        offset = qest_chain_assemble(entry, message);
        natsMsg_Destroy(message);
    }
    return QEST_JETSTREAM_DONE;
}
