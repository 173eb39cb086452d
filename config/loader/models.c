/* A model's keys, and the place in the file of whatever the engine finds wrong with it. */
#include "config/loader/models.h"

#include <stdio.h>
#include <string.h>

enum { DEFAULT_SIGMA = 6 };

static const char *const kinds[] = {
    [QEST_DISCRETE] = "discrete",
    [QEST_LEVEL] = "level",
    [QEST_TREND] = "trend",
    [QEST_ACCELERATION] = "acceleration",
    [QEST_CONTINUOUS] = "continuous",
    [QEST_AUTO] = "auto",
    NULL,
};

static bool read_missing(qest_tree *tree, const qest_node *node, void *field)
{
    qest_model *model = field;
    model->sentinel_count = qest_value_length(node);
    if (model->sentinel_count > QEST_MAX_SENTINELS)
        return qest_tree_fail(tree, node, "missing has %zu values, and the limit is %d",
                              model->sentinel_count, QEST_MAX_SENTINELS);
    return qest_value_numbers(tree, node, "missing", model->sentinels);
}

static bool read_outliers(qest_tree *tree, const qest_node *node, void *field)
{
    static const qest_setting settings[] = {
        {"sigma", QEST_SETTING_POSITIVE, .offset = offsetof(qest_model, outlier_sigma)},
        {"patience", QEST_SETTING_COUNT, .offset = offsetof(qest_model, outlier_patience), .min = 2,
         .max = QEST_MAX_PATIENCE},
        {0},
    };
    qest_model *model = field;
    bool wanted = true;
    if (model->kind == QEST_AUTO &&
        (node->type == QEST_NODE_MAPPING || !qest_value_flag(tree, node, "outliers", &wanted)))
        return qest_tree_fail(tree, node,
                              "kind auto has no outlier settings such as sigma or patience; write outliers: "
                              "true or false, or leave it out to be learned");
    if (node->type != QEST_NODE_MAPPING && !qest_value_flag(tree, node, "outliers", &wanted))
        return qest_value_fail(tree, node, "outliers", "true, false, or settings such as {sigma: 6}");
    model->outlier_sigma = wanted ? DEFAULT_SIGMA : 0;
    return node->type != QEST_NODE_MAPPING || qest_section_read(tree, node, "outliers", settings, model);
}

/* The keys with only a name settle the model's size, so they are read before there is a model to fill. */
static const qest_setting model_settings[] = {
    {.name = "kind"},
    {.name = "A"},
    {.name = "B"},
    {.name = "C"},
    {.name = "D"},
    {.name = "Q"},
    {.name = "R"},
    {.name = "x0"},
    {.name = "P0"},
    {"q", QEST_SETTING_NUMBER, .offset = offsetof(qest_model, q)},
    {"period", QEST_SETTING_DURATION, .offset = offsetof(qest_model, period), .max = 1e9},
    {"quantizer", .read = qest_read_quantizers},
    {"estimator", .read = qest_read_estimator},
    {"lag", QEST_SETTING_COUNT, .offset = offsetof(qest_model, lag), .max = QEST_MAX_LAG},
    {"missing", .read = read_missing},
    {"outliers", .read = read_outliers},
    {"wrap", QEST_SETTING_NUMBER, .offset = offsetof(qest_model, wrap)},
    {"on_change", QEST_SETTING_FLAG, .offset = offsetof(qest_model, on_change)},
    {0},
};

#define OWN_MATRICES (1U << QEST_DISCRETE | 1U << QEST_CONTINUOUS)
#define DERIVED_MATRICES (1U << QEST_LEVEL | 1U << QEST_TREND | 1U << QEST_ACCELERATION)
#define DESCRIBED (OWN_MATRICES | DERIVED_MATRICES) /* every kind but auto */
#define EVERY_KIND (~0U)

/* Which kinds take and need the keys that depend on the kind, as sets of bits. */
static const struct {
    const char *name;
    unsigned allowed, required;
    const char *purpose, *instead;
} kind_keys[] = {
    {"A", OWN_MATRICES, OWN_MATRICES,
     "the state matrix; or write kind: auto, which needs no other key, or set kind to level, trend or "
     "acceleration",
     "remove it, or set kind to discrete or continuous"},
    {"Q", OWN_MATRICES, OWN_MATRICES, "the covariance of the process noise", "did you mean 'q'?"},
    {"q", DERIVED_MATRICES, DERIVED_MATRICES, "the noise intensity of its last state, per second",
     "write Q, or set kind to level, trend or acceleration; kind: auto needs neither"},
    {"C", DESCRIBED, OWN_MATRICES, "the output matrix, with a row per channel", NULL},
    {"R", EVERY_KIND, DESCRIBED, "the variance of the sensor's noise", NULL},
    {"period", 1U << QEST_DISCRETE, 0, NULL, "remove it, as timestamps drive this kind"},
    {"B", DESCRIBED, 0, NULL, NULL},
    {"D", DESCRIBED, 0, NULL, NULL},
    {"x0", DESCRIBED, 0, NULL, NULL},
    {"P0", DESCRIBED, 0, NULL, NULL},
    {"estimator", DESCRIBED, 0, NULL, NULL},
};

static const char instead_of_auto[] =
    "remove it, or describe the model with another kind, as `qest fit` does";

static bool check_kind(qest_tree *tree, const qest_node *key, const qest_node *node, const char *title,
                       size_t kind)
{
    const size_t count = sizeof kind_keys / sizeof kind_keys[0];
    for (size_t i = 0; i < count; i++) {
        const char *name = kind_keys[i].name;
        if (qest_node_get(node, name) && !(kind_keys[i].allowed >> kind & 1))
            return qest_tree_fail(tree, node->keys[qest_node_find(node, name)],
                                  "%s does not apply to a model of kind %s%s; %s", name, kinds[kind],
                                  qest_node_get(node, "kind") ? "" : " (the default)",
                                  kind == QEST_AUTO ? instead_of_auto : kind_keys[i].instead);
    }
    for (size_t i = 0; i < count; i++)
        if (!qest_node_get(node, kind_keys[i].name) && kind_keys[i].required >> kind & 1)
            return qest_tree_fail(tree, key, "%s is missing the key '%s', %s", title, kind_keys[i].name,
                                  kind_keys[i].purpose);
    return true;
}

/* The value that the engine's error is about, or NULL if the file leaves it out. */
static const qest_node *find_fault(const qest_node *node, const qest_error *error)
{
    if (!error->key)
        return NULL;
    const qest_node *estimator = qest_node_get(node, "estimator");
    const qest_node *value = qest_node_get(estimator, error->key);
    if (!value)
        value = qest_node_get(node, error->key);
    if (!value) {
        for (const qest_setting *setting = model_settings; setting->name; setting++)
            if (strcmp(setting->name, error->key) == 0)
                return NULL;
        return estimator;
    }
    bool per_channel = strcmp(error->key, "quantizer") == 0 || strcmp(error->key, "R") == 0;
    return per_channel && error->channel < qest_value_length(value) ? qest_value_item(value, error->channel)
                                                                    : value;
}

static bool prepare(qest_tree *tree, const qest_node *key, const qest_node *node, qest_model *model)
{
    qest_error fault = {0};
    if (qest_model_prepare(model, &fault))
        return true;
    const qest_node *place = find_fault(node, &fault);
    return qest_tree_fail(tree, place ? place : key, "%s", fault.text);
}

static bool check_name(qest_tree *tree, const qest_node *key)
{
    return qest_value_text(tree, key, "a model's name") &&
           (strlen(key->text) <= QEST_MAX_MODEL_NAME ||
            qest_tree_fail(tree, key, "a model's name has at most %d bytes, and this one has %zu",
                           QEST_MAX_MODEL_NAME, strlen(key->text)));
}

qest_model *qest_read_model(qest_tree *tree, const qest_node *key, const qest_node *node)
{
    char title[sizeof "model " + QEST_QUOTE_SIZE];
    snprintf(title, sizeof title, "model %s", qest_quote(key->text));
    const qest_node *kind_node = qest_node_get(node, "kind");
    size_t kind = QEST_DISCRETE;
    if (!check_name(tree, key) ||
        !(node->type == QEST_NODE_MAPPING ||
          qest_value_fail(tree, node, title, "a mapping, such as {kind: auto}")) ||
        !qest_section_check(tree, node, title, model_settings) ||
        (kind_node && !qest_value_choice(tree, kind_node, "kind", kinds, &kind)) ||
        !check_kind(tree, key, node, title, kind))
        return NULL;

    qest_model *model = qest_read_matrices(tree, node, (qest_model_kind)kind);
    if (!model)
        return NULL;
    snprintf(model->name, sizeof model->name, "%s", key->text);
    if (qest_section_read(tree, node, title, model_settings, model) && prepare(tree, key, node, model))
        return model;
    qest_model_free(model);
    return NULL;
}
