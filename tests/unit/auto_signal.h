/* Seeded readings for the tests of kind auto. */
#ifndef QEST_TEST_AUTO_SIGNAL_H
#define QEST_TEST_AUTO_SIGNAL_H

#include "tests/unit/trial.h"

/* A slow swing about 20, by 5 either way. */
double swing(size_t position);

/* The swing with noise of 0.3, in steps of 0.25. */
void swing_read(uint64_t seed, size_t count, double *values);

/* The same with missing readings, glitches and jumps, each often enough to meet any other. */
void swing_read_badly(uint64_t seed, size_t count, double *values);

/* The root mean square error of the rows of one kind against the swing, past the first tenth of `count`. */
double swing_error(const trial *run, qest_row_kind kind, size_t count);

#endif
