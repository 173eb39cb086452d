/* Seeded simulation of a model, read at a fixed interval, with standard normal inputs. A simulator never
 * changes, and serves any number of runs; a run is a generator and a state, both kept by the caller. */
#ifndef QEST_SIMULATE_H
#define QEST_SIMULATE_H

#include "engine/estimate/model.h"
#include "engine/estimate/random.h"

typedef struct qest_simulator qest_simulator;

/* The model is prepared, and must outlive the simulator. `interval` is nanoseconds between readings, and
 * matters only to a timed model. Returns NULL if memory is short. */
qest_simulator *qest_simulator_new(const qest_model *model, uint64_t interval);
void qest_simulator_free(qest_simulator *simulator);

/* Draws the state at the first reading from x0 and P0, each zero where the model has none. */
void qest_simulator_start(const qest_simulator *simulator, qest_random *random, double *state);

/* Copies `state` to `truth`, writes its reading to `data` (a value per channel, then the inputs), and moves
 * `state` on to the next reading. False if the truth or the reading has overflowed. */
bool qest_simulator_step(const qest_simulator *simulator, qest_random *random, double *state, double *truth,
                         double *data);

#endif
