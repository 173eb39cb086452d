#include "engine/estimate/quantile.h"

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_sort.h>
#include <math.h>

/* The mixture's quantile lies between the least and the greatest of its components' own. */
static double of_gaussians(size_t count, const double *weights, const double *means, const double *deviations,
                           double level)
{
    double standard = gsl_cdf_ugaussian_Pinv(level), low = INFINITY, high = -INFINITY;
    for (size_t k = 0; k < count; k++) {
        low = fmin(low, means[k] + standard * deviations[k]);
        high = fmax(high, means[k] + standard * deviations[k]);
    }
    for (int halving = 0; halving < 44 && low < high; halving++) {
        double middle = 0.5 * (low + high), below = 0;
        for (size_t k = 0; k < count; k++)
            below +=
                weights[k] * (deviations[k] > 0 ? 0.5 * erfc((means[k] - middle) / deviations[k] * M_SQRT1_2)
                                                : middle >= means[k]);
        *(below < level ? &low : &high) = middle;
    }
    return high;
}

/* Each point's weight is spread evenly over a cell of this width. Equal points are one. */
static double of_sorted_points(size_t count, const double *points, const double *weights, double width,
                               double level)
{
    double below = 0;
    for (size_t k = 0; k < count;) {
        double point = points[k], mass = 0;
        while (k < count && !(points[k] > point))
            mass += weights[k++];
        if (below + mass >= level)
            return point + width * ((level - below) / mass - 0.5);
        below += mass;
    }
    return points[count - 1];
}

void qest_mixture_quantiles(const qest_mixture *mixture, size_t states, size_t state, size_t count,
                            const double *levels, double *quantiles, double *work)
{
    double *means = work, *other = work + mixture->count;
    for (size_t k = 0; k < mixture->count; k++) {
        means[k] = mixture->means[k * states + state];
        other[k] = mixture->covariances
                       ? sqrt(fmax(0, mixture->covariances[(k * states + state) * states + state]))
                       : mixture->weights[k];
    }
    if (!mixture->covariances)
        gsl_sort2(means, 1, other, 1, mixture->count);
    for (size_t i = 0; i < count; i++)
        quantiles[i] = mixture->covariances
                           ? of_gaussians(mixture->count, mixture->weights, means, other, levels[i])
                           : of_sorted_points(mixture->count, means, other,
                                              mixture->spacing ? mixture->spacing[state] : 0, levels[i]);
}
