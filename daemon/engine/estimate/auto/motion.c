#include "engine/estimate/auto/motion.h"

#include "engine/estimate/auto/scales.h"
#include "engine/estimate/numbers.h"

#include <string.h>

/* The usage is an average over this many readings. At the start, the prior counts as PRIOR_COUNT of them. */
static const double USAGE_MEMORY = 300, PRIOR_COUNT = 10;

/* The prior's share of the weights at a restart: after a jump, anything may happen. */
static const float RESTART_PRIOR = 0.1f;

/* The noise variance of a mode that doubts a noise of nothing, in steps squared. */
static const double GRAIN = 0.02;

/* The unit is at least this share of the value, which is about 50 times what a double can resolve. */
static const double RESOLUTION = 1e-14;

/* Bounds that keep the bank inside a float's range. By LONGEST_GAP paces, all has been forgotten anyway. */
static const double SHORTEST_GAP = 1e-6, LONGEST_GAP = 1e4; /* paces */
static const double FARTHEST = 1e12;                        /* units */
static const double LEAST_ACTIVITY = 1e-6;                  /* units squared */
static const double MOST_RESCALING = 1e3;                   /* of the unit at one reading */

/* Raising the variances by this share makes the covariance safe to invert after rounding to floats. */
static const double RIDGE = 1e-6;

/* The share of later readings' news that fades at each link. Links are linear, so they would put a sudden
 * move down to a slope that began long before. Without this, long lags do worse than short ones on such
 * signals. */
static const double FADING = 0.005;

/* The deviation of a reading's error, unless the moves or the value are too large to be measured in that. */
static double find_unit(const qest_motion *self, const qest_scales *scales)
{
    double moves = scales->activity + qest_square(self->rate * qest_scales_pace(scales));
    return sqrt(scales->noise + qest_cell_variance(scales->step) + QEST_AUTO_RANGE * moves +
                qest_square(RESOLUTION * self->value) + QEST_AUTO_TINY);
}

void qest_motion_restart(qest_motion *self, const qest_scales *scales, double value, double variance)
{
    self->value = value;
    self->pace = qest_scales_pace(scales);
    self->unit = find_unit(self, scales);
    double squared = self->unit * self->unit;
    float v = self->rate * self->pace / self->unit, activity = scales->activity / squared + LEAST_ACTIVITY;
    float xx = qest_clamp(variance / squared, QEST_BANK_LEAST_VARIANCE, FARTHEST);
    qest_bank *bank = &self->bank;
    for (size_t i = 0; i < QEST_MODES; i++) {
        bank->x[i] = bank->xv[i] = 0;
        bank->v[i] = v;
        bank->xx[i] = xx;
        bank->vv[i] = v * v + qest_modes.speed[i] * (qest_modes.active[i] > 0 ? activity : 1);
        bank->weight[i] = (1 - RESTART_PRIOR) * bank->usage[i] + RESTART_PRIOR * qest_modes.prior[i];
    }
}

void qest_motion_brake(qest_motion *self, double kept)
{
    self->rate *= kept;
    self->pace /= kept; /* the bank's rates are distances in this time */
}

void qest_motion_prepare(qest_motion *self, const qest_scales *scales, const qest_auto_options *options,
                         double gap, double low, double high, qest_attempt *attempt)
{
    double unit = find_unit(self, scales), pace = qest_scales_pace(scales);
    if (unit > MOST_RESCALING * self->unit || self->unit > MOST_RESCALING * unit)
        qest_motion_restart(self, scales, self->value, self->unit * self->unit);
    double inverse = 1 / unit, squared = inverse * inverse, paces = gap / pace;
    attempt->unit = unit;
    attempt->pace = pace;
    attempt->input = (qest_bank_input){
        .x_scale = self->unit * inverse,
        .v_scale = self->unit * inverse * (pace / self->pace),
        .gap = paces < SHORTEST_GAP ? 0 : qest_least(paces, LONGEST_GAP),
        .low = qest_clamp((low - self->value) * inverse, -FARTHEST, FARTHEST),
        .high = qest_clamp((high - self->value) * inverse, -FARTHEST, FARTHEST),
        .half = qest_least(0.5 * (high - low) * inverse, FARTHEST),
        .noise = scales->noise * squared + QEST_BANK_LEAST_VARIANCE,
        .doubt = qest_auto_learns_noise(options),
        .grain = GRAIN * scales->step * scales->step * squared,
        .activity = scales->activity * squared + LEAST_ACTIVITY,
        .learning = 1 / qest_least(scales->count + PRIOR_COUNT, USAGE_MEMORY),
    };
}

void qest_motion_ignore(const qest_motion *self, qest_attempt *attempt)
{
    qest_bank_trial *trial = &attempt->trial;
    for (size_t i = 0; i < QEST_MODES; i++) {
        trial->mean[i] = 0;
        trial->variance[i] = 1;
    }
    memcpy(trial->weight, self->bank.weight, sizeof trial->weight);
    trial->density = trial->total;
    attempt->input.learning = 0;
}

/* The regression of the last state on this one, in the bank's units. It leaves g to the caller. */
static qest_auto_link regress(const qest_bank_moments *m)
{
    double xx = m->xx * (1 + RIDGE), xv = m->xv, vv = m->vv * (1 + RIDGE), determinant = xx * vv - xv * xv;
    double inverse = determinant > 0 ? (1 - FADING) / determinant : 0;
    double a = (m->x0x * vv - m->x0v * xv) * inverse, b = (m->x0v * xx - m->x0x * xv) * inverse;
    double c = (m->v0x * vv - m->v0v * xv) * inverse, d = (m->v0v * xx - m->v0x * xv) * inverse;
    double left_xx = qest_most(m->xx0 - a * m->x0x - b * m->x0v, 0);
    double left_vv = qest_most(m->vv0 - c * m->v0x - d * m->v0v, 0);
    double left_xv = m->xv0 - a * m->v0x - b * m->v0v;
    if (left_xv * left_xv > left_xx * left_vv)
        left_xv = copysign(sqrt(left_xx * left_vv), left_xv);
    return (qest_auto_link){.G = {a, b, c, d}, .L = {left_xx, left_xv, left_xv, left_vv}};
}

void qest_motion_take(qest_motion *self, const qest_attempt *attempt, qest_auto_result *result)
{
    const qest_bank_moments *moments = &attempt->moments;
    double unit = attempt->unit, pace = attempt->pace, often = 1 / pace, speed = unit * often;
    double last_value = self->value + unit * moments->x0, last_rate = speed * moments->v0;
    double value = self->value + unit * moments->x, rate = speed * moments->v;
    self->value = value, self->rate = rate, self->unit = unit, self->pace = pace;

    double xx = unit * unit, xv = unit * speed, vv = speed * speed;
    result->filtered = (qest_auto_moments){
        {xx * moments->xx, xv * moments->xv, xv * moments->xv, vv * moments->vv}, {value, rate}};
    qest_auto_link plain = regress(moments);
    double a = plain.G[0], b = plain.G[1] * pace, c = plain.G[2] * often, d = plain.G[3];
    result->link = (qest_auto_link){
        {a, b, c, d},
        {xx * plain.L[0], xv * plain.L[1], xv * plain.L[2], vv * plain.L[3]},
        {last_value - a * value - b * rate, last_rate - c * value - d * rate},
    };
}
