/* Runs an estimator's smoother over the lag window, between restarts, and puts its rows in order. */
#include "engine/stream/internal.h"

#include <string.h>

typedef struct {
    qest_window window;
    qest_engine *engine;
    const qest_stream *stream;
    size_t oldest; /* the age of the window's first reading */
    qest_rows *rows;
} stream_window;

static const qest_step *window_step(qest_window *window, size_t i)
{
    const stream_window *self = (stream_window *)window;
    size_t age = self->oldest - i;
    const qest_model *model = self->stream->model;
    const qest_slot *slot = qest_slot_at(self->stream, age);
    if (i > 0)
        qest_step_move(self->engine, model, qest_slot_at(self->stream, age + 1), slot->gap);
    qest_step_cells(self->engine, model, slot, slot->used, slot->values);
    self->engine->step.seed = qest_step_seed(self->stream, age);
    return &self->engine->step;
}

static const double *window_belief(qest_window *window, size_t i)
{
    const stream_window *self = (stream_window *)window;
    return qest_slot_belief(qest_slot_at(self->stream, self->oldest - i), self->stream->model);
}

static void window_emit(qest_window *window, size_t i, const double *mean, const double *covariance,
                        const qest_mixture *mixture)
{
    const stream_window *self = (stream_window *)window;
    qest_emit(self->engine, self->stream, self->oldest - i, QEST_SMOOTHED,
              (qest_posterior){mean, covariance, mixture}, self->rows);
}

/* Emits, in any order, the first `wanted` of the readings from age `oldest` on. */
static void smooth_windows(qest_engine *engine, const qest_stream *stream, size_t oldest, size_t wanted,
                           qest_rows *rows)
{
    const qest_model *model = stream->model;
    if (!qest_engine_reserve(engine, model, oldest + 1)) {
        rows->failed = true;
        return;
    }
    while (wanted > 0) {
        size_t length = 1;
        while (length <= oldest && !(qest_slot_at(stream, oldest - length)->flags & QEST_SLOT_START))
            length++;
        stream_window self = {{length, wanted < length ? wanted : length - 1, window_step, window_belief,
                               window_emit, stream->detail != 0},
                              engine,
                              stream,
                              oldest,
                              rows};
        if (length > 1)
            model->method->smooth(model, &self.window, engine->method.bytes);
        if (wanted < length)
            return;
        qest_emit_filtered(engine, stream, oldest + 1 - length, QEST_SMOOTHED, rows);
        wanted -= length;
        oldest -= length;
    }
}

void qest_smooth_oldest(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    if (stream->slides)
        qest_sliding_emit(engine, stream, rows);
    else
        smooth_windows(engine, stream, stream->model->lag, 1, rows);
}

void qest_stream_flush(qest_engine *engine, qest_stream *stream, qest_rows *rows)
{
    size_t pending = qest_stream_pending(stream);
    if (pending == 0 || stream->flushed)
        return;
    qest_rows *unordered = &engine->smoothed;
    unordered->used = 0;
    unordered->failed = false;
    if (qest_stream_is_auto(stream) && qest_stream_is_whole(stream))
        qest_auto_emit_record(engine, stream, unordered);
    else if (qest_stream_is_auto(stream))
        qest_auto_emit_window(engine, stream, pending, unordered);
    else if (stream->model->method->correct)
        qest_sliding_emit_all(engine, stream, pending, unordered);
    else
        smooth_windows(engine, stream, pending - 1, pending, unordered);

    const qest_row **by_age = qest_scratch_reserve(&engine->order, pending * sizeof(const qest_row *));
    if (unordered->failed || !by_age || !qest_rows_reserve(rows, unordered->used)) {
        rows->failed = true;
        return;
    }
    for (const qest_row *row = NULL; (row = qest_rows_next(unordered, row));)
        by_age[row->lag] = row;
    for (size_t age = pending; age-- > 0;) {
        memcpy(rows->bytes + rows->used, by_age[age], by_age[age]->size);
        rows->used += by_age[age]->size;
    }
    stream->flushed = true;
}
