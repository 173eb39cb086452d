/* Prediction and update of one Gaussian. */
#ifndef QEST_GAUSSIAN_H
#define QEST_GAUSSIAN_H

#include "engine/estimate/matrix.h"
#include "engine/estimate/method.h"

/* A reading's cell as evidence. An angle is taken in the turn nearest to the state `near`, if that is given.
 */
static inline qest_cell qest_cell_from(const qest_model *model, size_t channel, qest_interval cell,
                                       const double *inputs, const double *near)
{
    size_t n = model->states, count = model->inputs;
    double feed = count ? qest_dot(count, model->D + channel * count, inputs) : 0;
    if (model->wrap > 0 && near)
        feed +=
            model->wrap * rint((cell.value - feed - qest_dot(n, model->C + channel * n, near)) / model->wrap);
    return (qest_cell){channel, cell.low - feed, cell.high - feed, cell.value - feed, feed};
}

/* `work` holds n x n. */
QEST_INLINE void qest_gaussian_predict(size_t n, const qest_step *step, const double *mean, const double *P,
                                       double *restrict next_mean, double *restrict next_P, double *work)
{
    for (size_t i = 0; i < n; i++)
        next_mean[i] = qest_dot(n, step->A + i * n, mean) + step->drift[i];
    qest_matrix_sandwich(n, step->A, P, step->Q, next_P, work);
}

/* The variance of the output C x + v, and its covariance `cross` with the state. */
QEST_INLINE double qest_gaussian_output(size_t n, const double *C, double R, const double *P, double *cross)
{
    qest_matrix_apply(n, P, C, cross);
    double signal = qest_dot(n, C, cross);
    return (n == 1 || signal > 0 ? signal : 0) + R;
}

/* Carries a correction of the output, whose predicted variance was 1 / `precision`, back to the state, and
 * writes the move of the mean to `shift`. Joseph's form keeps P positive when the prediction is far wider
 * than the cell: P = (I - K C) P (I - K C)' + K (R + correction.variance) K'. */
QEST_INLINE void qest_gaussian_correct(size_t n, const double *C, double R, const double *cross,
                                       double precision, qest_correction correction, double *mean, double *P,
                                       double *shift)
{
    double gain[QEST_MAX_STATES], back[QEST_MAX_STATES];
    double noise = R + correction.variance;
    for (size_t i = 0; i < n; i++) {
        gain[i] = cross[i] * precision;
        shift[i] = gain[i] * correction.shift;
        mean[i] += shift[i];
    }
    if (n == 1) {
        P[0] = P[0] * (R * precision) + gain[0] * gain[0] * correction.variance;
        return;
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            P[i * n + j] -= gain[i] * cross[j];
        back[i] = gain[i] * noise - qest_dot(n, P + i * n, C);
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < i; j++)
            P[i * n + j] = P[j * n + i] =
                0.5 * ((P[i * n + j] + back[i] * gain[j]) + (P[j * n + i] + back[j] * gain[i]));
        double diagonal = P[i * n + i] + back[i] * gain[i];
        P[i * n + i] = diagonal < 0 ? 0 : diagonal;
    }
}

/* The same, from a positive `variance`. */
QEST_INLINE void qest_gaussian_update(size_t n, const double *C, double R, const double *cross,
                                      double variance, qest_correction correction, double *mean, double *P,
                                      double *shift)
{
    qest_gaussian_correct(n, C, R, cross, 1 / variance, correction, mean, P, shift);
}

/* The exact moments of N(mean, variance) within the cell: the rule of `adf`. */
qest_correction qest_gaussian_truncate(const qest_model *model, const qest_cell *cell, double mean,
                                       double variance);

/* Takes a prediction through all of a step's cells by that rule. */
void qest_gaussian_filter(const qest_model *model, const qest_step *step, double *mean, double *P);

/* The quantizer's step at this cell; see qest_quantizer_width. */
double qest_cell_width(const qest_model *model, const qest_cell *cell);

/* The value that the cell's channel would read for an output, both on the cell's scale. */
double qest_cell_quantize(const qest_model *model, const qest_cell *cell, double output);

/* The `check` of estimators that take a reading as a value of z, which a one-bit sensor's may not be. */
bool qest_gaussian_check_levels(const qest_model *model, qest_error *error);

/* The Kalman rule: the output was observed as its prediction plus `innovation`, with this much more noise. */
static inline qest_correction qest_gaussian_observe(double innovation, double variance, double noise)
{
    double gain = variance / (variance + noise);
    return (qest_correction){gain * innovation, gain * noise};
}

#endif
