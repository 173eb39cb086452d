/* What the set of values that a sensor has reported says about the sensor. */
#ifndef QEST_LEVELS_H
#define QEST_LEVELS_H

#include "engine/fit/fit.h"

/* Adds a channel's sentinels to the model, sets its quantizer, and gives the extreme reading if it looks
 * saturated, or NAN. `step` is NAN to find it, and 0 for no quantizer. False if memory is short. */
bool qest_levels_learn(const qest_series *series, size_t channel, double step, qest_model *model,
                       double *piled_at);

#endif
