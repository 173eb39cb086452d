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

qest_auto_options qest_tracker_options(const qest_model *model);

/* Learns about the sensor from a reading, which is NAN if missing, and describes it for qest_auto_run. */
qest_auto_reading qest_tracker_sense(qest_tracker *self, const qest_model *model, double gap, double value);

/* The cell of any finite reading as things now stand, with a gap of 0. */
qest_auto_reading qest_tracker_peek(const qest_tracker *self, const qest_model *model, double value);

/* Whether the step is given, or rests on enough readings to be trusted. */
bool qest_tracker_is_sure(const qest_tracker *self, const qest_model *model);

/* Whether a state that was read from disk is safe to use. */
bool qest_tracker_sound(const qest_tracker *self);

#endif
