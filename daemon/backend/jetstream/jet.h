/* JetStream, as the cluster uses it. Every call blocks, for a few seconds at most, so none is made on the
 * event loop once the daemon is serving. Any thread may call. A failure is logged here, and the caller tries
 * again. */
#ifndef QEST_JET_H
#define QEST_JET_H

#include "config/loader/config.h"
#include "engine/stream/bytes.h"
#include "proto/frame.h"

#include <nats/nats.h>

/* Under the server's default limit of 1 MiB, with room for headers. */
enum { QEST_JET_MESSAGE = 960 << 10, QEST_JET_NAME = 128 };

typedef struct {
    natsConnection *connection;
    jsCtx *context;
    char cluster[QEST_MAX_CLUSTER_NAME + 1];
    size_t replicas;
} qest_jet;

/* Close it either way. */
bool qest_jet_open(qest_jet *jet, const qest_cluster_settings *settings, qest_error *error);
void qest_jet_close(qest_jet *jet);

/* A JetStream stream. It takes the subjects under `subject`. */
typedef struct {
    qest_jet *jet;
    char name[QEST_JET_NAME], subject[QEST_JET_NAME];
} qest_jet_stream;

/* `partition` is negative for one that serves the whole cluster. */
qest_jet_stream qest_jet_stream_named(qest_jet *jet, const char *role, int partition);

typedef struct {
    bool pushed;    /* it has followers */
    bool searched;  /* it is read by subject */
    int64_t bytes;  /* past these, its oldest messages go; 0 for no limit */
    double seconds; /* likewise */
    bool update;    /* a stream that exists takes these limits too */
} qest_jet_shape;

/* Creates the stream, unless it exists. */
bool qest_jet_create(const qest_jet_stream *stream, qest_jet_shape shape, qest_error *error);

typedef enum {
    QEST_JET_DONE,
    QEST_JET_ABSENT,   /* there is no such message */
    QEST_JET_CONFLICT, /* the stream's last message was not the expected one */
    QEST_JET_FAILED,   /* a write may or may not have happened */
} qest_jet_result;

#define QEST_JET_ANYWHERE UINT64_MAX

/* Appends to the stream's main subject, if its last sequence number is `after`; 0 means that it is empty. */
qest_jet_result qest_jet_append(const qest_jet_stream *stream, const void *bytes, size_t size, uint64_t after,
                                uint64_t *sequence);

/* Sequence number 0 is the last. The caller destroys the message. */
qest_jet_result qest_jet_get(const qest_jet_stream *stream, uint64_t sequence, natsMsg **message);

/* The first message from `sequence` on whose subject ends in `key`, from any replica. */
qest_jet_result qest_jet_find(const qest_jet_stream *stream, const char *key, uint64_t sequence,
                              natsMsg **message);

/* Drops the messages before a sequence number, or else all of those with a key. */
void qest_jet_purge(const qest_jet_stream *stream, uint64_t before, const char *key);

/* The sequence number of the last message that the stream ever took. */
qest_jet_result qest_jet_last(const qest_jet_stream *stream, uint64_t *sequence);

/* Appends to many keys at once, in no particular order. */
typedef struct {
    const qest_jet_stream *stream;
    jsCtx *context;
    _Atomic bool failed;
} qest_jet_volley;

void qest_jet_volley_start(qest_jet_volley *volley, const qest_jet_stream *stream);
void qest_jet_volley_add(qest_jet_volley *volley, const char *key, const void *bytes, size_t size);
bool qest_jet_volley_finish(qest_jet_volley *volley); /* whether all are stored */

/* A subscription to a subject of the cluster's own, outside JetStream. */
natsSubscription *qest_jet_listen(qest_jet *jet, const char *subject, qest_error *error);

static inline qest_bytes qest_jet_bytes(const natsMsg *message)
{
    static const uint8_t nothing[1];
    int size = natsMsg_GetDataLength(message);
    const uint8_t *bytes = size > 0 ? (const uint8_t *)natsMsg_GetData(message) : nothing;
    return (qest_bytes){bytes, bytes + size, false};
}

#endif
