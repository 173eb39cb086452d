/* Reads a stream's messages in order, with none left out. The server pushes each as it is committed, at most
 * once; whatever that misses is fetched by its sequence number. So there is no consumer whose state could be
 * lost. */
#ifndef QEST_FOLLOWER_H
#define QEST_FOLLOWER_H

#include "backend/jetstream/connection.h"

typedef struct {
    const qest_jetstream_stream *stream;
    natsSubscription *subscription;
    uint64_t next;  /* its owner may move it */
    uint64_t known; /* the highest sequence number that is known to exist */
    natsMsg *ahead;
    uint64_t ahead_sequence, asked_ms;
} qest_follower;

/* Close it either way. */
bool qest_follower_open(qest_follower *follower, const qest_jetstream_stream *stream, uint64_t next,
                        qest_error *error);
void qest_follower_close(qest_follower *follower);

/* Gives the message numbered `next`, for the caller to destroy, and moves on. FAILED means none yet, after a
 * short wait if `wait`. ABSENT means that it has been trimmed from the stream. */
qest_jetstream_result qest_follower_next(qest_follower *follower, bool wait, natsMsg **message);

#endif
