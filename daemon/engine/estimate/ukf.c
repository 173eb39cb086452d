/* The unscented Kalman filter on the state extended with z.
 *
 * With z first in the covariance's Cholesky root, one pair of sigma points moves z and the other 2n leave it
 * at its mean, so the filter is a rule for z alone, followed by the Kalman update of x. */
#include "engine/estimate/gaussian.h"

#include <math.h>

enum { ALPHA, BETA, KAPPA, EPSILON };

static const qest_option options[] = {
    [ALPHA] = {.name = "alpha", .type = QEST_OPTION_REAL, .fallback = NAN, .min = 1e-6, .max = 1e6},
    [BETA] = {.name = "beta", .type = QEST_OPTION_REAL, .fallback = 2, .min = 0, .max = 1e6},
    [KAPPA] = {.name = "kappa", .type = QEST_OPTION_REAL, .fallback = 0, .min = -1, .max = 1e6},
    [EPSILON] = {.name = "epsilon", .type = QEST_OPTION_REAL, .fallback = NAN, .min = 0, .max = 1e300},
    {0},
};

static qest_correction correct(const qest_model *model, const qest_cell *cell, double mean, double variance)
{
    double step = qest_cell_width(model, cell), size = (double)model->states + 1 + model->options[KAPPA];
    double epsilon = isnan(model->options[EPSILON]) ? step * step / 12 : model->options[EPSILON];
    /* Points that share a cell learn nothing, so by default they lie a whole step apart or more. */
    double reach = isnan(model->options[ALPHA]) ? fmax(sqrt(3 * variance), step / 2)
                                                : model->options[ALPHA] * sqrt(size * variance);
    double weight = variance / (2 * reach * reach), alpha_squared = 1 / (2 * weight * size);

    double centre = qest_cell_quantize(model, cell, mean);
    double above = qest_cell_quantize(model, cell, mean + reach) - centre;
    double below = qest_cell_quantize(model, cell, mean - reach) - centre;
    double bias = weight * (above + below), cross = weight * reach * (above - below);
    double spread = weight * ((above - bias) * (above - bias) + (below - bias) * (below - bias)) +
                    (2 - 2 * weight - alpha_squared + model->options[BETA]) * bias * bias;
    /* The centre's weight can be negative; the spread still cannot be less than z explains. */
    spread = fmax(spread, cross * (cross / variance)) + epsilon;
    if (spread == 0)
        return (qest_correction){0, variance};
    double gain = cross / spread;
    return (qest_correction){gain * (cell->value - centre - bias), fmax(0, variance - gain * cross)};
}

const qest_method qest_method_ukf = {
    .name = "ukf",
    .summary = "unscented Kalman filter, through the quantizer itself",
    .options = options,
    .check = qest_gaussian_check_levels,
    .correct = correct,
};
