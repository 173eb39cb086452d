/* Tells a client which models its streams would have. */
#include "net/native/session.h"

#include <stdlib.h>
#include <string.h>

_Static_assert((int)QEST_AUTO == (int)QEST__V1__MODEL__DYNAMICS__AUTO, "kinds are the wire's");
_Static_assert((int)QEST_QUANTIZER_TABLE == (int)QEST__V1__QUANTIZER__FORM__TABLE, "forms are the wire's");

/* Its arrays are borrowed from the model. */
typedef struct {
    Qest__V1__Model message;
    const qest_model *model;
    Qest__V1__Quantizer quantizers[QEST_MAX_CHANNELS], *pointers[QEST_MAX_CHANNELS];
} wire_model;

static void put_quantizer(qest_quantizer *from, Qest__V1__Quantizer *to)
{
    qest__v1__quantizer__init(to);
    to->form = (Qest__V1__Quantizer__Form)from->form;
    if (from->form == QEST_QUANTIZER_UNIFORM) {
        to->step = from->step;
        to->offset = from->offset;
        to->floor = from->floor;
        to->min = from->min;
        to->max = from->max;
    } else if (from->form == QEST_QUANTIZER_ADC) {
        to->bits = from->bits;
        to->n_range = 2;
        to->range = from->range;
    } else if (from->form == QEST_QUANTIZER_TABLE) {
        to->n_thresholds = from->count;
        to->thresholds = from->thresholds;
        to->n_levels = from->count + 1;
        to->levels = from->levels;
    }
}

static Qest__V1__Model *put_model(const qest_model *model, wire_model *wire)
{
    size_t n = model->states;
    wire->model = model;
    wire->message = (Qest__V1__Model){.base = PROTOBUF_C_MESSAGE_INIT(&qest__v1__model__descriptor),
                                      .name = (char *)model->name,
                                      .kind = (Qest__V1__Model__Dynamics)model->kind,
                                      .states = (uint32_t)n,
                                      .channels = (uint32_t)model->channels,
                                      .inputs = (uint32_t)model->inputs,
                                      .n_a = n * n,
                                      .a = model->A,
                                      .n_b = n * model->inputs,
                                      .b = model->B,
                                      .n_c = model->channels * n,
                                      .c = model->C,
                                      .n_d = model->channels * model->inputs,
                                      .d = model->D,
                                      .n_q = n * n,
                                      .q = model->Q,
                                      .n_r = model->channels,
                                      .r = model->R,
                                      .n_x0 = model->has_x0 ? n : 0,
                                      .x0 = model->x0,
                                      .n_p0 = model->has_P0 ? n * n : 0,
                                      .p0 = model->P0,
                                      .intensity = model->q,
                                      .period = model->period,
                                      .wrap = model->wrap,
                                      .n_quantizers = model->channels,
                                      .quantizers = wire->pointers};
    for (size_t i = 0; i < model->channels; i++)
        put_quantizer(&model->quantizers[i], wire->pointers[i] = &wire->quantizers[i]);
    return &wire->message;
}

static void add_rule(Qest__V1__Rules *answer, const qest_rule *from, Qest__V1__Rules__Rule *rule,
                     wire_model *models)
{
    qest__v1__rules__rule__init(rule);
    rule->match = (ProtobufCBinaryData){strlen(from->match), (uint8_t *)from->match};
    while (rule->model < answer->n_models && models[rule->model].model != from->model)
        rule->model++;
    if (rule->model == answer->n_models)
        answer->models[answer->n_models++] = put_model(from->model, &models[rule->model]);
    answer->rules[answer->n_rules++] = rule;
}

void qest_session_rules(qest_session *session, uint64_t id, const Qest__V1__GetRules *request)
{
    char pattern[QEST_MAX_NAME + 1];
    if (!qest_session_name(session, id, request->pattern, true, pattern) ||
        !qest_session_may(session, id, QEST_RIGHT_SEND, pattern))
        return;
    const qest_config *config = qest_core_config(session->connection.core);
    Qest__V1__Rules answer = QEST__V1__RULES__INIT;
    Qest__V1__Rules__Rule *rules = calloc(config->rule_count + 1, sizeof *rules);
    wire_model *models = calloc(config->model_count + 1, sizeof *models);
    answer.rules = calloc(config->rule_count + 1, sizeof(void *));
    answer.models = calloc(config->model_count + 1, sizeof(void *));
    if (rules && models && answer.rules && answer.models) {
        for (size_t i = 0; i < config->rule_count; i++) {
            const char *match = config->rules[i].match;
            if (qest_patterns_overlap(match, pattern) &&
                qest_grants_reach(session->connection.grants, QEST_RIGHT_SEND, match))
                add_rule(&answer, &config->rules[i], &rules[i], models);
        }
        Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
        response.id = id;
        response.body_case = QEST__V1__RESPONSE__BODY_RULES;
        response.rules = &answer;
        qest_session_send(session, &response);
    } else {
        qest_session_fail(session, id, QEST_UNAVAILABLE, "the daemon is out of memory");
    }
    free(answer.models);
    free(answer.rules);
    free(models);
    free(rules);
}
