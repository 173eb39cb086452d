/* What `kind: auto` learns about a sensor from its readings alone: the grid that they lie on, which of them
 * are copies of one packet, and whether they are angles. Nothing here allocates, or reads a clock. */
#ifndef QEST_SENSOR_H
#define QEST_SENSOR_H

#include "engine/estimate/sensor/compass.h"
#include "engine/estimate/sensor/copies.h"
#include "engine/estimate/sensor/resolution.h"

/* Starts zeroed, and may be copied. It has no pointers or padding. */
typedef struct {
    double last; /* the last reading */
    qest_copies copies;
    qest_compass compass;
    qest_resolution resolution;
} qest_sensor;

/* What the configuration gives is not learned. Pass the same for every reading of a stream. */
enum {
    QEST_SENSOR_SKIP_GRID = 1,  /* every cell is then the reading itself, and the step 0 */
    QEST_SENSOR_SKIP_ANGLE = 2, /* the period is then 0 */
};

/* What one reading says about the value that was sensed. */
typedef struct {
    double low, high; /* the cell, about the true level and not the printed one; equal for an exact value */
    double step;      /* of the grid, or 0 if there is none. It may change at any reading, by any factor */
    double period;    /* of readings that are angles, or 0 */
    bool guessed;     /* the step rests on few readings, and may well change */
    bool on_off;      /* the sensor seems to be a relay, whose readings are the truth */
    bool copy;        /* the last packet, heard again: it brings no news */
} qest_evidence;

/* Learns from a finite reading, of at most 1e100 in size. `gap` is the time since the last reading, copies
 * included, in seconds: 0 for the first, and 1 if there are no timestamps. `skip` is 0, or flags from above.
 */
qest_evidence qest_sensor_take(qest_sensor *sensor, double gap, double reading, unsigned skip);

/* The same without learning, for a second pass over a record. `copy` is false. */
qest_evidence qest_sensor_peek(const qest_sensor *sensor, double reading, unsigned skip);

/* Whether a state that was read from disk is safe to use. */
bool qest_sensor_sound(const qest_sensor *sensor);

#endif
