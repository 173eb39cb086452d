#include "engine/estimate/methods.h"

#include <string.h>

/* Every estimator, the default first, with the number of options that it had when it was first released. */
/* clang-format off */
#define METHODS(X) \
    X(adf, 0) \
    X(ep, 2) \
    X(gsf, 2) \
    X(pf, 6) \
    X(grid, 1) \
    X(kf, 1) \
    X(qkf, 0) \
    X(ekf, 2) \
    X(ukf, 4)
/* clang-format on */

#define DECLARE(name, options) extern const qest_method qest_method_##name;
#define LIST(name, options) {&qest_method_##name, options},

METHODS(DECLARE)

/* qest_method cannot grow, so whatever else the engine needs to know of an estimator belongs here. */
static const struct {
    const qest_method *method;
    size_t original_options;
} methods[] = {METHODS(LIST)};

/* A linked program holds its own copy of this array, of this length, so nothing may be added to it. */
const qest_method *const qest_methods[10] = {
    &qest_method_adf, &qest_method_ep,  &qest_method_gsf, &qest_method_pf,  &qest_method_grid,
    &qest_method_kf,  &qest_method_qkf, &qest_method_ekf, &qest_method_ukf, NULL};

static double auto_cost(const qest_model *model)
{
    (void)model;
    return 350;
}

const qest_method qest_method_auto = {
    .name = "auto",
    .summary = "a bank of filters that learns the sensor and the signal",
    .cost = auto_cost,
};

const qest_method *qest_method_at(size_t position)
{
    return position < sizeof methods / sizeof *methods ? methods[position].method : NULL;
}

static size_t position_of(const char *name)
{
    size_t i = 0;
    while (qest_method_at(i) && strcmp(qest_method_at(i)->name, name) != 0)
        i++;
    return i;
}

const qest_method *qest_method_find(const char *name)
{
    return qest_method_at(position_of(name));
}

size_t qest_method_original_options(const qest_method *method)
{
    size_t position = position_of(method->name);
    return qest_method_at(position) ? methods[position].original_options : SIZE_MAX;
}

int qest_method_option(const qest_method *method, const char *name)
{
    for (int i = 0; method->options && method->options[i].name; i++)
        if (strcmp(method->options[i].name, name) == 0)
            return i;
    return -1;
}

double qest_method_cost(const qest_model *model)
{
    double n = (double)model->states;
    double gaussian = (double)model->channels * (30 + 2 * n * n) + n * n * n * (model->lag ? 8 : 1);
    /* A general model is discretised again for each new gap. */
    if (model->kind == QEST_CONTINUOUS)
        gaussian += 40 * n * n * n;
    return gaussian + (model->method->cost ? model->method->cost(model) : 0);
}
