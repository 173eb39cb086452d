/* The Kalman filter, which takes a reading as a value of z, with rounding as uniform noise. */
#include "engine/estimate/gaussian.h"

enum { QUANTIZATION_NOISE };

static const qest_option options[] = {
    [QUANTIZATION_NOISE] = {.name = "quantization_noise", .type = QEST_OPTION_FLAG, .fallback = 1},
    {0},
};

static qest_correction correct(const qest_model *model, const qest_cell *cell, double mean, double variance)
{
    double width = qest_cell_width(model, cell);
    double noise = model->options[QUANTIZATION_NOISE] != 0 ? width * width / 12 : 0;
    return qest_gaussian_observe(cell->value - mean, variance, noise);
}

const qest_method qest_method_kf = {
    .name = "kf",
    .summary = "Kalman filter, with step^2/12 added to R",
    .options = options,
    .check = qest_gaussian_check_levels,
    .correct = correct,
};
