/* Maximises the likelihood over the logarithms of the noises: a coarse scan, then GSL's Nelder-Mead simplex.
 */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/transition.h"
#include "engine/fit/likelihood.h"

#include <gsl/gsl_multimin.h>
#include <math.h>
#include <string.h>

enum { SCAN_READINGS = 3000, MOST_ITERATIONS = 200, MOST_SCALES = QEST_FIT_MOST_NOISES + QEST_MAX_CHANNELS };

/* Each variance is sought within these natural logarithms of the size of a typical change in the readings. */
#define LOWEST_Q (-45.0)
#define LOWEST_R (-12.0)
#define HIGHEST 12.0

#define SIMPLEX_END 0.02 /* in logarithms, so 2% */

/* The fall in log likelihood at the edge of a 95% interval. */
#define TELLING 1.92

typedef struct {
    qest_model *model;
    qest_series series;
    size_t noises, count;             /* scales of Q, and scales in all */
    size_t scale_of[QEST_MAX_STATES]; /* which of them each state has */
    double Q[QEST_MAX_MATRIX];        /* at scales of 1 */
    double R[QEST_MAX_CHANNELS];
} problem;

static double lowest(const problem *self, size_t i)
{
    return i < self->noises ? LOWEST_Q : LOWEST_R;
}

static void apply(const problem *self, const double *logs)
{
    qest_model *model = self->model;
    size_t n = model->states;
    double scales[MOST_SCALES] = {0};
    for (size_t i = 0; i < self->count; i++)
        scales[i] = exp(fmin(fmax(logs[i], lowest(self, i)), HIGHEST));
    for (size_t i = 0; i < n * n; i++)
        model->Q[i] = self->Q[i] * sqrt(scales[self->scale_of[i / n]] * scales[self->scale_of[i % n]]);
    if (qest_kind_is_kinematic(model->kind))
        model->q = model->Q[n * n - 1];
    for (size_t channel = 0; channel < model->channels; channel++)
        model->R[channel] = self->R[channel] * scales[self->noises + channel];
}

static double cost_at(const problem *self, const double *logs)
{
    apply(self, logs);
    double cost = -qest_likelihood(self->model, &self->series).log_likelihood;
    /* Past a bound the likelihood is flat, so a slope leads the simplex back. */
    for (size_t i = 0; i < self->count; i++)
        cost += fmax(0, lowest(self, i) - logs[i]) + fmax(0, logs[i] - HIGHEST);
    return isfinite(cost) ? cost : 1e300;
}

static double objective(const gsl_vector *logs, void *context)
{
    return cost_at(context, logs->data);
}

/* The square of a typical change from one reading to the next, or of its own change or that one's if smaller,
 * as for a fast and steady climb. Each is a geometric mean, which glitches barely move. */
static bool typical_change(const qest_model *model, const qest_series *series, size_t channel, double *square,
                           qest_error *error)
{
    enum { ORDERS = 3 };
    size_t readings = 0, changes[ORDERS] = {0};
    double last[ORDERS] = {NAN, NAN, NAN}, sums[ORDERS] = {0};
    for (size_t i = 0; i < series->count; i++) {
        double reading = qest_series_value(series, model, i, channel);
        if (isnan(reading))
            continue;
        qest_interval cell;
        qest_quantizer_cell(&model->quantizers[channel], reading, &cell);
        double value = cell.value,
               rounding = 1e-14 * (fabs(value) + qest_quantizer_width(&model->quantizers[channel], &cell));
        readings++;
        for (size_t order = 0; order < ORDERS; order++) {
            double change = value - last[order];
            last[order] = value;
            value = change;
            if (fabs(change) > rounding) {
                sums[order] += log(fabs(change));
                changes[order]++;
            }
        }
    }
    if (readings < QEST_FIT_LEAST)
        return qest_fail(error, "too few readings to learn from: %zu %s a value, and at least %d must",
                         readings, readings == 1 ? "has" : "have", QEST_FIT_LEAST);
    if (changes[0] == 0)
        return qest_fail(error,
                         "the readings are constant (all %zu are %.15g), so they cannot tell how the signal "
                         "moves; log for longer, or write q and R by hand",
                         readings, last[0]);
    *square = INFINITY;
    for (size_t order = 0; order < ORDERS && changes[order]; order++)
        *square = fmin(*square, exp(2 * sums[order] / (double)changes[order]));
    return true;
}

static double mean_gap(const qest_model *model, const qest_series *series)
{
    double sum = 0;
    size_t count = 0;
    for (size_t i = 1; i < series->count; i++) {
        double gap = qest_series_gap(series, model, i);
        sum += gap > 0 ? log(gap) : 0;
        count += gap > 0;
    }
    return count ? exp(sum / (double)count) : 0;
}

/* Keeps the shape of the model's own Q, and sizes it to add one typical change to the output in a typical
 * gap. */
static void shape_noise(problem *self, double gap)
{
    qest_model *model = self->model;
    size_t n = model->states;
    if (qest_kind_is_kinematic(model->kind))
        model->Q[n * n - 1] = model->q = 1;
    else if (model->noise_rank == 0)
        qest_matrix_identity(n, model->Q);
    for (size_t i = 0; i < n; i++)
        self->scale_of[i] = model->Q[i * n + i] > 0 ? self->noises++ : 0;
    if (self->noises > QEST_FIT_MOST_NOISES) {
        self->noises = 1;
        memset(self->scale_of, 0, sizeof self->scale_of);
    }
    qest_transition move;
    double cross[QEST_MAX_STATES];
    qest_transition_over(model, model->kind == QEST_DISCRETE ? fmax(gap, (double)n) : gap, &move);
    double seen = qest_gaussian_output(n, model->C, 0, move.Q, cross);
    for (size_t i = 0; i < n * n; i++)
        self->Q[i] = model->Q[i] * (seen > 0 && isfinite(seen) ? self->R[0] / seen : 1);
    self->count = self->noises + model->channels;
}

/* The likelihood has flat plains where either noise is far too small, on which a simplex would stall. */
static void scan(const problem *self, double *logs)
{
    double trial[MOST_SCALES], best = INFINITY;
    for (int noise = -32; noise <= 4; noise += 3)
        for (int sensor = -5; sensor <= 1; sensor += 3) {
            for (size_t i = 0; i < self->count; i++)
                trial[i] = i < self->noises ? noise : sensor;
            double cost = cost_at(self, trial);
            if (cost < best) {
                best = cost;
                memcpy(logs, trial, self->count * sizeof *logs);
            }
        }
}

static bool descend(problem *self, double *logs, double stride)
{
    double strides[MOST_SCALES];
    for (size_t i = 0; i < self->count; i++)
        strides[i] = stride;
    gsl_multimin_function function = {objective, self->count, self};
    gsl_vector_view from = gsl_vector_view_array(logs, self->count),
                    steps = gsl_vector_view_array(strides, self->count);
    gsl_multimin_fminimizer *simplex =
        gsl_multimin_fminimizer_alloc(gsl_multimin_fminimizer_nmsimplex2, self->count);
    if (!simplex)
        return false;
    gsl_multimin_fminimizer_set(simplex, &function, &from.vector, &steps.vector);
    for (size_t i = 0; i < MOST_ITERATIONS * self->count / 2; i++)
        if (gsl_multimin_fminimizer_iterate(simplex) != GSL_SUCCESS ||
            gsl_multimin_fminimizer_size(simplex) < SIMPLEX_END)
            break;
    gsl_vector_memcpy(&from.vector, gsl_multimin_fminimizer_x(simplex));
    gsl_multimin_fminimizer_free(simplex);
    return true;
}

/* How well one scale is known, from the likelihood's curvature along it with the others held. */
static qest_certainty certainty(const problem *self, double *logs, size_t i, double best)
{
    const double reach = 0.5;
    double at = logs[i], rise[3];
    const double tried[] = {at - reach, at + reach, lowest(self, i)};
    for (size_t k = 0; k < 3; k++) {
        logs[i] = fmax(tried[k], lowest(self, i));
        rise[k] = cost_at(self, logs) - best;
    }
    logs[i] = at;
    double curvature = (rise[0] + rise[1]) / (reach * reach);
    return (qest_certainty){curvature > 0 ? exp(sqrt(2 * TELLING / curvature)) : INFINITY, rise[2] < TELLING};
}

/* The stretch in which the readings change most often, since a quiet one tells little. */
static qest_series liveliest(const qest_series *series, size_t length)
{
    size_t stride = series->channels + series->inputs, best = 0, best_changes = 0;
    for (size_t from = 0; from + length <= series->count; from += length) {
        size_t changes = 0;
        for (size_t i = from + 1; i < from + length; i++)
            changes += fabs(series->data[i * stride] - series->data[(i - 1) * stride]) > 0;
        if (changes > best_changes) {
            best = from;
            best_changes = changes;
        }
    }
    qest_series part = *series;
    part.count = length < series->count ? length : series->count;
    part.times = series->times ? series->times + best : NULL;
    part.data += best * stride;
    return part;
}

bool qest_fit_noises(qest_model *model, const qest_series *series, qest_fit_report *report, qest_error *error)
{
    if (model->kind == QEST_AUTO)
        return qest_fail_key(error, "kind",
                             "kind auto learns its noises as it runs, so there is nothing to fit");
    problem self = {.model = model, .series = model->has_x0 ? *series : liveliest(series, SCAN_READINGS)};
    if (self.series.count > SCAN_READINGS)
        self.series.count = SCAN_READINGS;
    for (size_t channel = 0; channel < model->channels; channel++)
        if (!typical_change(model, series, channel, &self.R[channel], error))
            return model->channels > 1 && qest_fail(error, "channel %zu: %s", channel + 1, error->text);
    double gap = mean_gap(model, series), logs[MOST_SCALES] = {0};
    if (gap == 0)
        return qest_fail(error,
                         "all the readings have the same time, so they cannot tell how the signal moves");
    shape_noise(&self, gap);

    scan(&self, logs);
    bool found = descend(&self, logs, 1.5);
    self.series = *series;
    /* R may have sunk to where it no longer matters, and from there all the readings could not lift it. */
    for (size_t i = self.noises; i < self.count; i++)
        logs[i] = fmax(logs[i], -4);
    if (!found || !descend(&self, logs, 0.7))
        return qest_fail(error, QEST_FIT_NO_MEMORY);
    double best = cost_at(&self, logs);
    if (best >= 1e300)
        return qest_fail(error, "the model cannot explain the readings with any noise; is it stable?");

    report->Q = (qest_certainty){1, true};
    for (size_t i = 0; i < self.noises; i++) {
        qest_certainty one = certainty(&self, logs, i, best);
        report->Q = (qest_certainty){fmax(report->Q.factor, one.factor), report->Q.floored && one.floored};
    }
    for (size_t channel = 0; channel < model->channels; channel++)
        report->R[channel] = certainty(&self, logs, self.noises + channel, best);
    apply(&self, logs);
    qest_fit_score score = qest_likelihood(model, series);
    report->readings = score.readings;
    report->surprises = score.surprises;
    report->log_likelihood = score.log_likelihood;
    return qest_model_prepare(model, error);
}
