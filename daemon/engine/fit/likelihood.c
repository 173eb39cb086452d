/* Each reading contributes the probability of its cell under the assumed-density filter's prediction; for
 * `kf`, that of its value with rounding as noise.
 *
 * A reading past the outlier gate is explained by a jump in the output, just large enough to bring
 * it to that distance. Its cost then grows only with the logarithm of its size, the filter follows it at
 * once, and the likelihood stays continuous in the parameters, which a hard gate would not. */
#include "engine/fit/likelihood.h"

#include "engine/estimate/gaussian.h"
#include "engine/estimate/transition.h"
#include "engine/estimate/truncated.h"

#include <math.h>
#include <string.h>

#define LOG_TWO_PI 1.8378770664093453

/* Without x0, the first readings only place the state, under a prior this many times one reading's variance.
 */
#define WIDE 1e6

typedef struct {
    const qest_model *model;
    double gate; /* deviations */
    bool as_values;
    size_t unscored; /* readings still to be spent on placing the state */
    double mean[QEST_MAX_STATES], P[QEST_MAX_MATRIX];
    double inputs[QEST_MAX_INPUTS];
    double last_jump[QEST_MAX_CHANNELS], last_size[QEST_MAX_CHANNELS]; /* in units of z, and in deviations */
    qest_fit_score score;
} pass;

double qest_series_value(const qest_series *series, const qest_model *model, size_t reading, size_t channel)
{
    double value = series->data[reading * (series->channels + series->inputs) + channel];
    return qest_model_is_missing(model, value) || fabs(value) > QEST_LARGEST_VALUE ? NAN : value;
}

double qest_series_gap(const qest_series *series, const qest_model *model, size_t reading)
{
    if (!series->times || !qest_model_is_timed(model))
        return 1;
    /* Where the clock jumped back, the previous gap stands in for the unknown one. */
    const int64_t *time = series->times + reading;
    if (time[0] < time[-1] && reading > 1)
        time--;
    return time[0] < time[-1] ? 0 : qest_transition_gap(model, (uint64_t)time[0] - (uint64_t)time[-1]);
}

static void start(pass *self, const qest_cell *cell, double width, double gap)
{
    const qest_model *model = self->model;
    size_t n = model->states;
    const double *C = model->C + cell->channel * n;
    double gain = fmax(qest_dot(n, C, C), QEST_LEAST_VARIANCE);
    double variance = WIDE * (model->R[cell->channel] + width * width / 12) / gain;
    for (size_t i = 0; i < n; i++) {
        self->mean[i] = model->has_x0 ? model->x0[i] : C[i] * cell->value / gain;
        self->P[i * n + i] = variance + model->Q[i * n + i];
        if (qest_kind_is_kinematic(model->kind) && gap > 0)
            variance /= gap * gap;
    }
    if (model->has_P0)
        memcpy(self->P, model->P0, n * n * sizeof *self->P);
    /* Three readings place the state, whatever the kind, so that the kinds are scored on the same
     * readings. */
    self->unscored = model->has_x0 && model->has_P0 ? 0 : (n > 3 ? n : 3) * model->channels;
}

static void note_jump(pass *self, size_t channel, double jump, double size)
{
    double last = self->last_jump[channel];
    bool taken_back = jump * last < 0 && fabs(jump + last) < 0.5 * fabs(last);
    for (size_t i = 0; i < QEST_GATE_COUNT && !taken_back; i++)
        self->score.real_moves[i] += self->last_size[channel] > qest_gates[i];
    self->last_jump[channel] = taken_back ? 0 : jump;
    self->last_size[channel] = taken_back ? 0 : size;
    self->score.surprises += jump != 0 && !taken_back;
}

QEST_INLINE void observe(size_t n, pass *self, const qest_cell *cell, double width)
{
    const qest_model *model = self->model;
    const double *C = model->C + cell->channel * n;
    double cross[QEST_MAX_STATES], shift[QEST_MAX_STATES], R = model->R[cell->channel],
                                                           rounding = width * width / 12;
    double output = qest_dot(n, C, self->mean), variance = qest_gaussian_output(n, C, R, self->P, cross);
    double miss = output < cell->low ? cell->low - output : output > cell->high ? cell->high - output : 0;
    double spread = variance + rounding, extra = miss * miss / (self->gate * self->gate) - spread;
    if (extra > 0) {
        double gain = fmax(qest_dot(n, C, C), QEST_LEAST_VARIANCE);
        for (size_t i = 0; i < n * n; i++)
            self->P[i] += C[i / n] * C[i % n] * (extra / gain / gain);
        variance = qest_gaussian_output(n, C, R, self->P, cross);
    }
    if (extra > 0 || self->last_jump[cell->channel] != 0)
        note_jump(self, cell->channel, extra > 0 ? miss : 0, extra > 0 ? fabs(miss) / sqrt(spread) : 0);
    variance = fmax(variance, QEST_LEAST_VARIANCE);

    qest_correction correction;
    double log_probability = 0;
    if (self->as_values || cell->low == cell->high) {
        double innovation = cell->value - output, total = variance + rounding;
        correction = qest_gaussian_observe(innovation, variance, rounding);
        log_probability = -0.5 * (LOG_TWO_PI + log(total) + innovation * innovation / total);
    } else {
        double deviation = sqrt(variance);
        qest_moments moments = qest_truncated_normal((cell->low - output) / deviation,
                                                     (cell->high - output) / deviation, &log_probability);
        correction = (qest_correction){deviation * moments.mean, variance * moments.variance};
    }
    qest_gaussian_update(n, C, R, cross, variance, correction, self->mean, self->P, shift);
    if (self->unscored)
        self->unscored--;
    else
        self->score.log_likelihood += log_probability;
}

QEST_INLINE void predict(size_t n, pass *self, const qest_transition *move)
{
    size_t inputs = self->model->inputs;
    double drift[QEST_MAX_STATES], mean[QEST_MAX_STATES], P[QEST_MAX_MATRIX], work[QEST_MAX_MATRIX];
    for (size_t i = 0; i < n; i++)
        drift[i] = inputs ? qest_dot(inputs, move->B + i * inputs, self->inputs) : 0;
    qest_gaussian_predict(n, &(qest_step){.A = move->A, .drift = drift, .Q = move->Q}, self->mean, self->P,
                          mean, P, work);
    memcpy(self->mean, mean, n * sizeof *mean);
    memcpy(self->P, P, n * n * sizeof *P);
}

static bool cell_of(const pass *self, double value, size_t channel, bool started, qest_cell *cell)
{
    const qest_model *model = self->model;
    qest_interval interval;
    if (isnan(value) || qest_quantizer_cell(&model->quantizers[channel], value, &interval) == QEST_IMPOSSIBLE)
        return false;
    *cell = qest_cell_from(model, channel, interval, self->inputs, started ? self->mean : NULL);
    return true;
}

qest_fit_score qest_likelihood(const qest_model *model, const qest_series *series)
{
    pass self = {.model = model,
                 .gate = model->outlier_sigma > 0 ? model->outlier_sigma : qest_gates[0],
                 .as_values = strcmp(model->method->name, "kf") == 0};
    qest_transition move = {0};
    double move_gap = NAN;
    bool started = false;
    if (model->has_x0) {
        qest_interval around = qest_quantizer_cell_at(model->quantizers, 0);
        start(&self, &(qest_cell){0}, qest_quantizer_width(model->quantizers, &around), 1);
        started = true;
    }
    for (size_t i = 0; i < series->count; i++) {
        if (started && i > 0) {
            double gap = qest_series_gap(series, model, i);
            if (gap != move_gap)
                qest_transition_over(model, move_gap = gap, &move);
            QEST_WITH_STATES(model->states, predict(n, &self, &move));
        }
        const double *inputs = series->data + i * (series->channels + series->inputs) + series->channels;
        for (size_t k = 0; k < model->inputs; k++)
            self.inputs[k] = isnan(inputs[k]) ? self.inputs[k] : inputs[k];
        bool any = false;
        for (size_t channel = 0; channel < model->channels; channel++) {
            qest_cell cell;
            if (!cell_of(&self, qest_series_value(series, model, i, channel), channel, started, &cell))
                continue;
            double width = qest_cell_width(model, &cell);
            if (!started)
                start(&self, &cell, width, i + 1 < series->count ? qest_series_gap(series, model, i + 1) : 1);
            started = any = true;
            QEST_WITH_STATES(model->states, observe(n, &self, &cell, width));
        }
        self.score.readings += any;
    }
    return self.score;
}
