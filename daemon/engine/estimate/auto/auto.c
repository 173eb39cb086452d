/* One reading's way through `kind: auto`. */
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

static cell place(const qest_auto *self, const qest_auto_reading *reading)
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

static void coast(qest_auto *self, const qest_auto_options *options, qest_attempt *attempt,
                  qest_auto_result *result)
{
    qest_bank_moments moments;
    qest_motion_ignore(&self->motion, attempt);
    qest_motion_take(&self->motion, options, attempt, &moments, result);
    qest_band_widen(self, result);
}

static void take_absent(qest_auto *self, const qest_auto_options *options, double gap,
                        qest_auto_result *result)
{
    qest_attempt attempt;
    qest_motion_weigh(&self->motion, &self->scales, options, gap, self->motion.value, self->motion.value,
                      &attempt);
    coast(self, options, &attempt, result);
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
static void take_leap(qest_auto *self, const qest_auto_options *options, const cell *seen,
                      qest_attempt *attempt, qest_auto_result *result)
{
    double last_leap = self->last - self->motion.value;
    coast(self, options, attempt, result);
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
    result->leap = true;
    result->glitch = !qest_leaps_believed(&self->leaps);
    if (!result->glitch)
        result->filtered = at_last_reading(self);
}

static void take_plain(qest_auto *self, const qest_auto_options *options, const cell *seen,
                       const qest_attempt *attempt, const qest_forecast *forecast, qest_auto_result *result)
{
    qest_bank_moments moments;
    qest_motion_take(&self->motion, options, attempt, &moments, result);
    remember(self, seen);
    qest_band_take_innovation(self, moments.innovation);
    qest_band_widen(self, result);
    result->anchor = qest_band_anchor(self, options, seen->bounded);
    result->square = 1 + moments.score / (moments.noise_share + QEST_AUTO_TINY);
    qest_leaps_pass(&self->leaps, forecast);
    if (seen->bounded)
        qest_scales_take_innovation(&self->scales, options, &moments, forecast->distance, forecast->unit);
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

static qest_forecast weigh(qest_auto *self, const qest_auto_options *options, double gap, const cell *seen,
                           qest_attempt *attempt)
{
    qest_motion_weigh(&self->motion, &self->scales, options, gap, seen->low, seen->high, attempt);
    double unit = attempt->unit, predicted = self->motion.value + unit * attempt->trial.predicted;
    double scale = seen->bounded ? 1 / unit : (seen->high - seen->low) / (unit * (seen->width + unit));
    return (qest_forecast){fabs(seen->centre - predicted),
                           seen->width,
                           unit,
                           unit + self->scales.miss,
                           scale * attempt->trial.density,
                           scale * attempt->trial.tame_density};
}

static void take_reading(qest_auto *self, const qest_auto_options *options, const qest_auto_reading *reading,
                         qest_auto_result *result)
{
    cell seen = place(self, reading);
    rescale(self, options, &seen, reading->step);
    if (!seen.bounded && seen.centre > reading->low + seen.width && seen.centre < reading->high - seen.width)
        qest_motion_brake(&self->motion, UNSEEN_RATE);
    qest_leaps_age(&self->leaps);

    qest_attempt attempt;
    qest_forecast forecast = weigh(self, options, reading->gap, &seen, &attempt);
    bool leap = qest_leaps_test(&self->leaps, &forecast, self->scales.count);
    qest_leap_verdict verdict = QEST_LEAP_OPEN;
    qest_auto_moments blip;
    if (self->leaps.run) {
        unsigned run = self->leaps.run;
        double size = fabs(self->last - self->motion.value), move = fabs(seen.centre - self->last);
        blip = at_last_reading(self);
        verdict = qest_leaps_judge(&self->leaps, options->glitches, &forecast, leap, size, move);
        result->disproved = verdict == QEST_LEAP_GLITCH ? run : 0;
        if (verdict == QEST_LEAP_JUMP) {
            qest_scales_take_jump(&self->scales, options, size, move);
            qest_motion_restart(&self->motion, &self->scales, self->last, last_variance(self));
            forecast = weigh(self, options, reading->gap, &seen, &attempt);
            leap = qest_leaps_test(&self->leaps, &forecast, self->scales.count);
        }
    }
    if (leap)
        take_leap(self, options, &seen, &attempt, result);
    else
        take_plain(self, options, &seen, &attempt, &forecast, result);
    if (reading->on_off && qest_auto_learns_noise(options))
        result->anchor = (qest_auto_anchor){.centre = seen.centre, .trust = 1};
    if (verdict == QEST_LEAP_BLIP)
        result->link = cut(&blip);
}

void qest_auto_step(qest_auto *self, const qest_auto_options *options, const qest_auto_reading *reading,
                    qest_auto_result *result)
{
    result->anchor = qest_band_no_anchor();
    result->square = NAN;
    result->known = true;
    result->leap = result->glitch = false;
    result->disproved = 0;
    if (!self->scales.count) {
        start(self, options, reading, result);
        return;
    }
    self->scales.waited += reading->gap;
    if (reading->absent)
        take_absent(self, options, reading->gap, result);
    else
        take_reading(self, options, reading, result);
}
