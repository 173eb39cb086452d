/* Sets aside readings that the prediction cannot explain, without ever locking out a real step. */
#include "engine/stream/internal.h"

#include <math.h>

/* Outliers that never agree are followed after this many times the patience. */
enum { LAST_RESORT = 4 };

/* How far a cell lies from the mean output, with its sign; 0 if it holds it. */
static double miss(const qest_model *model, const qest_cell *cell, const double *mean)
{
    double output = qest_dot(model->states, model->C + cell->channel * model->states, mean);
    return output < cell->low ? cell->low - output : output > cell->high ? cell->high - output : 0;
}

/* The rounding variance is in the gate so that a flicker to the next level is never an outlier. */
static double gate(qest_engine *engine, const qest_model *model, const qest_cell *cell, const double *P)
{
    size_t n = model->states;
    double width = qest_cell_width(model, cell);
    double variance =
        qest_gaussian_output(n, model->C + cell->channel * n, model->R[cell->channel], P, engine->work);
    return model->outlier_sigma * sqrt(variance + width * width / 12);
}

/* An outlier's slot holds the prediction that it missed. */
static double earlier_miss(qest_engine *engine, const qest_model *model, const qest_slot *before)
{
    qest_step_cells(engine, model, before, qest_slot_present(model, before), before->values);
    return miss(model, &engine->cells[0], before->values);
}

bool qest_outliers_screen(qest_engine *engine, const qest_model *model, const qest_slot *before,
                          qest_slot *slot, qest_start *start)
{
    const double *mean = slot->values, *P = qest_slot_covariance(slot, model->states);
    uint32_t present = slot->used;
    slot->run = before ? before->run : 0;
    slot->agreed = before ? before->agreed : 0;
    if (!present)
        return false;

    double missed = miss(model, &engine->cells[0], mean), allowed = gate(engine, model, &engine->cells[0], P);
    for (size_t i = 0; i < engine->step.cell_count; i++) {
        const qest_cell *cell = &engine->cells[i];
        if (fabs(miss(model, cell, mean)) > (i ? gate(engine, model, cell, P) : allowed))
            slot->used &= ~(UINT32_C(1) << cell->channel);
    }
    bool stepped = false;
    if (slot->used) {
        /* While one channel vouches for the state, another that is stuck cannot move it. */
        slot->run = slot->agreed = 0;
    } else {
        /* A step misses by a steady amount, and a change of rate by a growing one. */
        bool follows = before && before->status == QEST_OUTLIER;
        double change = follows ? fabs(missed - earlier_miss(engine, model, before)) : 0;
        bool steady = change <= allowed, agrees = steady || change <= 0.75 * fabs(missed);
        slot->run++;
        slot->agreed = agrees ? slot->agreed + 1 : 1;
        stepped =
            slot->agreed >= model->outlier_patience || slot->run >= LAST_RESORT * model->outlier_patience;
        *start = follows && change <= 0.5 * allowed ? QEST_START_SHIFT : QEST_START_AFRESH;
        if (stepped) {
            slot->used = present;
            slot->run = slot->agreed = 0;
        } else {
            slot->status = QEST_OUTLIER;
        }
    }
    if (slot->used != present || stepped)
        qest_step_cells(engine, model, slot, slot->used, mean);
    return stepped;
}
