/* JetStream, as the cluster uses it. Every call blocks, for a few seconds at most, so none is made on the
 * event loop once the daemon is serving. Any thread may call. A failure is logged here, and the caller tries
 * again. */
#ifndef QEST_JETSTREAM_CONNECTION_H
#define QEST_JETSTREAM_CONNECTION_H

#include "config/loader/config.h"
#include "engine/stream/bytes.h"
#include "proto/frame.h"

#include <nats/nats.h>
#include <uv.h>

/* Under the server's default limit of 1 MiB, with room for headers. */
enum { QEST_JETSTREAM_MESSAGE = 960 << 10, QEST_JETSTREAM_NAME = 128 };

typedef struct {
    natsConnection *connection;
    jsCtx *context;
    char cluster[QEST_MAX_CLUSTER_NAME + 1];
    size_t replicas;
} qest_jetstream;

/* Close it either way. */
bool qest_jetstream_connect(qest_jetstream *nats, const qest_cluster_settings *settings, qest_error *error);
void qest_jetstream_close(qest_jetstream *nats);

/* A JetStream stream. It takes the subjects under `subject`. */
typedef struct {
    qest_jetstream *nats;
    char name[QEST_JETSTREAM_NAME], subject[QEST_JETSTREAM_NAME];
} qest_jetstream_stream;

/* `partition` is negative for one that serves the whole cluster. */
qest_jetstream_stream qest_jetstream_stream_named(qest_jetstream *nats, const char *role, int partition);

typedef struct {
    bool pushed;    /* it has followers */
    bool searched;  /* it is read by subject */
    int64_t bytes;  /* past these, its oldest messages go; 0 for no limit */
    double seconds; /* likewise */
    bool update;    /* a stream that exists takes these limits too */
} qest_jetstream_shape;

/* Creates the stream, unless it exists. */
bool qest_jetstream_create(const qest_jetstream_stream *stream, qest_jetstream_shape shape,
                           qest_error *error);

typedef enum {
    QEST_JETSTREAM_DONE,
    QEST_JETSTREAM_ABSENT,   /* there is no such message */
    QEST_JETSTREAM_CONFLICT, /* the stream's last message was not the expected one */
    QEST_JETSTREAM_FAILED,   /* a write may or may not have happened */
} qest_jetstream_result;

#define QEST_JETSTREAM_ANYWHERE UINT64_MAX

/* Appends to the stream's main subject, if its last sequence number is `after`; 0 means that it is empty. */
qest_jetstream_result qest_jetstream_append(const qest_jetstream_stream *stream, const void *bytes,
                                            size_t size, uint64_t after, uint64_t *sequence);

/* Sequence number 0 is the last. The caller destroys the message. */
qest_jetstream_result qest_jetstream_get(const qest_jetstream_stream *stream, uint64_t sequence,
                                         natsMsg **message);

/* The first message from `sequence` on whose subject ends in `key`, from any replica. */
qest_jetstream_result qest_jetstream_find(const qest_jetstream_stream *stream, const char *key,
                                          uint64_t sequence, natsMsg **message);

/* Drops the messages before a sequence number, or else all of those with a key. */
void qest_jetstream_purge(const qest_jetstream_stream *stream, uint64_t before, const char *key);

/* The sequence number of the last message that the stream ever took. */
qest_jetstream_result qest_jetstream_last(const qest_jetstream_stream *stream, uint64_t *sequence);

/* Appends to many keys at once, in no particular order. */
typedef struct {
    const qest_jetstream_stream *stream;
    jsCtx *context;
    _Atomic bool failed;
} qest_jetstream_pipeline;

void qest_jetstream_pipeline_start(qest_jetstream_pipeline *pipeline, const qest_jetstream_stream *stream);
void qest_jetstream_pipeline_add(qest_jetstream_pipeline *pipeline, const char *key, const void *bytes,
                                 size_t size);
bool qest_jetstream_pipeline_finish(qest_jetstream_pipeline *pipeline); /* whether all are stored */

/* A subscription to a subject of the cluster's own, outside JetStream. */
natsSubscription *qest_jetstream_listen(qest_jetstream *nats, const char *subject, qest_error *error);

static inline uint64_t qest_monotonic_ms(void)
{
    return uv_hrtime() / 1000000;
}

static inline qest_bytes qest_jetstream_bytes(const natsMsg *message)
{
    static const uint8_t nothing[1];
    int size = natsMsg_GetDataLength(message);
    const uint8_t *bytes = size > 0 ? (const uint8_t *)natsMsg_GetData(message) : nothing;
    return (qest_bytes){bytes, bytes + size, false};
}

#endif
