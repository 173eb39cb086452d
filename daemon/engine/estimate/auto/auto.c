/* One reading's way through `kind: auto`, in stages: prepare, weigh, judge, update and conclude.
 *
 * Each stage must wait for the one before, which would leave the processor idle. So a group of filters goes
 * through one stage together, and one filter's wait is another's turn. */
#include "engine/estimate/auto/auto.h"

#include "engine/estimate/auto/band.h"
#include "engine/estimate/auto/leaps.h"
#include "engine/estimate/auto/motion.h"
#include "engine/estimate/auto/scales.h"
#include "engine/estimate/numbers.h"

#include <string.h>

/* A cell with no end is cut off this many units past the value, where no mode can reach in one gap. */
static const double OPEN_CELL = 1e4;

/* Deep in a cell with no end, nothing checks a trend. This share of the rate is kept at each such reading. */
static const double UNSEEN_RATE = 0.9;

/* The deviation of a first reading that has no step, as a share of its size: a cheap sensor's accuracy. */
static const double FIRST_DOUBT = 0.01;

/* A reading's cell, in the turn nearest the prediction. */
typedef struct {
    double low, high;     /* both finite */
    double centre, width; /* if the cell had no end: of the step's worth of it nearest the prediction */
    bool bounded;
} cell;

/* What the stages hand on. */
typedef struct {
    qest_attempt attempt;
    cell seen;
    qest_forecast forecast;
    qest_leap_verdict verdict; /* on the run of leaps before the reading */
    qest_auto_moments blip;    /* the state at the last of those */
    bool first;                /* the filter has not started, so the bank has nothing to do */
} progress;

static inline cell place(const qest_auto *self, const qest_auto_reading *reading)
{
    double low = reading->low, high = reading->high, step = reading->step;
    double expected =
        self->motion.value + self->motion.rate * qest_least(reading->gap, 2 * self->motion.pace);
    bool started = self->scales.count > 0;
    if (isfinite(high - low)) {
        double turns = 0;
        if (reading->period > 0 && started)
            turns = reading->period * nearbyint((expected - 0.5 * (low + high)) / reading->period);
        return (cell){low + turns, high + turns, 0.5 * (low + high) + turns, high - low, true};
    }
    if (!started)
        expected = isfinite(low) ? low : high;
    double centre = qest_clamp(expected, low + 0.5 * step, high - 0.5 * step),
           far = OPEN_CELL * self->motion.unit;
    return (cell){qest_most(low, centre - far), qest_least(high, centre + far), centre, step, false};
}

/* The variance of the value, given the last reading alone. */
static double last_variance(const qest_auto *self)
{
    return self->scales.noise + qest_cell_variance(self->last_width);
}

/* The state, if the last reading is all that is known of the value. */
static qest_auto_moments at_last_reading(const qest_auto *self)
{
    double rate = self->motion.rate, moves = self->scales.activity + last_variance(self);
    double spread = rate * rate + moves / qest_square(qest_scales_pace(&self->scales));
    return (qest_auto_moments){{last_variance(self), 0, 0, spread}, {self->last, rate}};
}

/* The link to a state of which later readings say nothing. */
static qest_auto_link cut(const qest_auto_moments *earlier)
{
    const double *P = earlier->P;
    return (qest_auto_link){.L = {P[0], P[1], P[2], P[3]}, .g = {earlier->mean[0], earlier->mean[1]}};
}

static void remember(qest_auto *self, const cell *seen)
{
    bool same = seen->bounded && 2 * fabs(seen->centre - self->last) < seen->width;
    self->repeats = same ? self->repeats + (self->repeats < UINT32_MAX) : 0;
    self->last = seen->centre;
    self->last_width = seen->width;
}

static void start(qest_auto *self, const qest_auto_options *options, const qest_auto_reading *reading,
                  qest_auto_result *result)
{
    result->filtered = (qest_auto_moments){0};
    result->link = (qest_auto_link){0};
    result->known = !reading->absent;
    if (reading->absent)
        return;
    cell seen = place(self, reading);
    remember(self, &seen);
    qest_scales_start(&self->scales, options, reading->step);
    qest_leaps_start(&self->leaps, options->glitches);
    memcpy(self->motion.bank.usage, qest_modes.prior, sizeof qest_modes.prior);
    qest_motion_restart(&self->motion, &self->scales, self->last, last_variance(self));
    result->filtered = at_last_reading(self);
    if (reading->step == 0 && qest_auto_learns_noise(options))
        result->filtered.P[0] += qest_square(FIRST_DOUBT * self->last);
    result->link = cut(&result->filtered);
}

static void take_absent(qest_auto *self, qest_auto_result *result)
{
    qest_band_widen(self, result);
    if (!self->leaps.run)
        return;

    /* Whatever the leap before proves to be holds here too. */
    result->link = (qest_auto_link){.G = {1, 0, 0, 1}};
    if (qest_leaps_believed(&self->leaps)) {
        result->filtered = at_last_reading(self);
        result->filtered.P[0] += result->filtered.P[3] * qest_square(self->scales.waited);
    }
}

/* The bank goes on as if a leap were missing. The link to the reading before the run is cut, as the run may
 * prove to be a jump. Within the run, each reading follows the next as far as it had itself leapt. */
static void take_leap(qest_auto *self, const qest_auto_options *options, const cell *seen, double last_leap,
                      qest_auto_result *result)
{
    qest_band_widen(self, result);
    qest_auto_moments before = qest_auto_back(&result->link, &result->filtered);
    result->link = cut(&before);
    if (self->leaps.run) {
        double share = qest_clamp(last_leap / (seen->centre - self->motion.value), 0, 1);
        result->link.G[0] = share;
        result->link.g[0] -= share * self->motion.value;
    }
    remember(self, seen);
    qest_scales_take_leap(&self->scales);
    qest_leaps_add(&self->leaps, options->glitches);
    result->glitch = !qest_leaps_believed(&self->leaps);
    if (!result->glitch)
        result->filtered = at_last_reading(self);
}

static void take_plain(qest_auto *self, const qest_auto_options *options, const cell *seen,
                       const qest_bank_moments *moments, const qest_forecast *forecast,
                       qest_auto_result *result)
{
    remember(self, seen);
    qest_band_take_innovation(self, moments->innovation);
    qest_band_widen(self, result);
    result->anchor = qest_band_anchor(self, options, seen->bounded);
    result->square = 1 + moments->score / (moments->noise_share + QEST_AUTO_TINY);
    qest_leaps_pass(&self->leaps, forecast);
    if (seen->bounded)
        qest_scales_take_innovation(&self->scales, options, moments, forecast->distance, forecast->unit);
}

/* What can be learned before the bank sees the reading. */
static void rescale(qest_auto *self, const qest_auto_options *options, const cell *seen, double step)
{
    qest_motion *motion = &self->motion;
    qest_scales *scales = &self->scales;
    double move = fabs(seen->centre - self->last);
    bool repaced = qest_scales_take_gap(scales), resized = qest_scales_take_move(scales, options, step, move);
    bool hushed = qest_scales_take_hush(scales, options, move, motion->rate * scales->pace);
    if (repaced || hushed)
        motion->rate = 0;
    if (hushed)
        self->leaps.run = 0;
    if (repaced || resized || hushed)
        qest_motion_restart(motion, scales, hushed ? self->last : motion->value,
                            scales->noise + qest_cell_variance(step));
}

static void prepare_attempt(const qest_auto_task *task, progress *now)
{
    qest_auto *self = task->filter;
    qest_motion_prepare(&self->motion, &self->scales, &task->options, task->reading.gap, now->seen.low,
                        now->seen.high, &now->attempt);
}

static void prepare(qest_auto_task *task, progress *now)
{
    qest_auto *self = task->filter;
    const qest_auto_reading *reading = &task->reading;
    qest_auto_result *result = &task->result;
    result->anchor = qest_band_no_anchor();
    result->square = NAN;
    result->known = true;
    result->leap = result->glitch = false;
    result->disproved = 0;
    now->first = !self->scales.count;
    if (now->first) {
        start(self, &task->options, reading, result);
        return;
    }
    self->scales.waited += reading->gap;
    if (reading->absent) {
        now->seen = (cell){.low = self->motion.value, .high = self->motion.value};
    } else {
        now->seen = place(self, reading);
        const cell *seen = &now->seen;
        rescale(self, &task->options, seen, reading->step);
        if (!seen->bounded && seen->centre > reading->low + seen->width &&
            seen->centre < reading->high - seen->width)
            qest_motion_brake(&self->motion, UNSEEN_RATE);
        qest_leaps_age(&self->leaps);
    }
    prepare_attempt(task, now);
}

static void weigh(const qest_auto_task *task, progress *now)
{
    task->options.kernel->weigh(&task->filter->motion.bank, &now->attempt.input, &now->attempt.trial);
}

/* Sets the forecast from the weighed attempt, and returns whether the reading is a leap. */
static bool is_leap(const qest_auto *self, progress *now)
{
    const cell *seen = &now->seen;
    const qest_bank_trial *trial = &now->attempt.trial;
    double unit = now->attempt.unit, predicted = self->motion.value + unit * trial->predicted;
    double scale = seen->bounded ? 1 / unit : (seen->high - seen->low) / (unit * (seen->width + unit));
    now->forecast = (qest_forecast){
        fabs(seen->centre - predicted), seen->width, unit, unit + self->scales.miss, scale * trial->density,
        scale * trial->tame_density};
    return qest_leaps_test(&self->leaps, &now->forecast, self->scales.count);
}

/* If the run of leaps before the reading proves to be a jump, the reading is weighed again from there. */
static void judge_run(qest_auto_task *task, progress *now)
{
    qest_auto *self = task->filter;
    qest_auto_result *result = &task->result;
    unsigned run = self->leaps.run;
    double size = fabs(self->last - self->motion.value), move = fabs(now->seen.centre - self->last);
    now->blip = at_last_reading(self);
    now->verdict =
        qest_leaps_judge(&self->leaps, task->options.glitches, &now->forecast, result->leap, size, move);
    result->disproved = now->verdict == QEST_LEAP_GLITCH ? run : 0;
    if (now->verdict != QEST_LEAP_JUMP)
        return;
    qest_scales_take_jump(&self->scales, &task->options, size, move);
    qest_motion_restart(&self->motion, &self->scales, self->last, last_variance(self));
    prepare_attempt(task, now);
    weigh(task, now);
    result->leap = is_leap(self, now);
}

static void judge(qest_auto_task *task, progress *now)
{
    now->verdict = QEST_LEAP_OPEN;
    if (!task->reading.absent) {
        task->result.leap = is_leap(task->filter, now);
        if (task->filter->leaps.run)
            judge_run(task, now);
    }
    if (task->reading.absent || task->result.leap)
        qest_motion_ignore(&task->filter->motion, &now->attempt);
}

static void update(const qest_auto_task *task, progress *now)
{
    qest_attempt *attempt = &now->attempt;
    task->options.kernel->update(&task->filter->motion.bank, &attempt->input, &attempt->trial,
                                 &attempt->moments);
}

static void conclude(qest_auto_task *task, const progress *now)
{
    qest_auto *self = task->filter;
    qest_auto_result *result = &task->result;
    double last_leap = self->last - self->motion.value;
    qest_motion_take(&self->motion, &now->attempt, result);
    if (task->reading.absent) {
        take_absent(self, result);
        return;
    }
    if (result->leap)
        take_leap(self, &task->options, &now->seen, last_leap, result);
    else
        take_plain(self, &task->options, &now->seen, &now->attempt.moments, &now->forecast, result);
    if (task->reading.on_off && qest_auto_learns_noise(&task->options))
        result->anchor = (qest_auto_anchor){.centre = now->seen.centre, .trust = 1};
    if (now->verdict == QEST_LEAP_BLIP)
        result->link = cut(&now->blip);
}

#define EACH_STARTED(stage)                                                                                  \
    for (size_t i = 0; i < count; i++)                                                                       \
        if (!all[i].first)                                                                                   \
    stage(&tasks[i], &all[i])

void qest_auto_run(size_t count, qest_auto_task *tasks)
{
    progress all[QEST_AUTO_GROUP];
    for (size_t i = 0; i < count; i++)
        prepare(&tasks[i], &all[i]);
    EACH_STARTED(weigh);
    EACH_STARTED(judge);
    EACH_STARTED(update);
    EACH_STARTED(conclude);
}
