/* Follows the grid that a stream's readings lie on. It starts from the digits, turns coarser when the levels
 * give enough evidence, and starts again when readings near the signal fall off the grid. */
#ifndef QEST_RESOLUTION_H
#define QEST_RESOLUTION_H

#include "engine/estimate/sensor/lattice.h"

/* A grid with less trust than this is a guess. */
enum { QEST_FULL_TRUST = 10 };

/* Starts zeroed. */
typedef struct {
    qest_lattice grid;
    qest_recent recent;
    double move;      /* from the reading before the last to the last */
    double stride;    /* the lower quartile of the distance from the newest level to the next reading */
    double stranger;  /* the last reading that was too far from the newest level to be believed */
    uint32_t flicker; /* rises with each move that comes soon after another, and falls with the rest */
    uint32_t rest;    /* how many times in a row the last reading has been repeated */
    uint64_t trust;   /* in the grid: the visits that have borne it out, up to QEST_FULL_TRUST */
    uint64_t misfit;  /* rises with readings off the grid, and falls with those on it */
    uint64_t doubt;   /* the visits since the signal last moved by a single step; a new level halves it */
    uint64_t debt;    /* in readings: the time spent on searches that has yet to be earned */
} qest_resolution;

/* Learns from a reading that follows `last`. Returns its level, or itself if it is off the grid. */
double qest_resolution_take(qest_resolution *resolution, double last, double reading);

static inline bool qest_resolution_guessed(const qest_resolution *resolution)
{
    return resolution->trust < QEST_FULL_TRUST;
}

/* Whether the readings look like the states of a relay: only ever 0 and 1, and without the flicker of a
 * signal that is crossing from one cell to the next. */
bool qest_resolution_on_off(const qest_resolution *resolution);

bool qest_resolution_sound(const qest_resolution *resolution);

#endif
