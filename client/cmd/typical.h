/* Kind auto says nothing of how its signal moves, so a typical sensor is simulated in its place. */
#ifndef QEST_TYPICAL_H
#define QEST_TYPICAL_H

#include "engine/estimate/model.h"

/* A prepared model to simulate for `model`, with readings `seconds` apart: a copy, unless it is of kind auto.
 * It has the same name and sizes, and is the caller's to free. NULL if memory is short. */
qest_model *qest_model_to_simulate(const qest_model *model, double seconds);

#endif
