#include "client/cmd/rules.h"

#include "client/lib/problem.h"
#include "client/lib/query.h"

#include <stdio.h>
#include <stdlib.h>

static bool take(double *to, size_t wanted, const double *from, size_t given)
{
    if (to && given && given == wanted)
        memcpy(to, from, given * sizeof *to);
    return to && given == wanted;
}

static bool take_quantizer(qest_quantizer *to, const Qest__V1__Quantizer *from)
{
    to->form = (qest_quantizer_form)from->form;
    switch (from->form) {
    case QEST__V1__QUANTIZER__FORM__UNIFORM:
        to->step = from->step;
        to->offset = from->offset;
        to->floor = from->floor;
        to->min = from->min;
        to->max = from->max;
        return true;
    case QEST__V1__QUANTIZER__FORM__ADC:
        to->bits = from->bits;
        return take(to->range, 2, from->range, from->n_range);
    case QEST__V1__QUANTIZER__FORM__TABLE:
        to->count = from->n_thresholds;
        to->thresholds = calloc(to->count + 1, sizeof(double));
        to->levels = calloc(to->count + 1, sizeof(double));
        return take(to->thresholds, to->count, from->thresholds, from->n_thresholds) &&
               take(to->levels, to->count + 1, from->levels, from->n_levels);
    default:
        return from->form == QEST__V1__QUANTIZER__FORM__EXACT;
    }
}

static bool take_model(qest_model *model, const Qest__V1__Model *from)
{
    size_t n = model->states, channels = model->channels, inputs = model->inputs;
    snprintf(model->name, sizeof model->name, "%s", from->name);
    model->q = from->intensity;
    model->period = from->period;
    model->wrap = from->wrap;
    model->has_x0 = take(model->x0, n, from->x0, from->n_x0);
    model->has_P0 = take(model->P0, n * n, from->p0, from->n_p0);
    bool whole =
        take(model->A, n * n, from->a, from->n_a) && take(model->B, n * inputs, from->b, from->n_b) &&
        take(model->C, channels * n, from->c, from->n_c) &&
        take(model->D, channels * inputs, from->d, from->n_d) && take(model->Q, n * n, from->q, from->n_q) &&
        take(model->R, channels, from->r, from->n_r) && from->n_quantizers == channels;
    for (size_t i = 0; whole && i < channels; i++)
        whole = take_quantizer(&model->quantizers[i], from->quantizers[i]);
    qest_error ignored;
    return whole && qest_model_prepare(model, &ignored);
}

static bool take_rules(qest_config *config, const Qest__V1__Rules *answer)
{
    config->models = calloc(answer->n_models + 1, sizeof(qest_model *));
    config->rules = calloc(answer->n_rules + 1, sizeof *config->rules);
    if (!config->models || !config->rules)
        return false;
    for (size_t i = 0; i < answer->n_models; i++) {
        const Qest__V1__Model *from = answer->models[i];
        if ((unsigned)from->kind > QEST_AUTO)
            return false;
        qest_model *model =
            qest_model_new((qest_model_kind)from->kind, from->states, from->channels, from->inputs);
        config->models[config->model_count++] = model;
        if (!model || !take_model(model, from))
            return false;
    }
    for (size_t i = 0; i < answer->n_rules; i++) {
        const Qest__V1__Rules__Rule *from = answer->rules[i];
        if (from->model >= answer->n_models || from->match.len == 0)
            return false;
        char *match = strndup((const char *)from->match.data, from->match.len);
        config->rules[config->rule_count++] = (qest_rule){match, config->models[from->model]};
        if (!match)
            return false;
    }
    return true;
}

qest_config *qest_rules_fetch(qest_client *client, const char *pattern, qest_problem *problem)
{
    Qest__V1__GetRules query = QEST__V1__GET_RULES__INIT;
    query.pattern = qest_link_bytes(pattern);
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_RULES;
    request.rules = &query;
    if (!qest_client_connect(client, problem))
        return NULL;
    const Qest__V1__Response *response =
        qest_link_call(&client->link, &request, QEST__V1__RESPONSE__BODY_RULES, problem);
    if (!response)
        return NULL;
    qest_config *config = calloc(1, sizeof *config);
    if (config && take_rules(config, response->rules))
        return config;
    if (config)
        qest_config_free(config);
    qest_problem_set(problem, QEST_PROBLEM_PROTOCOL, "cannot use the models of %s; give them with -c FILE",
                     client->link.transport.address);
    return NULL;
}
