/* Streams of `kind: auto`, as the files of this folder share them.
 *
 * What such a stream has learned is too large to keep for every reading of the lag window. So it keeps two
 * checkpoints, taken in turn at the end of each block of lag + 1 readings, and its ring holds only the
 * readings since the older one. Whatever needs the window's past replays those: a late reading, a flush, a
 * snapshot. Smoothing is by the links of sliding.h, which here act on means and not on shifts. */
#ifndef QEST_STREAM_AUTO_H
#define QEST_STREAM_AUTO_H

#include "engine/estimate/auto/tracker.h"
#include "engine/stream/internal.h"

/* It follows the stream's links in memory. */
typedef struct {
    qest_tracker tracker;
    qest_auto_moments filtered; /* of the newest reading */
    qest_tracker checkpoints[2];
    qest_auto_anchor anchors[]; /* of the latest block's worth of readings, by their count */
} qest_auto_stream;

_Static_assert(_Alignof(qest_auto_stream) <= _Alignof(double), "it starts where the links end");

static inline qest_auto_stream *qest_auto_of(const qest_stream *stream)
{
    size_t links = stream->slides ? qest_sliding_size(stream->model) : 0;
    return (qest_auto_stream *)((uint8_t *)stream + sizeof *stream + links);
}

static inline size_t qest_auto_block(const qest_stream *stream)
{
    size_t block = stream->model->lag + 1;
    if (block == 0)
        __builtin_unreachable(); /* which the static analyser cannot tell */
    return block;
}

/* How many readings have come since the older checkpoint, which covers the lag window. */
static inline size_t qest_auto_held(const qest_stream *stream)
{
    size_t block = qest_auto_block(stream);
    return stream->count < block ? stream->count : block + stream->count % block;
}

static inline qest_tracker *qest_auto_checkpoint(const qest_stream *stream)
{
    uint64_t before = stream->count - qest_auto_held(stream);
    return &qest_auto_of(stream)->checkpoints[before / qest_auto_block(stream) % 2];
}

/* Takes a tracker through a slot's reading. `before` is the filtered moments of the reading before. Returns
 * notes. */
unsigned qest_auto_advance(qest_tracker *tracker, const qest_model *model, const qest_slot *slot,
                           const qest_auto_moments *before, qest_auto_task *task);

/* Makes all else again from the older checkpoint and the readings since. `news` is the age of a reading that
 * has not been filtered before, or SIZE_MAX. That one counts towards the fit, and its notes are returned. */
unsigned qest_auto_replay(qest_engine *engine, qest_stream *stream, size_t news);

#endif
