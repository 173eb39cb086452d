/* Learning how large things are in a stream: its noise, its moves, and the gaps between its readings.
 *
 * Functions that return true have changed a scale so much that the bank must start again. */
#ifndef QEST_AUTO_SCALES_H
#define QEST_AUTO_SCALES_H

#include "engine/estimate/auto/auto.h"

#include <math.h>

/* The smallest variance. Its inverse, and its products with rates and paces, stay within a double's range. */
#define QEST_AUTO_TINY 1e-200

/* The unit squared is at least this share of the activity, so floats can hold a move beside the noise. */
#define QEST_AUTO_RANGE 1e-10

static inline bool qest_auto_learns_noise(const qest_auto_options *options)
{
    return isnan(options->R);
}

/* A pace of one second stands in until there has been a gap. */
static inline double qest_scales_pace(const qest_scales *self)
{
    return self->pace > 0 ? self->pace : 1;
}

void qest_scales_start(qest_scales *self, const qest_auto_options *options, double step);

/* Learns from the time waited. */
bool qest_scales_take_gap(qest_scales *self);

/* Learns from a reading before the bank sees it. It lies `move` from the one before. */
bool qest_scales_take_move(qest_scales *self, const qest_auto_options *options, double step, double move);

/* Whether readings have lately moved far too little for these scales, which are then cut down. That follows a
 * spell of garbage, or a wild first reading. `speed` is how far the bank's rate goes in a pace. */
bool qest_scales_take_hush(qest_scales *self, const qest_auto_options *options, double move, double speed);

/* Learns from a reading that the bank took in, and that lay `distance` from its prediction. */
void qest_scales_take_innovation(qest_scales *self, const qest_auto_options *options,
                                 const qest_bank_moments *moments, double distance, double unit);

/* Learns from a reading that no mode foresaw. */
void qest_scales_take_leap(qest_scales *self);

/* Learns from a leap that proved to be real. The next reading lay `move` from it. */
void qest_scales_take_jump(qest_scales *self, const qest_auto_options *options, double size, double move);

#endif
