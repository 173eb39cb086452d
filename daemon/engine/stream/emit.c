/* Turns estimates into rows. */
#include "engine/estimate/quantile.h"
#include "engine/stream/internal.h"

#include <math.h>
#include <string.h>

static void write_detail(qest_engine *engine, const qest_mixture *mixture, size_t n, qest_row_detail counts,
                         double turns, double *out)
{
    *out++ = (double)counts.levels;
    *out++ = (double)counts.components;
    for (size_t state = 0; state < n && counts.levels; state++) {
        qest_mixture_quantiles(mixture, n, state, counts.levels, engine->levels, out, engine->sorting.bytes);
        for (size_t i = 0; state == 0 && i < counts.levels; i++)
            out[i] -= turns;
        out += counts.levels;
    }
    for (size_t k = 0; k < counts.components; k++) {
        *out++ = mixture->weights[k];
        memcpy(out, mixture->means + k * n, n * sizeof *out);
        out[0] -= turns;
        memcpy(out + n, mixture->covariances + k * n * n, n * n * sizeof *out);
        out += n + n * n;
    }
}

/* What to take off an angle to bring it between 0 and `wrap`. The state itself keeps count of the turns. */
static double whole_turns(const qest_model *model, const double *mean)
{
    if (!(model->wrap > 0) || !qest_kind_is_kinematic(model->kind))
        return 0;
    return model->wrap * floor(mean[0] / model->wrap);
}

qest_row *qest_emit(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                    qest_posterior estimate, qest_rows *rows)
{
    const qest_model *model = stream->model;
    qest_slot *slot = qest_slot_at(stream, age);
    size_t n = slot->flags & QEST_SLOT_KNOWN ? model->states : 0, size = qest_row_size(n, model->channels);
    /* Should a smoother break down, the filtered estimate is still true. */
    if (kind == QEST_SMOOTHED && !qest_stream_is_auto(stream) &&
        !(qest_all_finite(n, estimate.mean) && qest_all_finite(n * n, estimate.covariance)))
        estimate = (qest_posterior){slot->values, qest_slot_covariance(slot, n), NULL};

    const double whole = 1;
    qest_mixture gaussian = {1, &whole, estimate.mean, estimate.covariance, NULL};
    const qest_mixture *mixture = estimate.mixture ? estimate.mixture : &gaussian;
    qest_row_detail counts = {0};
    bool detailed = stream->detail && n;
    if (detailed) {
        counts.levels = stream->detail & QEST_DETAIL_QUANTILES ? engine->level_count : 0;
        bool of_points = estimate.mixture && !estimate.mixture->covariances;
        counts.components = stream->detail & QEST_DETAIL_COMPONENTS && !of_points ? mixture->count : 0;
        size += (2 + n * counts.levels + counts.components * (1 + n + n * n)) * sizeof(double);
        if (counts.levels && !qest_scratch_reserve(&engine->sorting, 2 * mixture->count * sizeof(double))) {
            rows->failed = true;
            return NULL;
        }
    }
    qest_row *row = qest_rows_add(rows, size);
    if (!row)
        return NULL;
    row->index = stream->index - age;
    row->time = slot->time;
    row->tag = stream->tag;
    row->lag = (uint32_t)age;
    row->kind = (uint8_t)kind;
    row->status = slot->status;
    row->states = (uint8_t)n;
    row->channels = (uint8_t)model->channels;

    double *out = row->values, turns = whole_turns(model, estimate.mean);
    for (size_t i = 0; i < n; i++)
        *out++ = i ? estimate.mean[i] : estimate.mean[0] - turns;
    for (size_t i = 0; i < n * n; i++)
        *out++ = estimate.covariance[i];
    for (size_t i = 0; i < n; i++)
        if (row->values[n + i * n + i] < 0) /* by rounding, about a variance of 0 */
            row->values[n + i * n + i] = 0;
    for (size_t i = 0; i < model->channels; i++)
        *out++ = qest_slot_readings(model, slot)[i];
    if (detailed)
        write_detail(engine, mixture, n, counts, turns, out);
    return row;
}

void qest_emit_filtered(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                        qest_rows *rows)
{
    const qest_model *model = stream->model;
    const qest_slot *slot = qest_slot_at(stream, age);
    qest_posterior estimate = {slot->values, qest_slot_covariance(slot, model->states), NULL};
    qest_mixture mixture;
    if (stream->detail && model->method->describe && slot->flags & QEST_SLOT_KNOWN) {
        mixture = model->method->describe(model, qest_slot_belief(slot, model), engine->method.bytes);
        estimate.mixture = &mixture;
    }
    qest_emit(engine, stream, age, kind, estimate, rows);
}
