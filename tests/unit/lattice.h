/* Exact posteriors by summing over a lattice, sharing no code with the engine. The signal is
 * x[t] = first x[t-1] + second x[t-2] + N(0, Q), and a reading says low <= x[t] + N(0, R) < high. */
#ifndef QEST_TEST_LATTICE_H
#define QEST_TEST_LATTICE_H

#include <stddef.h>

typedef struct {
    double first, second, Q, R;
    double x0, P0;  /* of x[0]; x[-1] is x0 */
    double spacing; /* points lie at odd multiples of half of this, so that cell edges fall between them */
    double extent;  /* and within this of 0 */
} lattice_model;

typedef struct {
    double mean, variance;
} lattice_moments;

/* Reading t is the interval from edges[2 t] to edges[2 t + 1]. */
void lattice_solve(const lattice_model *model, size_t length, const double *edges, lattice_moments *filtered,
                   lattice_moments *smoothed);

#endif
