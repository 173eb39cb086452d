#include "client/cmd/models.h"

#include <stdlib.h>
#include <string.h>

const qest_flag qest_model_flags[] = {
    {"config", 'c', QEST_FLAG_TEXT, offsetof(qest_models, path), "FILE", "the configuration", 0, 0},
    {"model", 'm', QEST_FLAG_TEXT, offsetof(qest_models, name), "NAME",
     "default: by the streams rules, or the only model", 0, 0},
    {0},
};

const qest_flag qest_estimation_flags[] = {
    {"lag", 0, QEST_FLAG_TEXT, offsetof(qest_models, lag), "N|all",
     "smooth with N later readings, or the whole file", 0, 0},
    {"estimator", 0, QEST_FLAG_TEXT, offsetof(qest_models, estimator), "NAME",
     "such as gsf, or '{type: gsf, nodes: 20}'", 0, 0},
    {0},
};

static bool parse_lag(qest_models *models)
{
    models->whole = strcmp(models->lag, "all") == 0;
    char *end = NULL;
    long lag = strtol(models->lag, &end, 10);
    models->fixed_lag = (size_t)lag;
    return models->whole || (end != models->lag && !*end && lag >= 0 && lag <= QEST_MAX_LAG);
}

/* Models are adjusted as they are needed, so that an unused one cannot refuse the estimator. */
static bool adjust(qest_models *models, size_t position, qest_error *error)
{
    qest_model *model = models->config->models[position];
    if (models->adjusted[position])
        return true;
    if (models->lag && !models->whole)
        model->lag = models->fixed_lag;
    qest_error cause;
    if (models->estimator ? !qest_config_set_estimator(model, models->estimator, &cause)
                          : !qest_model_prepare(model, &cause))
        return qest_fail(error, "model '%s': %s", model->name, cause.text);
    models->adjusted[position] = true;
    return true;
}

static bool adjust_any(qest_models *models, qest_error *error)
{
    qest_error_set(error, NULL, "%s has no model to use", models->path);
    for (size_t i = 0; i < models->config->model_count; i++)
        if (qest_models_may_choose(models, models->config->models[i]) && adjust(models, i, error))
            return true;
    return false;
}

int qest_models_method(const qest_models *models, const qest_usage *usage, const qest_method **method)
{
    qest_error error = {.text = "out of memory"};
    qest_model *probe = qest_model_new(QEST_LEVEL, 1, 1, 0);
    if (probe)
        probe->q = probe->R[0] = 1;
    bool known = probe && (!models->estimator || qest_config_set_estimator(probe, models->estimator, &error));
    *method = known ? probe->method : NULL;
    qest_model_free(probe);
    return known ? QEST_EXIT_DONE : qest_usage_error(usage, "%s", error.text);
}

int qest_models_load(qest_models *models, const qest_usage *usage)
{
    if (!models->path)
        return qest_usage_error(usage, "missing -c FILE, the configuration that holds the model");
    if (models->lag && !parse_lag(models))
        return qest_usage_error(usage, "--lag takes 'all' or a whole number from 0 to %d, not '%s'",
                                QEST_MAX_LAG, models->lag);
    qest_error error;
    models->config = models->text
                         ? qest_config_parse(models->path, models->text, strlen(models->text), &error)
                         : qest_config_load(models->path, &error);
    if (models->config)
        models->adjusted = calloc(models->config->model_count + 1, sizeof *models->adjusted);
    if (!models->config || !models->adjusted) {
        fprintf(stderr, "%s: %s\n", usage->name, models->config ? "out of memory" : error.text);
        return QEST_EXIT_FAILED;
    }
    bool needs_one = models->name || models->config->rule_count == 0;
    if ((needs_one && !qest_config_model(models->config, models->name, &error)) ||
        !adjust_any(models, &error))
        return qest_usage_error(usage, "%s", error.text);
    return QEST_EXIT_DONE;
}

void qest_models_free(qest_models *models)
{
    free(models->adjusted);
    if (models->config)
        qest_config_free(models->config);
}

const qest_model *qest_models_choose(qest_models *models, const char *stream, qest_error *error)
{
    const qest_config *config = models->config;
    const qest_rule *rule = stream && !models->name ? qest_config_rule(config, stream) : NULL;
    const qest_model *model = rule ? rule->model : qest_config_model(config, models->name, error);
    if (!model && stream)
        qest_error_set(error, NULL, "no streams rule in %s matches '%s'; add one, or choose a model with -m",
                       models->path, stream);
    for (size_t i = 0; model && i < config->model_count; i++)
        if (config->models[i] == model && !adjust(models, i, error))
            return NULL;
    return model;
}

bool qest_models_may_choose(const qest_models *models, const qest_model *model)
{
    if (models->name)
        return strcmp(models->name, model->name) == 0;
    for (size_t i = 0; i < models->config->rule_count; i++)
        if (models->config->rules[i].model == model)
            return true;
    return models->config->model_count == 1;
}
