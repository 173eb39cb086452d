/* Builds what an estimator is told about a reading, from what the lag window keeps of it. */
#include "engine/estimate/random.h"
#include "engine/stream/internal.h"

#include <math.h>

void qest_step_move(qest_engine *engine, const qest_model *model, const qest_slot *from, double gap)
{
    const qest_transition *transition = qest_engine_transition(engine, model, gap);
    size_t inputs = model->inputs;
    for (size_t i = 0; i < model->states; i++)
        engine->drift[i] =
            inputs ? qest_dot(inputs, transition->B + i * inputs, qest_slot_inputs(from, model)) : 0;
    engine->step.A = transition->A;
    engine->step.Q = transition->Q;
    engine->step.drift = engine->drift;
}

void qest_step_cells(qest_engine *engine, const qest_model *model, const qest_slot *slot, uint32_t channels,
                     const double *near)
{
    size_t n = model->states, count = 0;
    for (; channels; channels &= channels - 1) {
        size_t channel = (size_t)__builtin_ctz(channels);
        qest_interval cell;
        qest_quantizer_cell(&model->quantizers[channel], qest_slot_data(slot, n)[channel], &cell);
        engine->cells[count++] = qest_cell_from(model, channel, cell, qest_slot_inputs(slot, model), near);
    }
    engine->step.cells = engine->cells;
    engine->step.cell_count = count;
}

uint32_t qest_slot_present(const qest_model *model, const qest_slot *slot)
{
    uint32_t present = 0;
    for (size_t channel = 0; channel < model->channels; channel++)
        present |= (uint32_t)!isnan(qest_slot_data(slot, model->states)[channel]) << channel;
    return present;
}

uint64_t qest_step_seed(const qest_stream *stream, size_t age)
{
    return qest_random_mix(stream->seed, stream->count - age);
}
