/* The assumed-density filter: one Gaussian, with the exact moments of the prediction truncated to the cell.
 */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/truncated.h"

#include <math.h>

qest_correction qest_gaussian_truncate(const qest_model *model, const qest_cell *cell, double mean,
                                       double variance)
{
    (void)model;
    if (cell->low == cell->high)
        return (qest_correction){cell->low - mean, 0};
    /* The root and the reciprocal do not wait for each other. */
    double deviation = sqrt(variance), inverse = deviation * (1 / variance);
    qest_moments moments =
        qest_truncated_moments((cell->low - mean) * inverse, (cell->high - mean) * inverse);
    return (qest_correction){deviation * moments.mean, variance * moments.variance};
}

const qest_method qest_method_adf = {
    .name = "adf",
    .summary = "one Gaussian, with the exact moments of the prediction within the cell",
    .correct = qest_gaussian_truncate,
};
