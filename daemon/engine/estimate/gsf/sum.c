#include "engine/estimate/gsf/sum.h"

/* Sums run about the first mean, so that a state on which all components agree gets no spread from rounding.
 */
QEST_INLINE void moments(size_t n, const qest_mixture *mixture, double *restrict mean, double *restrict P)
{
    const double *weights = mixture->weights, *means = mixture->means;
    for (size_t i = 0; i < n; i++) {
        double shift = 0;
        for (size_t k = 1; k < mixture->count; k++)
            shift += weights[k] * (means[k * n + i] - means[i]);
        mean[i] = means[i] + shift;
        for (size_t j = 0; j <= i; j++) {
            double total = 0;
            for (size_t k = 0; k < mixture->count; k++)
                total += weights[k] * (mixture->covariances[(k * n + i) * n + j] +
                                       (means[k * n + i] - mean[i]) * (means[k * n + j] - mean[j]));
            P[i * n + j] = P[j * n + i] = total;
        }
    }
}

void qest_sum_moments(size_t n, const qest_mixture *mixture, double *mean, double *covariance)
{
    if (n == 1)
        moments(1, mixture, mean, covariance);
    else
        moments(n, mixture, mean, covariance);
}
