/* A model's exact move over any gap: x' = A x + B u + N(0, Q), with the input held constant. */
#ifndef QEST_TRANSITION_H
#define QEST_TRANSITION_H

#include "engine/estimate/matrix.h"

typedef struct {
    double A[QEST_MAX_MATRIX], Q[QEST_MAX_MATRIX];
    double B[QEST_MAX_STATES * QEST_MAX_INPUTS];
} qest_transition;

/* The gap that `nanoseconds` make: whole steps for a discrete model, otherwise seconds. */
double qest_transition_gap(const qest_model *model, uint64_t nanoseconds);

/* Costs nothing more for a long gap in a level, trend or acceleration, and grows with the logarithm of the
 * gap otherwise. An unstable model can overflow. */
void qest_transition_over(const qest_model *model, double gap, qest_transition *out);

#endif
