/* Entries of any size on a stream that several daemons may write at once, each with a mark that only rises.
 *
 * Every message is appended on condition that the one before is still the last, so JetStream settles each
 * race, and the stream is one history. An entry that lost half way is left unfinished, and readers pass over
 * it. */
#ifndef QEST_CHAIN_H
#define QEST_CHAIN_H

#include "backend/jetstream/jet.h"

/* The chain as its last message describes it. */
typedef struct {
    bool known;
    uint64_t last;  /* that message's sequence number */
    uint64_t mark;  /* of the last whole entry, or 0 */
    uint64_t start; /* the sequence number of that entry's first message, or 0 */
} qest_chain_head;

qest_jet_result qest_chain_find_head(const qest_jet_stream *stream, qest_chain_head *head);

/* One try. DONE if this entry is now the last, CONFLICT if one with this mark or a higher is there already.
 */
qest_jet_result qest_chain_append(const qest_jet_stream *stream, qest_chain_head *head, uint64_t mark,
                                  const qest_buffer *entry);

/* Replaces `entry` with the whole one that starts at a sequence number. */
qest_jet_result qest_chain_read(const qest_jet_stream *stream, uint64_t start, qest_buffer *entry);

/* Takes the next message of a chain into `entry`, which starts empty. Returns its mark once it is whole, else
 * 0. */
uint64_t qest_chain_assemble(qest_buffer *entry, const natsMsg *message);

#endif
