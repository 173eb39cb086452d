#include "client/cmd/typical.h"

#include "engine/estimate/method.h"

/* In cells of the quantizer, and readings. */
#define START 20.0
#define NOISE 0.2  /* a standard deviation */
#define SPEED 0.05 /* the standard deviation of the rate */
#define MEMORY 100 /* how long a rate lasts */

/* A cell away from the quantizer's ends, where it has more than two. */
static qest_interval first_cell(const qest_quantizer *quantizer)
{
    double z = START * quantizer->step;
    if (quantizer->form == QEST_QUANTIZER_TABLE)
        z = quantizer->thresholds[(quantizer->count - 1) / 2];
    else if (quantizer->form == QEST_QUANTIZER_ADC)
        z = (quantizer->range[0] + quantizer->range[1]) / 2;
    else if (isfinite(quantizer->min + quantizer->max))
        z = (quantizer->min + quantizer->max) / 2;
    else
        z = fmin(fmax(z, quantizer->min + z), quantizer->max - z);
    return qest_quantizer_cell_at(quantizer, z);
}

/* A value whose rate wanders about 0, seen through the model's own quantizer or else in whole numbers. */
static bool make_typical(qest_model *model, double seconds)
{
    qest_error ignored;
    qest_quantizer *quantizer = model->quantizers;
    if (quantizer->form == QEST_QUANTIZER_NONE) {
        quantizer->form = QEST_QUANTIZER_UNIFORM;
        quantizer->step = 1;
    }
    if (!qest_quantizer_prepare(quantizer, &ignored))
        return false;
    qest_interval cell = first_cell(quantizer);
    double width = qest_quantizer_width(quantizer, &cell);
    width = width > 0 ? fmin(width, QEST_LARGEST_VALUE) : 1;
    double decay = 1 / (MEMORY * seconds), speed = SPEED * width / seconds;

    model->kind = QEST_CONTINUOUS;
    qest_model_set_method(model, qest_method_at(0));
    model->A[1] = 1;
    model->A[3] = -decay;
    model->Q[3] = 2 * decay * speed * speed;
    model->x0[0] = cell.value;
    model->has_x0 = true;
    if (isnan(model->R[0]))
        model->R[0] = NOISE * width * NOISE * width;
    if (isnan(model->wrap))
        model->wrap = 0;
    model->outlier_sigma = 0;
    return qest_model_prepare(model, &ignored);
}

qest_model *qest_model_to_simulate(const qest_model *model, double seconds)
{
    qest_model *copy = qest_model_copy(model);
    if (!copy || model->kind != QEST_AUTO || make_typical(copy, seconds))
        return copy;
    qest_model_free(copy);
    return NULL;
}
