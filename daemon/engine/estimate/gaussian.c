#include "engine/estimate/gaussian.h"

double qest_cell_width(const qest_model *model, const qest_cell *cell)
{
    return qest_quantizer_width(&model->quantizers[cell->channel],
                                &(qest_interval){cell->low, cell->high, cell->value});
}

double qest_cell_quantize(const qest_model *model, const qest_cell *cell, double output)
{
    const qest_quantizer *quantizer = &model->quantizers[cell->channel];
    if (quantizer->form == QEST_QUANTIZER_NONE)
        return output;
    return qest_quantizer_cell_at(quantizer, output + cell->feed).value - cell->feed;
}

bool qest_gaussian_check_levels(const qest_model *model, qest_error *error)
{
    for (size_t channel = 0; channel < model->channels; channel++) {
        const qest_quantizer *quantizer = &model->quantizers[channel];
        if (quantizer->form == QEST_QUANTIZER_TABLE && quantizer->count == 1 &&
            !(quantizer->levels[0] <= quantizer->thresholds[0] &&
              quantizer->thresholds[0] <= quantizer->levels[1]))
            return qest_fail_key(
                error, "estimator",
                "%s takes a reading as a value, but the levels %g and %g do not lie either side of "
                "the threshold %g; use adf",
                model->method->name, quantizer->levels[0], quantizer->levels[1], quantizer->thresholds[0]);
    }
    return true;
}

void qest_gaussian_filter(const qest_model *model, const qest_step *step, double *mean, double *P)
{
    size_t n = model->states;
    double cross[QEST_MAX_STATES], shift[QEST_MAX_STATES];
    for (size_t k = 0; k < step->cell_count; k++) {
        const qest_cell *cell = &step->cells[k];
        const double *C = model->C + cell->channel * n;
        double R = model->R[cell->channel], variance = qest_gaussian_output(n, C, R, P, cross);
        if (variance >= QEST_LEAST_VARIANCE)
            qest_gaussian_update(n, C, R, cross, variance,
                                 qest_gaussian_truncate(model, cell, qest_dot(n, C, mean), variance), mean, P,
                                 shift);
    }
}
