/* A model's `estimator` key. The names and options come from the estimators' own tables. */
#include "config/loader/config.h"
#include "config/loader/models.h"
#include "engine/estimate/method.h"

#include <stdio.h>
#include <string.h>

static bool read_method(qest_tree *tree, const qest_node *node, qest_model *model)
{
    if (!node->text[0])
        return qest_value_fail(tree, node, "estimator", "a name, or settings such as {type: adf}");
    const qest_method *method = qest_method_find(node->text);
    if (method) {
        qest_model_set_method(model, method);
        return true;
    }
    if (strcmp(node->text, "auto") == 0)
        return qest_tree_fail(
            tree, node,
            "auto is a kind of model, not an estimator; write kind: auto, or give no model at all");
    qest_vocabulary known = {.suggestion.given = node->text};
    for (size_t i = 0; qest_method_at(i); i++)
        qest_vocabulary_offer(&known, qest_method_at(i)->name);
    /* The names are so short that the nearest is a weak guess, so all are listed too. */
    bool near = known.suggestion.nearest != NULL;
    return qest_tree_fail(tree, node, "unknown estimator %s; %s%s%s", qest_quote(node->text),
                          qest_vocabulary_advice(&known), near ? " The estimators are " : "",
                          near ? known.list : "");
}

static bool read_option(qest_tree *tree, const qest_node *node, const qest_option *option, double *value)
{
    bool flag = false;
    size_t position = 0;
    switch (option->type) {
    case QEST_OPTION_REAL:
        return qest_value_number(tree, node, option->name, value);
    case QEST_OPTION_INTEGER:
        return qest_value_integer(tree, node, option->name, value);
    case QEST_OPTION_FLAG:
        if (!qest_value_flag(tree, node, option->name, &flag))
            return false;
        *value = flag;
        break;
    case QEST_OPTION_CHOICE:
        if (!qest_value_choice(tree, node, option->name, option->choices, &position))
            return false;
        *value = (double)position;
        break;
    }
    return true;
}

bool qest_read_estimator(qest_tree *tree, const qest_node *node, void *field)
{
    qest_model *model = field;
    if (node->type != QEST_NODE_MAPPING)
        return read_method(tree, node, model);
    const qest_node *type = qest_node_get(node, "type");
    if (!type)
        return qest_tree_fail(tree, node, "estimator is missing the key 'type', as in {type: adf}");
    if (!read_method(tree, type, model))
        return false;

    const qest_option *options = model->method->options;
    qest_setting keys[QEST_MAX_OPTIONS + 2] = {{.name = "type"}};
    size_t count = 0;
    for (; options && count < QEST_MAX_OPTIONS && options[count].name; count++)
        keys[count + 1].name = options[count].name;
    char title[64];
    snprintf(title, sizeof title, "estimator %s%s", model->method->name,
             count ? "" : ", which has no options");
    if (!qest_section_check(tree, node, title, keys))
        return false;
    for (size_t i = 0; i < count; i++) {
        const qest_node *value = qest_node_get(node, options[i].name);
        if (value && !read_option(tree, value, &options[i], &model->options[i]))
            return false;
    }
    return true;
}

bool qest_config_set_estimator(qest_model *model, const char *text, qest_error *error)
{
    const qest_model before = *model;
    qest_tree tree = {.error = error};
    const qest_node blank = {.plain = true, .text = ""};
    bool done = qest_tree_parse(&tree, text) &&
                qest_read_estimator(&tree, tree.root ? tree.root : &blank, model) &&
                qest_model_prepare(model, error);
    qest_tree_clear(&tree);
    if (!done)
        *model = before;
    return done;
}
