/* The prior of a stream that starts, or starts again, from a reading. */
#include "engine/stream/internal.h"

#include <math.h>
#include <string.h>

/* The prior's deviation, as a multiple of one reading's. The wide one says next to nothing. An estimator that
 * samples the prior, or a cell that is open at one end, would be thrown far off by that, and gets the narrow
 * one. */
#define WIDE 1000.0
#define NARROW 5.0

/* The variance of one reading about the output. Where that is 0, the model's own unit stands in. */
static double reading_variance(qest_engine *engine, const qest_model *model, size_t channel)
{
    size_t n = model->states;
    const qest_quantizer *quantizer = &model->quantizers[channel];
    qest_interval cell = qest_quantizer_cell_at(quantizer, 0);
    for (size_t i = 0; i < engine->step.cell_count; i++)
        if (engine->cells[i].channel == channel)
            cell = (qest_interval){engine->cells[i].low, engine->cells[i].high, engine->cells[i].value};
    double width = qest_quantizer_width(quantizer, &cell), variance = model->R[channel] + width * width / 12;
    if (variance == 0)
        variance = qest_gaussian_output(n, model->C + channel * n, 0,
                                        qest_engine_transition(engine, model, 1)->Q, engine->work);
    return variance > 0 && isfinite(variance) ? variance : 1;
}

static double prior_width(const qest_engine *engine, const qest_model *model)
{
    bool bounded = false;
    for (size_t i = 0; i < engine->step.cell_count; i++)
        bounded |= isfinite(engine->cells[i].high - engine->cells[i].low);
    return bounded && !model->method->sampled ? WIDE : NARROW;
}

/* Each derivative is scaled by the time in which the state's noise adds up to one reading's. */
static void wide_covariance(qest_engine *engine, const qest_model *model, double *P)
{
    size_t n = model->states;
    double variance = 0, width = prior_width(engine, model), pace = 1;
    for (size_t channel = 0; channel < model->channels; channel++) {
        double gain = qest_dot(n, model->C + channel * n, model->C + channel * n);
        if (gain > 0)
            variance = fmax(variance, reading_variance(engine, model, channel) / gain);
    }
    bool kinematic = qest_kind_is_kinematic(model->kind);
    if (kinematic && n > 1 && model->q > 0 && variance > 0)
        pace = pow(model->q / variance, 2.0 / (double)(2 * n - 1));
    memset(P, 0, n * n * sizeof *P);
    for (size_t i = 0; i < n; i++) {
        P[i * n + i] = width * width * (variance + (kinematic ? 0 : model->Q[i * n + i]));
        variance *= pace;
    }
}

/* Moves the mean the least way that explains each reading, and doubts that direction if asked. */
__attribute__((nonnull(3))) static void move_to_readings(qest_engine *engine, const qest_model *model,
                                                         double *mean, double *doubted)
{
    size_t n = model->states;
    double width = prior_width(engine, model);
    for (size_t k = engine->step.cell_count; k-- > 0;) {
        const qest_cell *cell = &engine->cells[k];
        const double *C = model->C + cell->channel * n;
        double gain = qest_dot(n, C, C);
        if (gain == 0)
            continue;
        double move = (cell->value - qest_dot(n, C, mean)) / gain;
        double doubt =
            doubted ? width * width * reading_variance(engine, model, cell->channel) / gain / gain : 0;
        for (size_t i = 0; i < n; i++) {
            mean[i] += C[i] * move;
            for (size_t j = 0; doubted && j < n; j++)
                doubted[i * n + j] += C[i] * C[j] * doubt;
        }
    }
}

void qest_start_prior(qest_engine *engine, const qest_model *model, qest_start start, qest_slot *slot)
{
    size_t n = model->states;
    double *mean = slot->values, *P = qest_slot_covariance(slot, n);
    if (start == QEST_START_SHIFT) {
        move_to_readings(engine, model, mean, P);
        return;
    }
    if (start == QEST_START_FIRST && model->has_x0) {
        memcpy(mean, model->x0, n * sizeof *mean);
    } else {
        memset(mean, 0, n * sizeof *mean);
        move_to_readings(engine, model, mean, NULL);
    }
    if (start == QEST_START_FIRST && model->has_P0)
        memcpy(P, model->P0, n * n * sizeof *P);
    else
        wide_covariance(engine, model, P);
}
