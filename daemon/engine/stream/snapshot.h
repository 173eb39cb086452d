/* A stream as bytes, from which it goes on bit for bit. docs/storage.md gives the format.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_SNAPSHOT_H
#define QEST_SNAPSHOT_H

#include "engine/stream/stream.h"

/* The most bytes that qest_stream_save writes. A stream that keeps every reading cannot be saved. */
size_t qest_stream_save_bound(const qest_stream *stream);

/* Returns where it stopped. */
uint8_t *qest_stream_save(const qest_stream *stream, uint8_t *out);

typedef enum {
    QEST_RESTORED,
    QEST_RESTORED_COUNTS, /* it was saved under another model, so it keeps only its index and counts */
    QEST_RESTORE_DAMAGED, /* or of a newer version; the stream is as new */
} qest_restoration;

/* Into a new stream of the same name. */
qest_restoration qest_stream_restore(qest_engine *engine, qest_stream *stream, const uint8_t *bytes,
                                     size_t size);

/* Whether a snapshot is of a version that only a later library can restore. */
bool qest_snapshot_is_newer(const uint8_t *bytes, size_t size);

/* Gives a new stream the index and counts of the one that it replaces. */
void qest_stream_inherit(qest_stream *stream, const qest_stream *old);

/* Moves a stream to another model with the same fingerprint. */
void qest_stream_rebind(qest_stream *stream, const qest_model *model);

#endif
