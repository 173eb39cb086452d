/* Draws that are conditioned on the reading, for when the bootstrap draw misses it. All weights are found in
 * logs. */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/pf/pf.h"
#include "engine/estimate/truncated.h"

#include <gsl/gsl_cdf.h>

/* In standard deviations: a cell across which the density is flat, and an edge that is far into the tail. */
#define FLAT_CELL 1e-6
#define FAR_EDGE 5.0

/* A variance or a value that has shrunk to this share is rounding error. */
#define ROUNDING 1e-14

/* A standard normal within [a, b), where a + b >= 0. */
static double draw_standard(qest_random *random, double a, double b)
{
    if (a < FAR_EDGE) {
        double near = gsl_cdf_ugaussian_Q(a), far = gsl_cdf_ugaussian_Q(b);
        return fmax(a, fmin(b, gsl_cdf_ugaussian_Qinv(far + qest_random_uniform(random) * (near - far))));
    }
    /* Marsaglia's tail method, which accepts at least 96 draws in 100 here. */
    double mass = expm1(0.5 * (a - b) * (a + b)), draw = a;
    for (int attempt = 0; attempt < 16; attempt++) {
        draw = sqrt(a * a - 2 * log1p(qest_random_uniform(random) * mass));
        if (qest_random_uniform(random) * draw < a)
            break;
    }
    return draw;
}

static bool is_flat(const qest_cell *cell, double deviation)
{
    return cell->high - cell->low < FLAT_CELL * deviation;
}

/* How far an output, drawn from N(mean, deviation^2) within the cell, lies from that mean. */
static double draw_shift(qest_random *random, const qest_cell *cell, double mean, double deviation)
{
    if (is_flat(cell, deviation))
        return (cell->low - mean) + qest_random_uniform(random) * (cell->high - cell->low);
    double a = (cell->low - mean) / deviation, b = (cell->high - mean) / deviation;
    return deviation * (a + b < 0 ? -draw_standard(random, -b, -a) : draw_standard(random, a, b));
}

/* The log-probability of the cell, up to a term that does not depend on the mean. */
static double log_likelihood(const qest_cell *cell, double mean, double deviation)
{
    if (deviation == 0)
        return cell->low <= mean && mean < cell->high ? 0 : -INFINITY;
    double a = (cell->low - mean) / deviation, b = (cell->high - mean) / deviation, result;
    if (is_flat(cell, deviation))
        return -0.125 * (a + b) * (a + b);
    qest_truncated_normal(a, b, &result);
    return result;
}

/* The variance of a cell's output, or 0 if the sensor has no noise and the output is already fixed: by an
 * earlier channel, which left next to nothing of the variance `before`, or by an earlier reading. */
static double output_variance(const qest_model *model, const qest_cell *cell, const double *P, double before,
                              double *cross)
{
    size_t n = model->states;
    double R = model->R[cell->channel];
    double variance = qest_gaussian_output(n, model->C + cell->channel * n, R, P, cross);
    double grain = ROUNDING * (fabs(cell->value) + fabs(cell->feed));
    bool fixed = R == 0 && variance <= fmax(ROUNDING * before, grain * grain);
    return fixed || variance < QEST_LEAST_VARIANCE ? 0 : variance;
}

static void output_variances(const qest_pf_update *update, const double *P, double *variances)
{
    double cross[QEST_MAX_STATES] = {0};
    for (size_t i = 0; i < update->step->cell_count; i++)
        variances[i] = output_variance(update->model, update->step->cells + i, P, 0, cross);
}

/* Updates a Gaussian by one channel. What rounding leaves of a state that a noiseless sensor has fixed is
 * cleared, or it would count as a direction to draw in. */
static void condition(const qest_model *model, const qest_cell *cell, const double *cross, double variance,
                      qest_correction correction, double *mean, double *P, double *shift)
{
    size_t n = model->states;
    double R = model->R[cell->channel], before[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++)
        before[i] = P[i * n + i];
    qest_gaussian_update(n, model->C + cell->channel * n, R, cross, variance, correction, mean, P, shift);
    if (R > 0 || correction.variance > 0)
        return;
    for (size_t i = 0; i < n; i++)
        if (P[i * n + i] < ROUNDING * before[i])
            for (size_t j = 0; j < n; j++)
                P[i * n + j] = P[j * n + i] = 0;
}

/* points = centres + N(0, P) */
static void scatter(qest_pf_update *update, const double *P)
{
    qest_cloud_shape shape = update->shape;
    size_t rank = qest_cloud_root(shape.states, P, update->root, update->square).rank;
    shape.kernels->normals(&update->random, rank * shape.stride, update->noise);
    qest_cloud_displace(shape, update->centres, update->root, rank, update->noise, update->points);
}

/* Resamples the centres by their chance of the cell, and leaves their outputs in rows[1]. */
static bool select_centres(qest_pf_update *update, const qest_cell *cell, double deviation)
{
    qest_cloud_shape shape = update->shape;
    const double *C = update->model->C + cell->channel * shape.states;
    double *outputs = update->rows[1], *logs = update->fit, best = -INFINITY;
    shape.kernels->combine(shape.stride, NULL, 0, shape.states, C, update->centres, outputs);
    for (size_t k = 0; k < shape.count; k++) {
        logs[k] = update->weights[k] > 0 ? log_likelihood(cell, outputs[k], deviation) : -INFINITY;
        best = logs[k] > best ? logs[k] : best;
    }
    for (size_t k = 0; k < shape.count; k++)
        update->weights[k] *= exp(logs[k] - best);
    if (!(qest_pf_normalise(update) >= fmax(1.5, 0.5 * sqrt((double)shape.count))))
        return false;
    qest_pf_pick(update);
    double *old = update->centres;
    update->centres = update->spare[0];
    update->spare[0] = old;
    qest_cloud_gather(shape, update->picks, old, shape.stride, update->centres);
    shape.kernels->combine(shape.stride, NULL, 0, shape.states, C, update->centres, outputs);
    return true;
}

/* Given its analogue output, a channel's update is Kalman's, with one covariance for all the particles. So
 * each particle draws that output within the cell, a channel at a time. */
bool qest_pf_draw_adapted(qest_pf_update *update)
{
    const qest_model *model = update->model;
    qest_cloud_shape shape = update->shape;
    size_t n = shape.states;
    double before[QEST_MAX_CHANNELS] = {0}, cross[QEST_MAX_STATES] = {0}, gain[QEST_MAX_STATES];
    double unused[QEST_MAX_STATES] = {0}, *shifts = update->rows[1];
    output_variances(update, update->spread, before);
    for (size_t i = 0; i < update->step->cell_count; i++) {
        const qest_cell *cell = update->step->cells + i;
        double variance = output_variance(model, cell, update->spread, before[i], cross);
        double deviation = sqrt(variance);
        if (variance == 0 && cell->low == cell->high) {
            if (before[i] > 0)
                return false;
            continue;
        }
        if (!select_centres(update, cell, deviation))
            return false;
        if (variance == 0)
            continue;
        for (size_t k = 0; k < shape.count; k++)
            shifts[k] = draw_shift(&update->random, cell, shifts[k], deviation);
        /* The move for a shift of 1 is the gain. */
        condition(model, cell, cross, variance, (qest_correction){1, 0}, unused, update->spread, gain);
        for (size_t j = 0; j < n; j++) {
            double *row = update->centres + j * shape.stride;
            shape.kernels->combine(shape.stride, row, 0, 1, gain + j, shifts, row);
        }
    }
    scatter(update, update->spread);
    return true;
}

void qest_pf_draw_gaussian(qest_pf_update *update, double *mean, double *covariance)
{
    const qest_model *model = update->model;
    qest_cloud_shape shape = update->shape;
    size_t n = shape.states;
    double before[QEST_MAX_CHANNELS] = {0}, cross[QEST_MAX_STATES] = {0}, shift[QEST_MAX_STATES];
    output_variances(update, covariance, before);
    for (size_t i = 0; i < update->step->cell_count; i++) {
        const qest_cell *cell = update->step->cells + i;
        const double *C = model->C + cell->channel * n;
        double variance = output_variance(model, cell, covariance, before[i], cross);
        if (variance > 0)
            condition(model, cell, cross, variance,
                      qest_gaussian_truncate(model, cell, qest_dot(n, C, mean), variance), mean, covariance,
                      shift);
    }
    for (size_t i = 0; i < n; i++)
        qest_cloud_fill(shape, mean[i], update->centres + i * shape.stride);
    qest_cloud_fill(shape, 1 / (double)shape.count, update->weights);
    scatter(update, covariance);
}
