/* The bank in the readings' own units. Its zero, unit and pace follow the stream, so floats are enough. */
#ifndef QEST_AUTO_MOTION_H
#define QEST_AUTO_MOTION_H

#include "engine/estimate/auto/auto.h"

/* A prediction that has been weighed against a cell, and not yet taken in. */
typedef struct {
    qest_bank_trial trial;
    qest_bank_input input;
    double unit, pace;
} qest_attempt;

/* Gives every mode the same value and variance. Their usage and the rate are kept. */
void qest_motion_restart(qest_motion *self, const qest_scales *scales, double value, double variance);

/* Keeps only this share of every mode's rate. */
void qest_motion_brake(qest_motion *self, double kept);

/* Predicts `gap` seconds on, and weighs the finite cell from `low` to `high`. */
void qest_motion_weigh(qest_motion *self, const qest_scales *scales, const qest_auto_options *options,
                       double gap, double low, double high, qest_attempt *attempt);

/* Leaves an attempt's cell out, so that taking it only predicts. */
void qest_motion_ignore(const qest_motion *self, qest_attempt *attempt);

/* Takes an attempt in, and sets the result's filtered moments and link. */
void qest_motion_take(qest_motion *self, const qest_auto_options *options, const qest_attempt *attempt,
                      qest_bank_moments *moments, qest_auto_result *result);

#endif
