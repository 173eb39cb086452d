/* Fits a lattice to levels that lie only roughly on one, as when they were printed with too few digits. */
#ifndef QEST_SPACING_H
#define QEST_SPACING_H

#include "engine/estimate/sensor/lattice.h"

/* Levels in order of their distance from one of the closest two. Each can then be given its place by a step
 * that the nearer ones have sharpened. */
typedef struct {
    double levels[QEST_RECENT_LEVELS];
    size_t count;
    double closest; /* the least distance between two levels; infinite if there is only one */
} qest_ranking;

/* A straight line through levels, against their whole numbers of steps from the first. */
typedef struct {
    qest_lattice lattice;
    size_t held;         /* the levels that are within the slack of it */
    double span;         /* in steps: the distance of the furthest of those */
    double nearest_miss; /* in steps: the distance of the nearest other level; infinite if there is none */
} qest_spacing;

/* The least distance between two levels; infinite if there is only one. */
double qest_spacing_closest(const double *levels, size_t count);

/* Takes from 1 to QEST_RECENT_LEVELS levels. */
qest_ranking qest_spacing_rank(const double *levels, size_t count);

/* Starts from a positive `step`, and ends within a factor of two of it. Returns false if too many levels miss
 * the line, or if it has twice the places that they need. */
bool qest_spacing_fit(const qest_ranking *ranking, double step, double slack, qest_spacing *line);

#endif
