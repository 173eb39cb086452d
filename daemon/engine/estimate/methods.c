#include "engine/estimate/method.h"

#include <string.h>

/* clang-format off */
#define METHODS(X) \
    X(adf) \
    X(ep) \
    X(gsf) \
    X(pf) \
    X(grid) \
    X(kf) \
    X(qkf) \
    X(ekf) \
    X(ukf)
/* clang-format on */

#define DECLARE(name) extern const qest_method qest_method_##name;
#define LIST(name) &qest_method_##name,

METHODS(DECLARE)
const qest_method *const qest_methods[] = {METHODS(LIST) NULL};

const qest_method *qest_method_find(const char *name)
{
    for (const qest_method *const *method = qest_methods; *method; method++)
        if (strcmp((*method)->name, name) == 0)
            return *method;
    return NULL;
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
