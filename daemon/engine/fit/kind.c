/* A whole model from nothing but readings. */
#include "engine/fit/levels.h"
#include "engine/fit/likelihood.h"

#include <math.h>
#include <string.h>

/* A further state must raise the log likelihood by both of these: in all, and per reading. The kinds have
 * equally many parameters, but a rate that the data barely support only adds noise when it is carried over a
 * gap. */
#define CLEAR_GAIN 3.0
#define CLEAR_GAIN_EACH 0.001

/* The outlier gate may hold up at most this share of the readings that were real moves. */
#define MOVES_HELD_UP 0.001

static qest_model *fit_kind(const qest_model *sensor, qest_model_kind kind, const qest_series *series,
                            qest_fit_report *report, qest_error *error)
{
    qest_model *model = qest_model_new(kind, 0, sensor->channels, 0);
    if (!model) {
        qest_error_set(error, NULL, QEST_FIT_NO_MEMORY);
        return NULL;
    }
    qest_model_set_method(model, sensor->method);
    memcpy(model->quantizers, sensor->quantizers, sensor->channels * sizeof *model->quantizers);
    memcpy(model->sentinels, sensor->sentinels, sizeof model->sentinels);
    model->sentinel_count = sensor->sentinel_count;
    model->q = 1;
    for (size_t channel = 0; channel < model->channels; channel++)
        model->R[channel] = 1;
    if (qest_model_prepare(model, error) && qest_fit_noises(model, series, report, error))
        return model;
    qest_model_free(model);
    return NULL;
}

/* Chooses the narrowest outlier gate that holds up few real moves. With a wider gate the noises are fitted
 * again, since q has to explain the moves that the narrow one passed off as jumps. */
static bool choose_gate(qest_model *model, const qest_series *series, qest_fit_report *report,
                        qest_error *error)
{
    qest_fit_score score = qest_likelihood(model, series);
    size_t gate = 0;
    while (gate + 1 < QEST_GATE_COUNT &&
           (double)score.real_moves[gate] > 2 + MOVES_HELD_UP * (double)score.readings)
        gate++;
    model->outlier_sigma = qest_gates[gate];
    return gate > 0 ? qest_fit_noises(model, series, report, error) : qest_model_prepare(model, error);
}

static qest_model *best_kind(const qest_model *sensor, qest_model_kind wanted, const qest_series *series,
                             qest_fit_report *report, qest_error *error)
{
    qest_model *best = NULL;
    double rivals[3] = {NAN, NAN, NAN};
    for (qest_model_kind kind = QEST_LEVEL; kind <= QEST_ACCELERATION; kind++) {
        if (wanted != QEST_DISCRETE && kind != wanted)
            continue;
        qest_fit_report tried = *report;
        qest_model *model = fit_kind(sensor, kind, series, &tried, error);
        if (!model && strcmp(error->text, QEST_FIT_NO_MEMORY) == 0) {
            qest_model_free(best);
            return NULL;
        }
        if (!model) /* as when the estimator cannot take so many states */
            break;
        rivals[kind - QEST_LEVEL] = tried.log_likelihood;
        if (best && tried.log_likelihood - report->log_likelihood <
                        fmax(CLEAR_GAIN, CLEAR_GAIN_EACH * (double)tried.readings)) {
            qest_model_free(model);
            continue;
        }
        qest_model_free(best);
        best = model;
        *report = tried;
    }
    memcpy(report->rivals, rivals, sizeof rivals);
    return best;
}

qest_model *qest_fit_model(const qest_series *series, const qest_fit_hints *hints, qest_fit_report *report,
                           qest_error *error)
{
    if (hints->kind > QEST_ACCELERATION) {
        qest_error_set(error, "kind",
                       "only a level, a trend or an acceleration can be fitted from readings alone");
        return NULL;
    }
    qest_model *sensor = qest_model_new(QEST_LEVEL, 0, series->channels, 0), *model = NULL;
    bool known = sensor != NULL;
    *report = (qest_fit_report){0};
    for (size_t channel = 0; known && channel < series->channels; channel++)
        known = qest_levels_learn(series, channel, hints->step, sensor, &report->piled_at[channel]);
    if (known) {
        qest_model_set_method(sensor, hints->method);
        model = best_kind(sensor, hints->kind, series, report, error);
    } else {
        qest_error_set(error, NULL, "out of memory, or more than %d values a row", QEST_MAX_CHANNELS);
    }
    qest_model_free(sensor);
    if (!model || choose_gate(model, series, report, error))
        return model;
    qest_model_free(model);
    return NULL;
}
