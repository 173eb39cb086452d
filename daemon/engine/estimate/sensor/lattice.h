/* Evenly spaced levels, and the evidence that a stream's recent readings lie on them. */
#ifndef QEST_LATTICE_H
#define QEST_LATTICE_H

#include "engine/estimate/sensor/digits.h"
#include "engine/estimate/sensor/measure.h"
#include "engine/estimate/sensor/recent.h"

/* The bounds of a step. Any reading, divided by such a step, is finite. */
#define QEST_FINEST_STEP 1e-30
#define QEST_COARSEST_STEP 1e30

/* In steps. Single precision excuses no greater error than this, or any large value would be on the grid. */
#define QEST_SINGLE_SLACK (1.0 / 16)

/* In steps. A level off a lattice may be a glitch if it is this far from the signal. Nearer, it is disproof.
 */
#define QEST_GLITCH_DISTANCE 8.0

/* The levels are origin + k step, for whole k. */
typedef struct {
    double step; /* 0 if readings are exact */
    double origin;
    double slack; /* how far from its level printing may put a reading */
} qest_lattice;

/* Whether a reading stands for a level. If so `level` is set to it, and otherwise to the reading. */
static inline bool qest_lattice_holds(const qest_lattice *lattice, double reading, double *level)
{
    *level = reading;
    if (lattice->step == 0)
        return true;
    double nearest = lattice->origin + rint((reading - lattice->origin) / lattice->step) * lattice->step;
    double size = fabs(reading) + fabs(lattice->origin);
    double rounding = qest_least(QEST_SINGLE_ERROR * size, QEST_SINGLE_SLACK * lattice->step);
    if (fabs(reading - nearest) > qest_most(lattice->slack, rounding))
        return false;
    *level = nearest;
    return true;
}

/* The level that a reading stands for, or the reading itself if it is off the lattice. */
static inline double qest_lattice_snap(const qest_lattice *lattice, double reading)
{
    double level;
    qest_lattice_holds(lattice, reading, &level);
    return level;
}

/* A lattice that might be a stream's grid. */
typedef struct {
    qest_lattice lattice;
    double rival;    /* the step to beat: of the finer grid that the levels are known to lie on, or 0 */
    double cost;     /* in bits: how unlikely such a lattice is before any reading */
    unsigned fitted; /* the levels that were used up in placing it, and so are no evidence */
    bool anchored;   /* its origin was not fitted: it is 0, or that of a scale of temperature */
    bool round;      /* its step is a number that a person might choose, as for the stages of a heater */
} qest_proposal;

typedef struct {
    double margin;  /* in bits: the evidence beyond what is needed. Negative if it falls short */
    size_t covered; /* how many of the newest levels the lattice accounts for */
} qest_support;

qest_support qest_lattice_weigh(const qest_proposal *proposal, const qest_recent *recent);

bool qest_lattice_sound(const qest_lattice *lattice);

#endif
