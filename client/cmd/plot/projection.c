#include "client/cmd/plot/projection.h"

static bool sees_only(const qest_model *model, size_t channel, size_t state)
{
    for (size_t i = 0; i < model->states; i++)
        if ((model->C[channel * model->states + i] != 0) != (i == state))
            return false;
    return state < model->states;
}

double qest_projection_gain(const qest_model *model, size_t channel, size_t state)
{
    for (size_t i = 0; i < model->inputs; i++)
        if (model->D[channel * model->inputs + i] != 0)
            return 0;
    return sees_only(model, channel, state) ? model->C[channel * model->states + state] : 0;
}

bool qest_projection_cell(const qest_model *model, double step, const qest_row *row, size_t channel,
                          size_t state, qest_interval *cell)
{
    if (!model || row->channels != model->channels)
        return false;
    double gain = qest_projection_gain(model, channel, state), reading = qest_row_readings(row)[channel];
    qest_interval z;
    if (gain == 0 || qest_model_is_missing(model, reading) ||
        qest_quantizer_cell(&model->quantizers[channel], reading, &z) == QEST_IMPOSSIBLE)
        return false;
    if (step > 0 && model->quantizers[channel].form == QEST_QUANTIZER_NONE)
        z = (qest_interval){reading - step / 2, reading + step / 2, reading};
    *cell =
        (qest_interval){fmin(z.low / gain, z.high / gain), fmax(z.low / gain, z.high / gain), z.value / gain};
    return true;
}

const char *qest_projection_obstacle(const qest_model *model, size_t state)
{
    if (!model)
        return "Readings are not drawn: the daemon has no model for this stream.";
    const char *excuse = "Readings are not drawn: no channel measures this state alone.";
    for (size_t i = 0; i < model->channels; i++) {
        if (qest_projection_gain(model, i, state) != 0)
            return NULL;
        if (sees_only(model, i, state))
            excuse = "Readings are not drawn: they include the input's share, D u.";
    }
    return excuse;
}
