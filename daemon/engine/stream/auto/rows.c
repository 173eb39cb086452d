/* The rows of a stream of `kind: auto`: filtered, smoothed, flushed and predicted. None changes the stream.
 */
#include "engine/stream/auto/auto.h"
#include "engine/stream/sliding.h"

/* Appends a row about the reading of this age, and returns it or NULL. */
static qest_row *emit(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                      qest_auto_moments *moments, qest_rows *rows)
{
    unsigned angles = qest_slot_at(stream, age)->angles;
    if (angles)
        moments->mean[0] = qest_compass_wrap(angles, moments->mean[0]);
    return qest_emit(engine, stream, age, kind, (qest_posterior){moments->mean, moments->P, NULL}, rows);
}

/* The usual row is written here, with the bits that qest_emit would give it. */
QEST_INLINE void finish_row(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                            const qest_auto_anchor *anchor, const qest_auto_moments *moments, qest_rows *rows)
{
    qest_auto_moments done = qest_auto_finish(anchor, moments);
    const qest_slot *slot = qest_slot_at(stream, age);
    if (stream->detail || slot->angles || stream->model->wrap > 0 || !(slot->flags & QEST_SLOT_KNOWN)) {
        emit(engine, stream, age, kind, &done, rows);
        return;
    }
    qest_row *row = qest_rows_add(rows, qest_row_size(2, 1));
    if (!row)
        return;
    *row = (qest_row){stream->index - age,
                      slot->time,
                      stream->tag,
                      (uint32_t)age,
                      (uint32_t)qest_row_size(2, 1),
                      (uint8_t)kind,
                      slot->status,
                      2,
                      1};
    const double values[] = {done.mean[0], done.mean[1], done.P[0],    done.P[1],
                             done.P[2],    done.P[3],    slot->reading};
    memcpy(row->values, values, sizeof values);
}

void qest_auto_emit_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    const qest_auto_stream *self = qest_auto_of(stream);
    size_t lag = stream->model->lag, place = stream->count % qest_auto_block(stream);
    finish_row(engine, stream, 0, QEST_FILTERED, &self->anchors[place], &self->filtered, rows);
    if (!stream->slides || stream->count <= lag)
        return;
    qest_auto_moments moments =
        qest_auto_back((const qest_auto_link *)qest_sliding_links(stream), &self->filtered);
    if (stream->phase)
        moments = qest_auto_back((const qest_auto_link *)qest_sliding_next(2, stream), &moments);
    finish_row(engine, stream, lag, QEST_SMOOTHED, &self->anchors[place == lag ? 0 : place + 1], &moments,
               rows);
}

/* The stream's own links have been composed with each other, so each reading's is made again. */
void qest_auto_emit_window(qest_engine *engine, const qest_stream *stream, size_t length, qest_rows *rows)
{
    qest_auto_link *links = qest_scratch_reserve(&engine->method, length * sizeof *links);
    if (!links) {
        rows->failed = true;
        return;
    }
    qest_tracker tracker = *qest_auto_checkpoint(stream);
    qest_auto_moments moments = {0};
    for (size_t age = qest_auto_held(stream); age-- > 0;) {
        qest_auto_task task;
        qest_auto_advance(&tracker, stream->model, qest_slot_at(stream, age), &moments, &task);
        moments = task.result.filtered;
        if (age < length)
            links[age] = task.result.link;
    }
    const qest_auto_stream *self = qest_auto_of(stream);
    for (size_t age = 0; age < length; age++) {
        const qest_auto_anchor *anchor = &self->anchors[(stream->count - age) % qest_auto_block(stream)];
        finish_row(engine, stream, age, QEST_SMOOTHED, anchor, &moments, rows);
        moments = qest_auto_back(&links[age], &moments);
    }
}

qest_row *qest_auto_emit_prediction(qest_engine *engine, const qest_stream *stream, double gap,
                                    qest_rows *rows)
{
    const qest_model *model = stream->model;
    const qest_tracker *tracker = &qest_auto_of(stream)->tracker;
    qest_auto_options options = qest_tracker_options(model);
    qest_auto_moments moments = qest_auto_predict(&tracker->filter, &options, gap);
    const qest_slot *newest = qest_slot_at(stream, 0);
    /* Silence from a sensor that reports changes is one more reading, of the same cell. */
    if (model->on_change && newest->status == QEST_OK && gap > 0) {
        qest_auto_reading cell = qest_tracker_peek(tracker, model, newest->reading);
        qest_auto_observe(&tracker->filter, &cell, &moments);
    }
    return emit(engine, stream, 0, QEST_PREDICTED, &moments, rows);
}

/* NULL unless the stream is of kind auto, and has an estimate. */
static const qest_auto *known_filter(const qest_stream *stream)
{
    bool known =
        qest_stream_is_auto(stream) && stream->count && qest_slot_at(stream, 0)->flags & QEST_SLOT_KNOWN;
    return known ? &qest_auto_of(stream)->tracker.filter : NULL;
}

double qest_stream_step(const qest_stream *stream)
{
    const qest_auto *filter = known_filter(stream);
    return filter ? filter->scales.step : NAN;
}

double qest_stream_noise(const qest_stream *stream)
{
    const qest_auto *filter = known_filter(stream);
    return filter ? sqrt(filter->scales.noise) : NAN;
}
