/* The best curve through a record's cells, by expectation propagation (EP).
 *
 * The model is one Gaussian value and rate, whose walk and push change along the record. Each cell is stood
 * in for by a Gaussian site, which is refitted given all the others. That undoes the filter's habit of
 * drawing a resting signal to the middle of its cell. Between sweeps, the walk and push are learned again
 * locally. */
#ifndef QEST_AUTO_CURVE_H
#define QEST_AUTO_CURVE_H

#include <stdbool.h>
#include <stddef.h>

/* Covariances and means; or, for a likelihood, precisions and precisions times means. */
typedef struct {
    double xx, xv, vv, x, v;
} qest_gaussian_pair;

/* One reading. Values are counted from its `guess`, and times are in seconds. */
typedef struct {
    /* Given. */
    double guess;
    double low, high, noise; /* the cell, and the noise variance, which is positive */
    double unit, pace;       /* as in modes.h */
    double gap, walk, push;  /* since the reading before; the last two are variances a second */
    bool absent;
    bool jump; /* the value has nothing to do with the one before */

    /* Found: the state given the readings before this one, and at the end, given them all. */
    qest_gaussian_pair state;

    /* Working space. */
    qest_gaussian_pair later; /* the likelihood of the readings after this one */
    double precision, shift;  /* the site */
    double seen[2], due[2]; /* the use that the curve makes of the walk and the push, and the use expected */
} qest_curve_point;

/* For one point or more. */
void qest_curve_fit(size_t count, qest_curve_point *points);

#endif
