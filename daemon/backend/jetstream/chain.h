/* A chain: entries of any size and rising offsets, on a stream that several daemons may write at once.
 *
 * Every message is appended on condition that the one before is still the last, so JetStream settles each
 * race, and the stream is one history. An entry that lost half way is left unfinished, and readers pass over
 * it. */
#ifndef QEST_CHAIN_H
#define QEST_CHAIN_H

#include "backend/jetstream/connection.h"

/* The chain as its last message describes it. */
typedef struct {
    bool known;
    uint64_t last;   /* that message's sequence number */
    uint64_t offset; /* of the last whole entry, or 0 */
    uint64_t start;  /* the sequence number of that entry's first message, or 0 */
} qest_chain_head;

qest_jetstream_result qest_chain_find_head(const qest_jetstream_stream *stream, qest_chain_head *head);

/* One try. DONE if this entry is now the last, or CONFLICT if the chain has already reached this offset. */
qest_jetstream_result qest_chain_append(const qest_jetstream_stream *stream, qest_chain_head *head,
                                        uint64_t offset, const qest_buffer *entry);

/* Replaces `entry` with the whole one that starts at a sequence number. */
qest_jetstream_result qest_chain_read(const qest_jetstream_stream *stream, uint64_t start,
                                      qest_buffer *entry);

/* Takes the next message of a chain into `entry`, which starts empty. Returns its offset once it is whole,
 * else 0. */
uint64_t qest_chain_assemble(qest_buffer *entry, const natsMsg *message);

#endif
