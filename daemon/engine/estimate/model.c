#include "engine/estimate/model.h"

#include "engine/estimate/methods.h"

#include <stdlib.h>
#include <string.h>

/* All of a model's matrices share one allocation, which starts at A. */
static size_t matrix_values(size_t states, size_t channels, size_t inputs)
{
    return 3 * states * states + (states + channels) * inputs + channels * states + channels + states;
}

static void place_matrices(qest_model *model, double *values)
{
    size_t n = model->states;
    model->A = values;
    model->Q = model->A + n * n;
    model->P0 = model->Q + n * n;
    model->B = model->P0 + n * n;
    model->D = model->B + n * model->inputs;
    model->C = model->D + model->channels * model->inputs;
    model->R = model->C + model->channels * n;
    model->x0 = model->R + model->channels;
}

qest_model *qest_model_new(qest_model_kind kind, size_t states, size_t channels, size_t inputs)
{
    bool kinematic = qest_kind_is_kinematic(kind);
    if (kinematic)
        states = kind == QEST_AUTO ? 2 : (size_t)(kind - QEST_LEVEL) + 1;
    if (kind > QEST_AUTO || (kind == QEST_AUTO && (channels != 1 || inputs != 0)) || states < 1 ||
        states > QEST_MAX_STATES || channels < 1 || channels > QEST_MAX_CHANNELS || inputs > QEST_MAX_INPUTS)
        return NULL;
    qest_model *model = malloc(sizeof *model);
    double *values = calloc(matrix_values(states, channels, inputs), sizeof *values);
    qest_quantizer *quantizers = calloc(channels, sizeof *quantizers);
    if (!model || !values || !quantizers) {
        free(model);
        free(values);
        free(quantizers);
        return NULL;
    }
    *model = (qest_model){.kind = kind,
                          .states = states,
                          .channels = channels,
                          .inputs = inputs,
                          .quantizers = quantizers,
                          .lag = QEST_DEFAULT_LAG,
                          .simd = qest_simd_best(),
                          .outlier_patience = QEST_DEFAULT_PATIENCE};
    place_matrices(model, values);
    for (size_t channel = 0; channel < channels; channel++) {
        quantizers[channel] = qest_quantizer_blank();
        model->C[channel * states] = kinematic;
    }
    qest_model_set_method(model, kind == QEST_AUTO ? &qest_method_auto : qest_method_at(0));
    if (kind == QEST_AUTO)
        model->R[0] = model->outlier_sigma = model->wrap = NAN;
    return model;
}

static double *duplicate(const double *values, size_t count)
{
    double *copy = malloc(count * sizeof *copy);
    return copy ? memcpy(copy, values, count * sizeof *copy) : NULL;
}

qest_model *qest_model_copy(const qest_model *model)
{
    qest_model *copy = qest_model_new(model->kind, model->states, model->channels, model->inputs);
    if (!copy)
        return NULL;
    double *values = copy->A;
    qest_quantizer *quantizers = copy->quantizers;
    *copy = *model;
    copy->quantizers = quantizers;
    memcpy(values, model->A, matrix_values(model->states, model->channels, model->inputs) * sizeof *values);
    place_matrices(copy, values);
    for (size_t channel = 0; channel < model->channels; channel++) {
        const qest_quantizer *from = &model->quantizers[channel];
        qest_quantizer *to = &quantizers[channel];
        *to = *from;
        if (from->form != QEST_QUANTIZER_TABLE)
            continue;
        to->thresholds = duplicate(from->thresholds, from->count);
        to->levels = duplicate(from->levels, from->count + 1);
        if (!to->thresholds || !to->levels) {
            qest_model_free(copy);
            return NULL;
        }
    }
    return copy;
}

void qest_model_free(qest_model *model)
{
    if (!model)
        return;
    for (size_t channel = 0; channel < model->channels; channel++) {
        free(model->quantizers[channel].thresholds);
        free(model->quantizers[channel].levels);
    }
    free(model->quantizers);
    free(model->A);
    free(model);
}

void qest_model_set_method(qest_model *model, const qest_method *method)
{
    model->method = method;
    memset(model->options, 0, sizeof model->options);
    for (size_t i = 0; method->options && method->options[i].name; i++)
        model->options[i] = method->options[i].fallback;
}
