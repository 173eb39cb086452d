/* Takes a stream's state from one reading to the next. */
#include "engine/stream/internal.h"

#include <math.h>
#include <string.h>

/* Returns false on divergence. */
QEST_INLINE bool update_gaussian(size_t n, const qest_engine *engine, const qest_model *model,
                                 qest_slot *slot, qest_fit *fit)
{
    double *mean = slot->values, *P = qest_slot_covariance(slot, n), *total = qest_slot_shift(slot, n);
    double cross[QEST_MAX_STATES], shift[QEST_MAX_STATES];
    for (size_t k = 0; k < engine->step.cell_count; k++) {
        const qest_cell *cell = &engine->cells[k];
        const double *C = model->C + cell->channel * n;
        double R = model->R[cell->channel], variance = qest_gaussian_output(n, C, R, P, cross);
        if (variance < QEST_LEAST_VARIANCE) /* the output is known, and the reading adds nothing */
            continue;
        double output = qest_dot(n, C, mean);
        qest_correction correction = model->method->correct(model, cell, output, variance);
        if (qest_runs_away(model, cell, output, variance, correction))
            return false;
        qest_gaussian_update(n, C, R, cross, variance, correction, mean, P, shift);
        for (size_t i = 0; i < n; i++)
            total[i] += shift[i];
        qest_fit_add(fit, qest_fit_of(correction, 1 / variance));
    }
    return true;
}

static void update_belief(qest_engine *engine, const qest_model *model, const qest_slot *before,
                          qest_slot *slot, qest_fit *fit)
{
    size_t n = model->states;
    double *mean = slot->values, *P = qest_slot_covariance(slot, n);
    for (size_t k = 0; k < engine->step.cell_count; k++) {
        const qest_cell *cell = &engine->cells[k];
        const double *C = model->C + cell->channel * n;
        double variance = qest_gaussian_output(n, C, model->R[cell->channel], P, engine->work);
        if (variance >= QEST_LEAST_VARIANCE)
            qest_fit_add(fit, qest_fit_of(qest_gaussian_truncate(model, cell, qest_dot(n, C, mean), variance),
                                          1 / variance));
    }
    if (!before) {
        double *zero = engine->work, *prior = engine->state[0];
        memset(zero, 0, n * n * sizeof *zero);
        memcpy(prior, slot->values, (n + n * n) * sizeof *prior);
        engine->step.A = zero;
        engine->step.drift = prior;
        engine->step.Q = prior + n;
    }
    model->method->filter(model, &engine->step, before ? qest_slot_belief(before, model) : NULL,
                          qest_slot_belief(slot, model), mean, P, engine->method.bytes);
}

QEST_INLINE bool is_sane(size_t n, const qest_slot *slot)
{
    bool sane = true;
    for (size_t i = 0; i < n + n * n; i++)
        sane &= fabs(slot->values[i]) < QEST_LARGEST_ESTIMATE;
    return sane;
}

/* `before` is NULL where the slot holds a prior instead of a prediction. Returns false on divergence. */
QEST_INLINE bool update(size_t n, qest_engine *engine, const qest_model *model, const qest_slot *before,
                        qest_slot *slot, qest_fit *fit)
{
    qest_fit ignored = {0};
    slot->flags |= QEST_SLOT_KNOWN | (before ? 0 : QEST_SLOT_START);
    memset(qest_slot_shift(slot, n), 0, n * sizeof(double));
    if (!model->method->correct)
        update_belief(engine, model, before, slot, before ? fit : &ignored);
    else if (!update_gaussian(n, engine, model, slot, before ? fit : &ignored))
        return false;
    return is_sane(n, slot);
}

static void forget(const qest_model *model, qest_slot *slot)
{
    size_t n = model->states, belief = model->method->belief_size ? model->method->belief_size(model) : 0;
    memset(slot->values, 0, (2 * n + n * n) * sizeof(double));
    memset(qest_slot_belief(slot, model), 0, belief * sizeof(double));
    slot->flags = (slot->flags & QEST_SLOT_EPOCH) | QEST_SLOT_START;
}

/* Starts from the slot's own readings. Without any, there is no estimate until some come. */
static void start_from_reading(qest_engine *engine, const qest_model *model, qest_start start,
                               qest_slot *slot)
{
    slot->used = qest_slot_present(model, slot);
    slot->status = slot->used ? QEST_OK : QEST_MISSING;
    slot->run = slot->agreed = 0;
    if (slot->used) {
        qest_step_cells(engine, model, slot, slot->used, start == QEST_START_SHIFT ? slot->values : NULL);
        qest_start_prior(engine, model, start, slot);
        if (update(model->states, engine, model, NULL, slot, NULL))
            return;
    }
    forget(model, slot);
}

QEST_INLINE unsigned filter(size_t n, qest_engine *engine, const qest_model *model, const qest_slot *before,
                            qest_slot *slot, qest_fit *fit)
{
    if (before) {
        qest_step_move(engine, model, before, slot->gap);
        qest_gaussian_predict(n, &engine->step, before->values, qest_slot_covariance(before, n), slot->values,
                              qest_slot_covariance(slot, n), engine->work);
    } else {
        qest_step_cells(engine, model, slot, slot->used, NULL);
        qest_start_prior(engine, model, QEST_START_FIRST, slot);
    }
    if (is_sane(n, slot)) {
        qest_start start = QEST_START_AFRESH;
        qest_step_cells(engine, model, slot, slot->used, slot->values);
        if (model->outlier_sigma > 0 && qest_outliers_screen(engine, model, before, slot, &start)) {
            start_from_reading(engine, model, start, slot);
            return QEST_NOTE_STEP;
        }
        if (update(n, engine, model, before, slot, fit))
            return 0;
    }
    start_from_reading(engine, model, QEST_START_AFRESH, slot);
    return QEST_NOTE_DIVERGED;
}

unsigned qest_filter(qest_engine *engine, const qest_stream *stream, size_t age, qest_fit *fit)
{
    const qest_model *model = stream->model;
    qest_slot *slot = qest_slot_at(stream, age);
    const qest_slot *before = stream->count - age > 1 ? qest_slot_at(stream, age + 1) : NULL;

    for (uint32_t carried = slot->carried; carried; carried &= carried - 1) {
        int input = __builtin_ctz(carried);
        qest_slot_inputs(slot, model)[input] = before ? qest_slot_inputs(before, model)[input] : 0;
    }
    slot->flags &= QEST_SLOT_EPOCH;
    slot->used = qest_slot_present(model, slot);
    slot->status = slot->used ? QEST_OK : QEST_MISSING;
    slot->run = slot->agreed = 0;
    if (!model->method->correct)
        engine->step.seed = qest_step_seed(stream, age);

    unsigned notes = 0;
    if (before ? !(before->flags & QEST_SLOT_KNOWN) : !model->has_x0)
        start_from_reading(engine, model, model->has_x0 ? QEST_START_AFRESH : QEST_START_FIRST, slot);
    else
        QEST_WITH_STATES(model->states, notes = filter(n, engine, model, before, slot, fit));
    return notes;
}
