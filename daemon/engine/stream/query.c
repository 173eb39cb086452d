/* Queries of a stream: its latest estimates, and predictions. None changes it. */
#include "engine/stream/internal.h"

#include <math.h>
#include <string.h>

/* Silence from a sensor that reports changes counts as this many more readings, evenly spaced. */
enum { SILENT_READINGS = 16 };

void qest_emit_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    if (qest_stream_is_auto(stream)) {
        qest_auto_emit_latest(engine, stream, rows);
        return;
    }
    qest_emit_filtered(engine, stream, 0, QEST_FILTERED, rows);
    if (stream->model->lag > 0 && stream->count > qest_stream_pending(stream))
        qest_smooth_oldest(engine, stream, rows);
}

void qest_stream_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    if (stream->count == 0)
        return;
    if (qest_engine_reserve(engine, stream->model, 1))
        qest_emit_latest(engine, stream, rows);
    else
        rows->failed = true;
}

/* `state` is a mean, then its covariance. */
static void advance(qest_engine *engine, const qest_model *model, const qest_slot *newest, double gap,
                    double *state)
{
    size_t n = model->states;
    double *next = engine->state[1];
    qest_step_move(engine, model, newest, gap);
    qest_gaussian_predict(n, &engine->step, state, state + n, next, next + n, engine->work);
    memcpy(state, next, (n + n * n) * sizeof *state);
}

/* Conditions the state on silence: each channel is still in the last cell that it reported within the lag
 * window. */
static void observe_silence(qest_engine *engine, const qest_stream *stream, double *state)
{
    const qest_model *model = stream->model;
    uint32_t seen = 0;
    for (size_t age = 0; age <= model->lag && age < stream->count; age++) {
        const qest_slot *slot = qest_slot_at(stream, age);
        if (slot->status == QEST_MISSING) /* the sensor said it was down, so its silence means nothing */
            return;
        uint32_t channels = qest_slot_present(model, slot) & ~seen;
        seen |= channels;
        qest_step_cells(engine, model, slot, channels, state);
        qest_gaussian_filter(model, &engine->step, state, state + model->states);
    }
}

/* Leaves the mean and covariance `gap` after the newest reading in engine->state[0]. False if they overflow.
 */
static bool predict_state(qest_engine *engine, const qest_stream *stream, double gap)
{
    const qest_model *model = stream->model;
    const qest_slot *newest = qest_slot_at(stream, 0);
    size_t n = model->states;
    double *state = engine->state[0];
    memcpy(state, newest->values, (n + n * n) * sizeof *state);
    for (int left = model->on_change ? SILENT_READINGS : 1; left > 0 && gap > 0; left--) {
        double part = model->kind == QEST_DISCRETE ? ceil(gap / left) : gap / left;
        advance(engine, model, newest, part, state);
        if (model->on_change)
            observe_silence(engine, stream, state);
        gap -= part;
    }
    return qest_all_finite(n + n * n, state);
}

bool qest_stream_predict(qest_engine *engine, const qest_stream *stream, int64_t time, qest_rows *rows,
                         qest_error *error)
{
    const qest_model *model = stream->model;
    size_t n = model->states;
    if (!qest_model_is_timed(model))
        return qest_fail(error,
                         "model '%s' takes one step per reading, so a time means nothing to it; give it a "
                         "period",
                         model->name);
    const qest_slot *newest = stream->count ? qest_slot_at(stream, 0) : NULL;
    if (!newest || !(newest->flags & QEST_SLOT_KNOWN))
        return qest_fail(error, "the stream has no estimate yet to predict from");
    if (newest->time == QEST_NO_TIME)
        return qest_fail(error, "the stream's readings have no times, so a time means nothing to it");
    if (time < newest->time)
        return qest_fail(error,
                         "that time is %.9g s before the latest reading; only later times can be predicted",
                         (double)((uint64_t)newest->time - (uint64_t)time) / 1e9);

    double gap = qest_order_gap(model, newest->time, time), *state = engine->state[0];
    if (!qest_stream_is_auto(stream) && !predict_state(engine, stream, gap))
        return qest_fail(error, "the model is unstable, and its prediction that far ahead overflows");
    qest_row *row = qest_stream_is_auto(stream) ? qest_auto_emit_prediction(engine, stream, gap, rows)
                                                : qest_emit(engine, stream, 0, QEST_PREDICTED,
                                                            (qest_posterior){state, state + n, NULL}, rows);
    if (!row)
        return qest_fail(error, "out of memory");
    row->time = time;
    row->status = model->on_change ? newest->status : QEST_MISSING;
    for (size_t channel = 0; channel < model->channels; channel++)
        row->values[n + n * n + channel] = NAN;
    return true;
}
