/* A model's matrices: the sizes that they imply, and whether they agree on them. */
#include "config/loader/models.h"

#include <stdio.h>

typedef struct {
    const char *name;
    const qest_node *node; /* NULL if left out */
    size_t rows, columns;
    bool flat; /* a number or a flat list, which is a row until it is turned */
} matrix;

/* One of the model's sizes, with the evidence for it, such as "A is 3x3". */
typedef struct {
    size_t size;
    const qest_node *node;
    char reason[64];
} dimension;

typedef struct {
    matrix A, B, C, D, Q, R, x0, P0;
    dimension states, channels, inputs;
} layout;

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static bool measure(qest_tree *tree, const qest_node *model, const char *name, matrix *shape)
{
    const qest_node *node = qest_node_get(model, name);
    *shape = (matrix){.name = name, .node = node};
    if (!node)
        return true;
    if (node->type == QEST_NODE_MAPPING || qest_node_is_blank(node))
        return qest_value_fail(tree, node, name, "a number, a list of numbers or a list of rows");
    if (qest_value_length(node) == 0 || qest_value_length(qest_value_item(node, 0)) == 0)
        return qest_tree_fail(tree, node, "%s is an empty list; give it numbers, or leave it out", name);

    shape->flat = qest_value_item(node, 0)->type != QEST_NODE_LIST;
    shape->rows = shape->flat ? 1 : node->count;
    shape->columns = qest_value_length(shape->flat ? node : node->items[0]);
    for (size_t i = 0; i < shape->rows; i++) {
        const qest_node *row = shape->flat ? node : node->items[i];
        size_t length = qest_value_length(row);
        if (length != shape->columns)
            return qest_tree_fail(tree, row, "row %zu of %s has %zu number%s but row 1 has %zu", i + 1, name,
                                  length, plural(length), shape->columns);
        /* Text such as "1 0; 0 1" is to be reported as what it is, not as a wrong shape. */
        double number = 0;
        if (row->type == QEST_NODE_SCALAR && !qest_value_number(tree, row, name, &number))
            return false;
    }
    return true;
}

static void stand_upright(matrix *shape)
{
    if (shape->flat && shape->rows == 1) {
        shape->rows = shape->columns;
        shape->columns = 1;
    }
}

static void describe(const matrix *shape, char *text, size_t size)
{
    size_t count = shape->rows * shape->columns;
    if (shape->flat && count > 1)
        snprintf(text, size, "%s has %zu numbers", shape->name, count);
    else
        snprintf(text, size, "%s is %zux%zu", shape->name, shape->rows, shape->columns);
}

static dimension dimension_of(const matrix *shape, size_t size)
{
    dimension result = {.size = size, .node = shape->node};
    describe(shape, result.reason, sizeof result.reason);
    return result;
}

/* Requires `size`, which is the matrix's number of rows or of columns, to be the wanted one. */
static bool agree(qest_tree *tree, const matrix *shape, size_t size, const dimension *wanted,
                  const char *advice)
{
    if (!shape->node || size == wanted->size)
        return true;
    return qest_tree_fail(tree, shape->node, "%s but %s%s", dimension_of(shape, size).reason, wanted->reason,
                          advice);
}

static bool within(qest_tree *tree, const dimension *found, size_t limit, const char *what)
{
    return found->size <= limit || qest_tree_fail(tree, found->node, "%s, and a model has at most %zu %s",
                                                  found->reason, limit, what);
}

static bool fit_covariance(qest_tree *tree, const matrix *shape, const dimension *states)
{
    const char *advice = shape->flat ? "; write the whole matrix as a list of rows" : "";
    return agree(tree, shape, shape->rows, states, advice) &&
           agree(tree, shape, shape->columns, states, advice);
}

static bool fit_states(qest_tree *tree, layout *model, qest_model_kind kind)
{
    dimension *states = &model->states;
    if (model->A.node) {
        *states = dimension_of(&model->A, model->A.rows);
        if (model->A.rows != model->A.columns)
            return qest_tree_fail(tree, model->A.node, "%s but must be square, as in [[1, 1], [0, 1]]",
                                  states->reason);
    } else {
        states->size = kind == QEST_LEVEL ? 1 : kind == QEST_TREND ? 2 : 3;
        snprintf(states->reason, sizeof states->reason, "this kind of model has %zu state%s", states->size,
                 plural(states->size));
    }
    const matrix *x0 = &model->x0;
    size_t length = x0->rows == 1 ? x0->columns : x0->columns == 1 ? x0->rows : 0;
    return within(tree, states, QEST_MAX_STATES, "states") && fit_covariance(tree, &model->Q, states) &&
           agree(tree, x0, length, states, "; x0 needs one number per state") &&
           fit_covariance(tree, &model->P0, states);
}

static bool fit_channels(qest_tree *tree, layout *model, const qest_node *quantizer)
{
    matrix *C = &model->C, *R = &model->R;
    dimension *channels = &model->channels;
    if (model->states.size == 1)
        stand_upright(C);
    if (R->rows != R->columns && R->rows > 1 && R->columns > 1)
        return qest_tree_fail(tree, R->node,
                              "R is %zux%zu but must be a variance, or a list with one per channel", R->rows,
                              R->columns);
    size_t variances = R->rows > R->columns ? R->rows : R->columns;
    bool shared_R = R->node->type == QEST_NODE_SCALAR;

    dimension quantizers = {.size = 1};
    if (quantizer && quantizer->type == QEST_NODE_LIST) {
        if (quantizer->count == 0)
            return qest_tree_fail(tree, quantizer,
                                  "quantizer is an empty list; leave it out for exact readings");
        quantizers = (dimension){.size = quantizer->count, .node = quantizer};
        snprintf(quantizers.reason, sizeof quantizers.reason, "quantizer is a list of %zu", quantizers.size);
    }
    *channels = C->node ? dimension_of(C, C->rows) : shared_R ? quantizers : dimension_of(R, variances);
    if (!agree(tree, C, C->columns, &model->states, "; C needs one column per state") ||
        !within(tree, channels, QEST_MAX_CHANNELS, "channels") ||
        !(shared_R || agree(tree, R, variances, channels, "; R needs one variance per row of C")))
        return false;
    return !quantizers.node || quantizers.size == channels->size ||
           qest_tree_fail(tree, quantizer,
                          "%s but %s; list one per channel, or give one for all without a list",
                          quantizers.reason, channels->reason);
}

static bool fit_inputs(qest_tree *tree, layout *model)
{
    matrix *B = &model->B, *D = &model->D;
    if (model->states.size > 1)
        stand_upright(B);
    if (model->channels.size > 1)
        stand_upright(D);
    if (!model->channels.node)
        snprintf(model->channels.reason, sizeof model->channels.reason, "the model has 1 channel");
    model->inputs = B->node ? dimension_of(B, B->columns) : dimension_of(D, D->columns);
    return agree(tree, B, B->rows, &model->states, "; B needs one row per state") &&
           agree(tree, D, D->rows, &model->channels, "; D needs one row per channel") &&
           agree(tree, D, D->columns, &model->inputs, "; both need one column per input") &&
           within(tree, &model->inputs, QEST_MAX_INPUTS, "inputs");
}

static bool fill(qest_tree *tree, const matrix *shape, double *numbers)
{
    if (shape->flat)
        return qest_value_numbers(tree, shape->node, shape->name, numbers);
    for (size_t i = 0; i < shape->rows; i++)
        if (!qest_value_numbers(tree, shape->node->items[i], shape->name, numbers + i * shape->columns))
            return false;
    return true;
}

/* R is one variance for all, a vector, or a diagonal matrix. */
static bool fill_variances(qest_tree *tree, const matrix *R, qest_model *model)
{
    if (R->rows != R->columns)
        return fill(tree, R, model->R);
    double numbers[QEST_MAX_CHANNELS * QEST_MAX_CHANNELS] = {0};
    if (!fill(tree, R, numbers))
        return false;
    for (size_t i = 0; i < R->rows; i++)
        for (size_t j = 0; j < R->columns; j++)
            if (i != j && numbers[i * R->columns + j] != 0)
                return qest_tree_fail(tree, R->node->items[i]->items[j],
                                      "R must be diagonal, as the channels' noises are independent; "
                                      "model shared noise as a state");
    for (size_t i = 0; i < model->channels; i++)
        model->R[i] = numbers[R->rows == 1 ? 0 : i * R->columns + i];
    return true;
}

static bool check_one_channel(qest_tree *tree, const qest_node *model, const char *name)
{
    const qest_node *node = qest_node_get(model, name);
    return !node || qest_value_length(node) == 1 ||
           qest_tree_fail(tree, node,
                          "%s is a list of %zu, but kind auto has one channel; give each sensor a stream of "
                          "its own, or fuse them with another kind",
                          name, node->count);
}

/* Kind auto has fixed sizes, and no matrix but R, which may be left out. */
static qest_model *read_auto(qest_tree *tree, const qest_node *node)
{
    const qest_node *R = qest_node_get(node, "R");
    if (!check_one_channel(tree, node, "R") || !check_one_channel(tree, node, "quantizer"))
        return NULL;
    qest_model *model = qest_model_new(QEST_AUTO, 0, 1, 0);
    if (!model)
        qest_tree_report(tree, node, "out of memory");
    else if (!R || qest_value_numbers(tree, R, "R", model->R))
        return model;
    qest_model_free(model);
    return NULL;
}

qest_model *qest_read_matrices(qest_tree *tree, const qest_node *node, qest_model_kind kind)
{
    if (kind == QEST_AUTO)
        return read_auto(tree, node);
    layout given = {0};
    if (!measure(tree, node, "A", &given.A) || !measure(tree, node, "B", &given.B) ||
        !measure(tree, node, "C", &given.C) || !measure(tree, node, "D", &given.D) ||
        !measure(tree, node, "Q", &given.Q) || !measure(tree, node, "R", &given.R) ||
        !measure(tree, node, "x0", &given.x0) || !measure(tree, node, "P0", &given.P0) ||
        !fit_states(tree, &given, kind) || !fit_channels(tree, &given, qest_node_get(node, "quantizer")) ||
        !fit_inputs(tree, &given))
        return NULL;

    qest_model *model = qest_model_new(kind, given.states.size, given.channels.size, given.inputs.size);
    if (!model) {
        qest_tree_report(tree, node, "out of memory");
        return NULL;
    }
    model->has_x0 = given.x0.node != NULL;
    model->has_P0 = given.P0.node != NULL;
    if (fill(tree, &given.A, model->A) && fill(tree, &given.B, model->B) && fill(tree, &given.C, model->C) &&
        fill(tree, &given.D, model->D) && fill(tree, &given.Q, model->Q) &&
        fill_variances(tree, &given.R, model) && fill(tree, &given.x0, model->x0) &&
        fill(tree, &given.P0, model->P0))
        return model;
    qest_model_free(model);
    return NULL;
}
