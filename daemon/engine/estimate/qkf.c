/* The quantized Kalman filter: the Kalman gain, on the reading less the quantized prediction q(C x + D u). */
#include "engine/estimate/gaussian.h"

static qest_correction correct(const qest_model *model, const qest_cell *cell, double mean, double variance)
{
    double predicted = qest_cell_quantize(model, cell, mean);
    return qest_gaussian_observe(cell->value - predicted, variance, 0);
}

const qest_method qest_method_qkf = {
    .name = "qkf",
    .summary = "Kalman filter, with the innovation taken against the quantized prediction",
    .check = qest_gaussian_check_levels,
    .correct = correct,
};
