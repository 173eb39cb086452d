#include "engine/estimate/auto/band.h"

#include "engine/estimate/auto/leaps.h"
#include "engine/estimate/auto/scales.h"
#include "engine/estimate/numbers.h"

/* No signal follows the modes exactly, so variances gain this share. */
static const double WIDENING = 0.15;

/* A signal that has long rested in a cell may be anywhere in it, if it is quiet. This many repeats go half
 * way to that. A stream is half quiet when QUIET_NOISE times the noise variance is the variance of a cell. */
static const double RESTING_REPEATS = 30, QUIET_NOISE = 1;

/* A row stays within this many deviations of the noise from its own cell. Links are linear, and over a long
 * lag they could carry a slope on through readings that deny it. */
static const double REACH = 3;

/* A sensor's noise is as often up as down. If a signal often jumps and its flicker is lopsided, it is a
 * switched load and the flicker is real, so rows move toward their readings. Each of these is half the
 * evidence: so many jumps a reading, and so much skew. */
static const double SWITCHING_RATE = 0.002, SKEW = 0.2;

/* The skew is a mean over SKEW_MEMORY readings, as if the stream had begun with SKEW_PRIOR_COUNT that had
 * none. An innovation counts for at most SKEW_REACH deviations. */
static const double SKEW_MEMORY = 500, SKEW_PRIOR_COUNT = 300, SKEW_REACH = 5;
static const double LEAST_SKEW = 1e-9; /* less is taken as 0, or it would turn subnormal */

/* Where the miss is well over FAST_MISS units there is little to gain, and rows go this share of the way to
 * their readings. */
static const double FAST_MISS = 1.5, FAST_TRUST = 0.7;

/* At first little is known of the noise or the moves. Rows go half way to their readings at this count. */
static const double OPENING_COUNT = 5;
static const double OPENING_SPAN = 10; /* by this many times that count, the share is as good as 0 */

/* The band of a row that has moved gains this many noise variances, times the share of the way. */
static const double TRUST_WIDENING = 1.5;

/* Noise of up to this share of the squared miss hides in the signal's own moves, once the miss is over
 * HIDING_MISS units. The band allows for it. */
static const double HIDDEN_NOISE = 0.15, HIDING_MISS = 1;

/* A true value may jitter from one reading to the next, which no averaging can follow. In units squared. */
static const double JITTER = 0.007;

void qest_band_take_innovation(qest_auto *self, double innovation)
{
    double counted = qest_clamp(innovation, -SKEW_REACH, SKEW_REACH);
    double skew = self->skew + (counted * counted * counted - self->skew) /
                                   qest_least(self->scales.count + SKEW_PRIOR_COUNT, SKEW_MEMORY);
    self->skew = fabs(skew) > LEAST_SKEW ? skew : 0;
}

qest_auto_anchor qest_band_no_anchor(void)
{
    return (qest_auto_anchor){.reach = INFINITY};
}

/* From 0 to 1, and a half where `value` is `half`. */
static double saturate(double value, double half)
{
    return value * value / (value * value + half * half);
}

/* By how much a squared miss exceeds that of so many units. */
static double excess(const qest_auto *self, double miss, double units)
{
    return qest_most(qest_square(miss) - qest_square(units * self->motion.unit), 0);
}

/* The share of the way that a row goes toward its reading. */
static double trust(const qest_auto *self)
{
    const qest_scales *scales = &self->scales;
    double share = scales->count < OPENING_SPAN * OPENING_COUNT ? saturate(OPENING_COUNT, scales->count) : 0;
    if (self->leaps.jumps > 0) {
        double rate = qest_leaps_jump_rate(&self->leaps, scales->count);
        share = qest_most(share, saturate(rate, SWITCHING_RATE) * saturate(self->skew, SKEW));
    }

    /* Flicker at an edge misses by half a step, and is not fast. */
    double miss = scales->miss - 0.5 * scales->step;
    if (miss > FAST_MISS * self->motion.unit) {
        double fast = excess(self, miss, FAST_MISS);
        share = qest_most(share, FAST_TRUST * fast / (fast + qest_square(self->motion.unit)));
    }
    return share;
}

qest_auto_anchor qest_band_anchor(const qest_auto *self, const qest_auto_options *options, bool bounded)
{
    double noise = self->scales.noise;
    if (!bounded)
        return qest_band_no_anchor();
    qest_auto_anchor anchor = {self->last, 0.5 * self->last_width + REACH * sqrt(noise), 0, 0};
    if (!qest_auto_learns_noise(options))
        return anchor;
    anchor.trust = trust(self);
    anchor.variance = JITTER * qest_square(self->motion.unit) + TRUST_WIDENING * anchor.trust * noise +
                      HIDDEN_NOISE * excess(self, self->scales.miss, HIDING_MISS);
    return anchor;
}

void qest_band_widen(const qest_auto *self, qest_auto_result *result)
{
    const qest_scales *scales = &self->scales;
    double cell = qest_cell_variance(scales->step), variance = result->filtered.P[0];

    /* What is no better known than one reading makes it needs no widening. */
    double gained = qest_most(1 - variance / (cell + scales->noise + QEST_AUTO_TINY), 0);
    double factor = 1 + WIDENING * gained;
    if (self->repeats > 0 && scales->step > 0) {
        double quiet = cell / (cell + QUIET_NOISE * scales->noise + QEST_AUTO_TINY);
        double inside = qest_most(1 - qest_square(2 * (self->motion.value - self->last) / scales->step), 0);
        double resting = quiet * cell * inside * inside * self->repeats;
        factor = qest_most(resting / ((self->repeats + RESTING_REPEATS) * variance), factor);
    }
    for (size_t i = 0; i < 4; i++) {
        result->filtered.P[i] *= factor;
        result->link.L[i] *= factor;
    }
}
