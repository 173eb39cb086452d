/* How a model's readings bear on one of its states. */
#ifndef QEST_PROJECTION_H
#define QEST_PROJECTION_H

#include "engine/estimate/model.h"
#include "engine/stream/row.h"

/* The channel's C if it sees `state` alone and has no D, else 0. Rows do not carry the inputs. */
double qest_projection_gain(const qest_model *model, size_t channel, size_t state);

/* A reading's cell in the units of the state. False if it is missing or has no such cell. `model` may be
 * NULL. Where it has no quantizer, a `step` above 0 is the width of a cell around the reading. */
bool qest_projection_cell(const qest_model *model, double step, const qest_row *row, size_t channel,
                          size_t state, qest_interval *cell);

/* A sentence on why no reading has a cell on this state's axis, or NULL if some have. */
const char *qest_projection_obstacle(const qest_model *model, size_t state);

#endif
