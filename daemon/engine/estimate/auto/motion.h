/* The bank in the readings' own units. Its zero, unit and pace follow the stream, so floats are enough. */
#ifndef QEST_AUTO_MOTION_H
#define QEST_AUTO_MOTION_H

#include "engine/estimate/auto/auto.h"

/* What the kernel needs and gives for one reading. Its `weigh` fills in `trial`, and its `update` `moments`.
 */
typedef struct {
    qest_bank_trial trial;
    qest_bank_input input;
    qest_bank_moments moments;
    double unit, pace;
} qest_attempt;

/* Gives every mode the same value and variance. Their usage and the rate are kept. */
void qest_motion_restart(qest_motion *self, const qest_scales *scales, double value, double variance);

/* Keeps only this share of every mode's rate. */
void qest_motion_brake(qest_motion *self, double kept);

/* Sets up an attempt at the finite cell from `low` to `high`, `gap` seconds on. */
void qest_motion_prepare(qest_motion *self, const qest_scales *scales, const qest_auto_options *options,
                         double gap, double low, double high, qest_attempt *attempt);

/* Leaves an attempt's cell out, so that the update only predicts. */
void qest_motion_ignore(const qest_motion *self, qest_attempt *attempt);

/* After the update: follows the bank, and sets the result's filtered moments and link. */
void qest_motion_take(qest_motion *self, const qest_attempt *attempt, qest_auto_result *result);

#endif
