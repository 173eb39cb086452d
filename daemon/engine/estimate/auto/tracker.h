/* All that a stream of `kind: auto` has learned, and the way from a raw reading to the estimator's input.
 * What the model gives is believed, and the rest is learned from the sensor. */
#ifndef QEST_AUTO_TRACKER_H
#define QEST_AUTO_TRACKER_H

#include "engine/estimate/auto/auto.h"
#include "engine/estimate/auto/ties.h"
#include "engine/estimate/model.h"
#include "engine/estimate/sensor/sensor.h"

/* Starts zeroed, has no pointers or padding, and may be copied. Snapshots hold it as it is, so a change to
 * it, or to any of its parts, needs a new layout in stream/auto/snapshot.c. */
typedef struct {
    qest_auto filter;
    qest_sensor sensor;
    qest_ties ties;
    double unheard; /* seconds since the last reading that was not missing */
} qest_tracker;

static inline qest_auto_options qest_tracker_options(const qest_model *model)
{
    double sigma = model->outlier_sigma;
    return (qest_auto_options){QEST_SIMD_PICK(model->simd, qest_bank_kernel), model->R[0],
                               isnan(sigma) ? QEST_GLITCHES_LEARNED
                               : sigma > 0  ? QEST_GLITCHES_EXPECTED
                                            : QEST_GLITCHES_NEVER};
}

/* Learns about the sensor from a reading, which is NAN if missing, and describes it for qest_auto_run. */
void qest_tracker_sense(qest_tracker *self, const qest_model *model, double gap, double value,
                        qest_auto_reading *reading);

/* The cell of any finite reading as things now stand, with a gap of 0. */
qest_auto_reading qest_tracker_peek(const qest_tracker *self, const qest_model *model, double value);

/* Whether the step is given, or rests on enough readings to be trusted. */
bool qest_tracker_is_sure(const qest_tracker *self, const qest_model *model);

/* Whether a state that was read from disk is safe to use. */
bool qest_tracker_sound(const qest_tracker *self);

#endif
