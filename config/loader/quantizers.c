/* A model's `quantizer` key. Its keys tell which of the three forms it has. */
#include "config/loader/models.h"

#include <stdlib.h>

static bool read_rounding(qest_tree *tree, const qest_node *node, void *field)
{
    static const char *const choices[] = {"nearest", "floor", NULL};
    size_t position = 0;
    bool known = qest_value_choice(tree, node, "rounding", choices, &position);
    ((qest_quantizer *)field)->floor = position == 1;
    return known;
}

static bool read_bits(qest_tree *tree, const qest_node *node, void *field)
{
    double bits = 0;
    if (!qest_value_integer(tree, node, "bits", &bits))
        return false;
    if (bits < 1 || bits > QEST_MAX_BITS)
        return qest_tree_fail(tree, node, "bits must be from 1 to %d, not %s", QEST_MAX_BITS,
                              qest_quote(node->text));
    ((qest_quantizer *)field)->bits = (unsigned)bits;
    return true;
}

static bool read_range(qest_tree *tree, const qest_node *node, void *field)
{
    if (qest_value_length(node) != 2)
        return qest_tree_fail(tree, node, "range must be two numbers, as in [0, 3.3]");
    return qest_value_numbers(tree, node, "range", ((qest_quantizer *)field)->range);
}

static bool read_array(qest_tree *tree, const qest_node *node, const char *name, double **numbers)
{
    *numbers = calloc(qest_value_length(node), sizeof **numbers);
    return *numbers ? qest_value_numbers(tree, node, name, *numbers)
                    : qest_tree_fail(tree, node, "out of memory");
}

static bool read_thresholds(qest_tree *tree, const qest_node *node, void *field)
{
    qest_quantizer *quantizer = field;
    quantizer->count = qest_value_length(node);
    if (quantizer->count < 1 || quantizer->count > QEST_MAX_THRESHOLDS)
        return qest_tree_fail(tree, node, "there must be from 1 to %d thresholds, not %zu",
                              QEST_MAX_THRESHOLDS, quantizer->count);
    return read_array(tree, node, "thresholds", &quantizer->thresholds);
}

static bool read_levels(qest_tree *tree, const qest_node *node, void *field)
{
    qest_quantizer *quantizer = field;
    if (qest_value_length(node) != quantizer->count + 1)
        return qest_tree_fail(tree, node,
                              "levels must have %zu numbers, one more than thresholds, but has %zu",
                              quantizer->count + 1, qest_value_length(node));
    return read_array(tree, node, "levels", &quantizer->levels);
}

static const qest_setting uniform[] = {
    {"step", QEST_SETTING_POSITIVE, .required = true, .offset = offsetof(qest_quantizer, step)},
    {"offset", QEST_SETTING_NUMBER, .offset = offsetof(qest_quantizer, offset)},
    {"rounding", .read = read_rounding},
    {"min", QEST_SETTING_NUMBER, .offset = offsetof(qest_quantizer, min)},
    {"max", QEST_SETTING_NUMBER, .offset = offsetof(qest_quantizer, max)},
    {0},
};
static const qest_setting adc[] = {
    {"bits", .required = true, .read = read_bits},
    {"range", .required = true, .read = read_range},
    {0},
};
static const qest_setting table[] = {
    {"thresholds", .required = true, .read = read_thresholds},
    {"levels", .required = true, .read = read_levels},
    {0},
};
static const qest_setting *const forms[] = {
    [QEST_QUANTIZER_UNIFORM] = uniform, [QEST_QUANTIZER_ADC] = adc, [QEST_QUANTIZER_TABLE] = table};

static bool find_form(qest_tree *tree, const qest_node *node, qest_quantizer_form *found)
{
    /* The keys of all forms are checked first, so that a misspelt one is matched against each of them. */
    qest_setting any[(sizeof uniform + sizeof adc + sizeof table) / sizeof(qest_setting)] = {0};
    size_t count = 0;
    const char *first = NULL;
    *found = QEST_QUANTIZER_UNIFORM;
    for (qest_quantizer_form form = QEST_QUANTIZER_UNIFORM; form <= QEST_QUANTIZER_TABLE; form++)
        for (const qest_setting *setting = forms[form]; setting->name; setting++) {
            any[count++].name = setting->name;
            if (!qest_node_get(node, setting->name))
                continue;
            if (first && *found != form)
                return qest_tree_fail(tree, node->keys[qest_node_find(node, setting->name)],
                                      "%s does not go with %s; a quantizer is {step, offset, rounding, min, "
                                      "max}, {bits, range} or {thresholds, levels}",
                                      setting->name, first);
            first = first ? first : setting->name;
            *found = form;
        }
    return qest_section_check(tree, node, "quantizer", any);
}

static bool read_quantizer(qest_tree *tree, const qest_node *node, qest_quantizer *quantizer)
{
    if (qest_node_is_null(node))
        return true;
    if (node->type == QEST_NODE_MAPPING)
        return find_form(tree, node, &quantizer->form) &&
               qest_section_read(tree, node, "quantizer", forms[quantizer->form], quantizer);
    quantizer->form = QEST_QUANTIZER_UNIFORM;
    return qest_value_number(tree, node, "quantizer", &quantizer->step) ||
           qest_value_fail(tree, node, "quantizer", "a step such as 0.5, or settings such as {step: 0.5}");
}

bool qest_read_quantizers(qest_tree *tree, const qest_node *node, void *field)
{
    qest_model *model = field;
    for (size_t i = 0; i < model->channels; i++)
        if (!read_quantizer(tree, qest_value_item(node, i), &model->quantizers[i]))
            return false;
    return true;
}
