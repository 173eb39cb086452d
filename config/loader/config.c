/* The top of the configuration file: its keys, its models, and the rules that give streams their models. */
#include "config/loader/config.h"

#include "config/loader/models.h"
#include "engine/stream/name.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool read_models(qest_tree *tree, const qest_node *node, void *field)
{
    qest_config *config = field;
    if (node->type != QEST_NODE_MAPPING)
        return qest_value_fail(tree, node, "models", "a mapping from names to models");
    if (node->count == 0)
        return qest_tree_fail(tree, node, "models is empty; define at least one");
    config->models = calloc(node->count, sizeof(qest_model *));
    if (!config->models)
        return qest_tree_fail(tree, node, "out of memory");
    for (size_t i = 0; i < node->count; i++) {
        config->models[i] = qest_read_model(tree, node->keys[i], node->items[i]);
        if (!config->models[i])
            return false;
        config->model_count++;
    }
    return true;
}

static void release_models(void *field)
{
    qest_config *config = field;
    for (size_t i = 0; i < config->model_count; i++)
        qest_model_free(config->models[i]);
    free(config->models);
}

static qest_vocabulary model_names(const qest_config *config, const char *given)
{
    qest_vocabulary known = {.suggestion.given = given};
    for (size_t i = 0; i < config->model_count; i++)
        qest_vocabulary_offer(&known, config->models[i]->name);
    return known;
}

static bool read_rule(qest_tree *tree, const qest_node *node, const qest_config *config, qest_rule *rule)
{
    static const qest_setting keys[] = {{"match", .required = true}, {"model", .required = true}, {0}};
    if (!qest_section_check(tree, node, "a rule of streams", keys))
        return false;
    const qest_node *match = qest_node_get(node, "match"), *model = qest_node_get(node, "model");
    if (!qest_value_text(tree, match, "match") || !qest_value_text(tree, model, "model"))
        return false;
    const char *fault = qest_pattern_fault(match->text, strlen(match->text));
    if (fault)
        return qest_tree_fail(tree, match, "the pattern %s %s", qest_quote(match->text), fault);

    size_t position = qest_node_find(qest_node_get(tree->root, "models"), model->text);
    if (position == config->model_count) {
        qest_vocabulary known = model_names(config, model->text);
        return qest_tree_fail(tree, model, "unknown model %s; %s", qest_quote(model->text),
                              qest_vocabulary_advice(&known));
    }
    *rule = (qest_rule){strdup(match->text), config->models[position]};
    return rule->match || qest_tree_fail(tree, node, "out of memory");
}

static bool read_rules(qest_tree *tree, const qest_node *node, void *field)
{
    qest_config *config = field;
    if (qest_node_is_blank(node))
        return true;
    if (node->type != QEST_NODE_LIST)
        return qest_value_fail(tree, node, "streams",
                               "a list of rules such as - {match: \"*\", model: NAME}");
    config->rules = calloc(node->count + 1, sizeof *config->rules);
    if (!config->rules)
        return qest_tree_fail(tree, node, "out of memory");
    for (; config->rule_count < node->count; config->rule_count++)
        if (!read_rule(tree, node->items[config->rule_count], config, &config->rules[config->rule_count]))
            return false;
    return true;
}

static void release_rules(void *field)
{
    qest_config *config = field;
    for (size_t i = 0; i < config->rule_count; i++)
        free(config->rules[i].match);
    free(config->rules);
}

#define FIELD(name) .offset = offsetof(qest_config, name)

/* Read in this order, so a key may refer to what comes above it. */
static const qest_setting settings[] = {
    {"listen", QEST_SETTING_ADDRESS, FIELD(listen), .fallback = QEST_DEFAULT_LISTEN},
    {"listen_text", QEST_SETTING_ADDRESS, FIELD(listen_text)},
    {"listen_http", QEST_SETTING_ADDRESS, FIELD(listen_http)},
    {"text_in_clear", QEST_SETTING_FLAG, FIELD(text_in_clear), .fallback = "false"},
    {"http_in_clear", QEST_SETTING_FLAG, FIELD(http_in_clear), .fallback = "false"},
    {"state_dir", QEST_SETTING_TEXT, FIELD(state_dir)},
    {"threads", QEST_SETTING_COUNT, FIELD(threads), .fallback = "0", .max = 1024},
    {"limits", QEST_SETTING_SECTION, FIELD(limits), .section = qest_limits_section},
    {"retention", QEST_SETTING_SECTION, FIELD(retention), .section = qest_retention_section},
    {"tls", FIELD(access.tls), .read = qest_read_tls, .release = qest_release_tls},
    {"tokens", FIELD(access.tokens), .read = qest_read_tokens, .release = qest_release_holders},
    {"certificates", FIELD(access.certificates), .read = qest_read_certificates,
     .release = qest_release_holders},
    {"anonymous", FIELD(access.anonymous), .read = qest_read_anonymous, .release = qest_release_holders},
    {"allow_unauthenticated", QEST_SETTING_FLAG, FIELD(access.allow_unauthenticated)},
    {"mqtt", FIELD(mqtt), .read = qest_read_mqtt, .release = qest_release_mqtt},
    {"cluster", FIELD(cluster), .read = qest_read_cluster, .release = qest_release_cluster},
    {"models", .required = true, .read = read_models, .release = release_models},
    {"streams", .read = read_rules, .release = release_rules},
    {0},
};

static bool read_config(qest_tree *tree, const char *bytes, size_t size, qest_config *config)
{
    if (!config || !(config->path = strdup(tree->path)))
        return qest_tree_fail(tree, NULL, "out of memory");
    config->text = qest_tree_decode(tree, bytes, size);
    if (!config->text || !qest_tree_parse(tree, config->text))
        return false;
    if (!tree->root || qest_node_is_blank(tree->root)) {
        qest_node start = {.line = 1, .column = 1};
        return qest_tree_fail(tree, &start, "the configuration is empty; it needs at least 'models'");
    }
    return qest_section_read(tree, tree->root, "the configuration", settings, config);
}

qest_config *qest_config_parse(const char *path, const char *bytes, size_t size, qest_error *error)
{
    qest_tree tree = {.path = path, .error = error};
    qest_config *config = calloc(1, sizeof *config);
    bool done = read_config(&tree, bytes, size, config);
    qest_tree_clear(&tree);
    if (done)
        return config;
    qest_config_free(config);
    return NULL;
}

qest_config *qest_config_load(const char *path, qest_error *error)
{
    /* A pipe has no size to ask for. One byte past the limit shows that a file is over it, and the pages that
     * stay unread cost nothing. */
    const size_t room = (size_t)QEST_MAX_CONFIG_SIZE + 1;
    char *bytes = malloc(room);
    FILE *file = bytes ? fopen(path, "rbe") : NULL;
    size_t size = file ? fread(bytes, 1, room, file) : 0;
    qest_config *config = NULL;
    if (file && !ferror(file))
        config = qest_config_parse(path, bytes, size, error);
    else
        qest_tree_report(&(qest_tree){.path = path, .error = error}, NULL,
                         "cannot read the configuration: %s", strerror(errno));
    if (file)
        fclose(file);
    free(bytes);
    return config;
}

void qest_config_free(qest_config *config)
{
    if (!config)
        return;
    qest_section_release(settings, config);
    free(config->path);
    free(config->text);
    free(config);
}

const qest_rule *qest_config_rule(const qest_config *config, const char *stream)
{
    for (size_t i = 0; i < config->rule_count; i++)
        if (qest_pattern_matches(config->rules[i].match, stream))
            return &config->rules[i];
    return NULL;
}

const qest_model *qest_config_model(const qest_config *config, const char *name, qest_error *error)
{
    for (size_t i = 0; i < config->model_count; i++)
        if (name ? strcmp(config->models[i]->name, name) == 0 : config->model_count == 1)
            return config->models[i];

    qest_tree file = {.path = config->path, .error = error};
    qest_vocabulary known = model_names(config, name ? name : "");
    if (!name)
        qest_tree_report(&file, NULL, "there are %zu models, so name one of them: %s", config->model_count,
                         known.list);
    else if (known.suggestion.nearest)
        qest_tree_report(&file, NULL, "unknown model %s; did you mean '%s'? The models are %s",
                         qest_quote(name), known.suggestion.nearest, known.list);
    else
        qest_tree_report(&file, NULL, "unknown model %s; choose from %s", qest_quote(name), known.list);
    return NULL;
}

bool qest_config_same_streams(const qest_config *first, const qest_config *second)
{
    bool same = first->rule_count == second->rule_count;
    for (size_t i = 0; same && i < first->rule_count; i++)
        same = strcmp(first->rules[i].match, second->rules[i].match) == 0 &&
               first->rules[i].model->fingerprint == second->rules[i].model->fingerprint;
    return same;
}

static void take_streams(qest_config *to, const qest_config *from)
{
    to->model_count = from->model_count;
    to->models = from->models;
    to->rule_count = from->rule_count;
    to->rules = from->rules;
}

void qest_config_swap_streams(qest_config *first, qest_config *second)
{
    qest_config spare = *first;
    take_streams(first, second);
    take_streams(second, &spare);
}
