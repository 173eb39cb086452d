#include "backend/jetstream/follower.h"

#include <stdio.h>
#include <stdlib.h>

/* A lost push with nothing after it is found by asking, once the stream has been quiet this long. */
enum { WAIT_MS = 250, ASK_MS = 1000 };

bool qest_follower_open(qest_follower *follower, const qest_jetstream_stream *stream, uint64_t next,
                        qest_error *error)
{
    char subject[2 * QEST_JETSTREAM_NAME];
    snprintf(subject, sizeof subject, "pushed.%s", stream->name);
    *follower = (qest_follower){
        .stream = stream, .subscription = qest_jetstream_listen(stream->nats, subject, error), .next = next};
    return follower->subscription != NULL;
}

void qest_follower_close(qest_follower *follower)
{
    natsMsg_Destroy(follower->ahead);
    natsSubscription_Destroy(follower->subscription);
    *follower = (qest_follower){0};
}

/* Leaves in `ahead` the first push that is not behind. */
static void take_pushes(qest_follower *follower, bool wait)
{
    while (!follower->ahead || follower->ahead_sequence < follower->next) {
        natsMsg_Destroy(follower->ahead);
        follower->ahead = NULL;
        uint64_t queued = 0;
        natsSubscription_QueuedMsgs(follower->subscription, &queued);
        const char *sequence = NULL;
        if ((!queued && !wait) ||
            natsSubscription_NextMsg(&follower->ahead, follower->subscription, WAIT_MS) != NATS_OK)
            return;
        natsMsgHeader_Get(follower->ahead, "Nats-Sequence", &sequence);
        follower->ahead_sequence = sequence ? strtoull(sequence, NULL, 10) : 0;
        follower->asked_ms = qest_monotonic_ms();
        if (follower->ahead_sequence > follower->known)
            follower->known = follower->ahead_sequence;
    }
}

qest_jetstream_result qest_follower_next(qest_follower *follower, bool wait, natsMsg **message)
{
    uint64_t now = qest_monotonic_ms(), last = 0;
    if (wait && follower->next > follower->known && now - follower->asked_ms >= ASK_MS &&
        qest_jetstream_last(follower->stream, &last) == QEST_JETSTREAM_DONE) {
        follower->asked_ms = now;
        follower->known = last > follower->known ? last : follower->known;
    }
    take_pushes(follower, wait && follower->next > follower->known);
    qest_jetstream_result result = QEST_JETSTREAM_FAILED;
    if (follower->ahead && follower->ahead_sequence == follower->next) {
        *message = follower->ahead;
        follower->ahead = NULL;
        result = QEST_JETSTREAM_DONE;
    } else if (follower->next <= follower->known) {
        result = qest_jetstream_get(follower->stream, follower->next, message);
    }
    /* A new leader may not have applied it yet. It is gone only if that leader has later ones. */
    if (result == QEST_JETSTREAM_ABSENT &&
        (qest_jetstream_last(follower->stream, &last) != QEST_JETSTREAM_DONE || last < follower->next ||
         (result = qest_jetstream_get(follower->stream, follower->next, message)) == QEST_JETSTREAM_FAILED)) {
        uv_sleep(WAIT_MS / 5);
        return QEST_JETSTREAM_FAILED;
    }
    follower->next += result == QEST_JETSTREAM_DONE;
    return result;
}
