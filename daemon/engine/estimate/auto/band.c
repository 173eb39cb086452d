#include "engine/estimate/auto/band.h"

#include "engine/estimate/auto/leaps.h"
#include "engine/estimate/auto/scales.h"
#include "engine/estimate/numbers.h"

/* No real signal follows the modes exactly, and one Gaussian a mode is too sure of itself where cells are
 * wider than the noise. So variances gain these shares: always, and in a quiet stream. */
static const double WIDENING = 0.55, QUIET_WIDENING = 0.45;

/* A stream is half quiet when this multiple of the noise variance equals the variance of a cell. */
static const double QUIET_NOISE = 0.37;

/* A signal that has long rested in a cell may be anywhere in it. This many repeats go half way to that. */
static const double RESTING_REPEATS = 33;

/* A row stays within this many deviations of the noise from its own cell. Links are linear, and over a long
 * lag they could carry a slope on through readings that deny it. */
static const double REACH = 3;

/* A signal that often jumps is a switched one, and its flicker between two cells may be switching too. Rows
 * then move toward their readings: half of the way at SWITCHING_RATE jumps a reading, if there is no noise,
 * and half as far again when SWITCHING_NOISE times the noise variance is the variance of a cell. */
static const double SWITCHING_RATE = 0.0035, SWITCHING_NOISE = 0.6;

/* Noise of up to this share of the squared miss hides in the signal's own moves, once the miss is over
 * HIDING_MISS units. The band allows for it. */
static const double HIDDEN_NOISE = 0.03, HIDING_MISS = 2;

/* Real signals jitter from one reading to the next, which no averaging can follow. In units squared. */
static const double JITTER = 0.008;

qest_auto_anchor qest_band_no_anchor(void)
{
    return (qest_auto_anchor){.reach = INFINITY};
}

qest_auto_anchor qest_band_anchor(const qest_auto *self, const qest_auto_options *options, bool bounded)
{
    const qest_scales *scales = &self->scales;
    if (!bounded)
        return qest_band_no_anchor();
    qest_auto_anchor anchor = {self->last, 0.5 * self->last_width + REACH * sqrt(scales->noise), 0, 0};
    if (!qest_auto_learns_noise(options))
        return anchor;
    if (self->leaps.jumps > 0) {
        double jumps = qest_square(qest_leaps_jump_rate(&self->leaps, scales->count));
        double cell = qest_cell_variance(self->last_width);
        anchor.trust = jumps / (jumps + SWITCHING_RATE * SWITCHING_RATE) *
                       (cell / (cell + SWITCHING_NOISE * scales->noise));
    }
    double hiding = qest_square(scales->miss) - qest_square(HIDING_MISS * self->motion.unit);
    anchor.variance = JITTER * qest_square(self->motion.unit) + anchor.trust * scales->noise +
                      HIDDEN_NOISE * qest_most(hiding, 0);
    return anchor;
}

void qest_band_widen(const qest_auto *self, qest_auto_result *result)
{
    const qest_scales *scales = &self->scales;
    double cell = qest_cell_variance(scales->step), variance = result->filtered.P[0];
    double quiet = cell / (cell + QUIET_NOISE * scales->noise + QEST_AUTO_TINY);

    /* What is no better known than one reading makes it needs no widening. */
    double gained = qest_most(1 - variance / (cell + scales->noise + QEST_AUTO_TINY), 0);
    double factor = 1 + (WIDENING + QUIET_WIDENING * quiet) * gained;
    if (self->repeats > 0 && scales->step > 0) {
        double inside = qest_most(1 - qest_square(2 * (self->motion.value - self->last) / scales->step), 0);
        double resting = quiet * cell * inside * inside * self->repeats;
        factor = qest_most(resting / ((self->repeats + RESTING_REPEATS) * variance), factor);
    }
    for (size_t i = 0; i < 4; i++) {
        result->filtered.P[i] *= factor;
        result->link.L[i] *= factor;
    }
}

qest_auto_moments qest_auto_finish(const qest_auto_anchor *anchor, const qest_auto_moments *moments)
{
    qest_auto_moments row = *moments;
    double offset = row.mean[0] - anchor->centre;
    if (anchor->trust > 0 || fabs(offset) > anchor->reach)
        row.mean[0] =
            anchor->centre + qest_clamp(offset, -anchor->reach, anchor->reach) * (1 - anchor->trust);
    row.P[0] = qest_most(row.P[0], 0) + anchor->variance;
    row.P[3] = qest_most(row.P[3], 0);
    return row;
}
