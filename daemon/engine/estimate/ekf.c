/* The extended Kalman filter, on a quantizer whose every step is smoothed into an arctangent of width rho.
 *
 * The paper extends the state with z. Nothing later depends on z but through x, so that filter is a rule for
 * z alone, followed by the Kalman update of x. */
#include "engine/estimate/gaussian.h"

#include <math.h>

enum { RHO, EPSILON };

static const qest_option options[] = {
    [RHO] = {.name = "rho", .type = QEST_OPTION_REAL, .fallback = NAN, .min = 1e-300, .max = 1e300},
    [EPSILON] = {.name = "epsilon", .type = QEST_OPTION_REAL, .fallback = NAN, .min = 0, .max = 1e300},
    {0},
};

static bool check(const qest_model *model, qest_error *error)
{
    for (size_t channel = 0; channel < model->channels; channel++)
        if (model->quantizers[channel].form == QEST_QUANTIZER_TABLE)
            return qest_fail_key(
                error, "estimator",
                "ekf needs a quantizer with even steps, and cannot take thresholds; use adf");
    return true;
}

static qest_correction correct(const qest_model *model, const qest_cell *cell, double mean, double variance)
{
    const qest_quantizer *quantizer = &model->quantizers[cell->channel];
    double step = quantizer->form == QEST_QUANTIZER_NONE ? 0 : quantizer->step;
    double epsilon = isnan(model->options[EPSILON]) ? step * step / 12 : model->options[EPSILON];
    if (step == 0)
        return qest_gaussian_observe(cell->value - mean, variance, epsilon);

    double rho = isnan(model->options[RHO]) ? step / 4 : model->options[RHO], z = mean + cell->feed;
    qest_interval around = qest_quantizer_cell_at(quantizer, z);
    double edge = z - around.low < around.high - z ? around.low : around.high, distance = (z - edge) / rho;
    double predicted = edge + step / M_PI * atan(distance) - cell->feed;
    double slope = step / (M_PI * rho) / (1 + distance * distance),
           spread = slope * slope * variance + epsilon;
    if (spread == 0)
        return (qest_correction){0, variance};
    double gain = variance * slope / spread;
    /* Between edges the slope is small, so a wide prediction would be thrown past the reading, again and
     * again. */
    if (gain > 1 && isnan(model->options[RHO]))
        return qest_gaussian_observe(cell->value - mean, variance, epsilon);
    return (qest_correction){gain * (cell->value - predicted), variance * (epsilon / spread)};
}

const qest_method qest_method_ekf = {
    .name = "ekf",
    .summary = "extended Kalman filter, on an arctangent quantizer",
    .options = options,
    .check = check,
    .correct = correct,
};
