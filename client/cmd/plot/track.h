/* One state of one stream over time, in bounded memory: when the bins are full, neighbours merge. A bin keeps
 * the extremes of its readings, so that thinning hides no spike. */
#ifndef QEST_TRACK_H
#define QEST_TRACK_H

#include "client/cmd/plot/figure.h"
#include "client/cmd/plot/projection.h"

typedef struct qest_track qest_track;

/* `state` counts from 0. NULL if memory is short. Release it with free. */
qest_track *qest_track_new(size_t state, size_t bins);

/* Takes filtered and smoothed rows, each at most once, and each kind by index. `model` and `step` are as for
 * qest_projection_cell. */
void qest_track_add(qest_track *track, const qest_model *model, double step, const qest_row *row);

/* Adds one panel, or with `apart` one for each kind of estimate. */
void qest_track_draw(const qest_track *track, bool apart, qest_figure *figure);

#endif
