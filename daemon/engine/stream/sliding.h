/* Fixed-lag smoothing of a single Gaussian, at a cost per reading that does not grow with the lag.
 *
 * Links between readings come in blocks of `lag`. The window spans the end of the last whole block and the
 * start of the current one. `front` is the current block's links composed so far. When a block is complete,
 * each of its links is extended to the block's end, and those are used up one by one as the next block's take
 * their places. Blocks are counted from the stream's start, so the grouping, and with it the rounding, is the
 * same however the readings arrive. The stream holds `front`, then the block. Each `work` holds 4 n x n. */
#ifndef QEST_SLIDING_H
#define QEST_SLIDING_H

#include "engine/estimate/rts.h"
#include "engine/stream/internal.h"

/* Where the next link goes. */
QEST_INLINE double *qest_sliding_next(size_t n, const qest_stream *stream)
{
    return qest_sliding_links(stream) + (1 + stream->phase) * qest_link_size(n);
}

/* Takes in the link that the caller has written at the next link's place. */
QEST_INLINE void qest_sliding_take(size_t n, qest_stream *stream, size_t lag, double *work)
{
    size_t size = qest_link_size(n);
    double *front = qest_sliding_links(stream), *block = front + size;
    const double *link = qest_sliding_next(n, stream);
    if (stream->phase == 0)
        memcpy(front, link, size * sizeof *front);
    else
        qest_link_extend(n, front, link, work);
    if (++stream->phase < lag)
        return;
    stream->phase = 0;
    for (size_t i = lag - 1; i-- > 1;)
        qest_link_extend(n, block + i * size, block + (i + 1) * size, work);
}

/* Takes the newest reading's (P, shift) back to the oldest. `spare` is of the same size. */
QEST_INLINE void qest_sliding_back(size_t n, const qest_stream *stream, double *state, double *spare,
                                   double *work)
{
    qest_link_apply(n, qest_sliding_links(stream), state, spare, work);
    if (stream->phase)
        qest_link_apply(n, qest_sliding_next(n, stream), spare, state, work);
    else
        memcpy(state, spare, (n * n + n) * sizeof *state);
}

#endif
