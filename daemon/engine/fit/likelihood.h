/* The likelihood of a series under a model, in a form that glitches and steps cannot dominate. */
#ifndef QEST_LIKELIHOOD_H
#define QEST_LIKELIHOOD_H

#include "engine/fit/fit.h"

/* The text of the one failure that says nothing about whether a kind of model suits the readings. */
#define QEST_FIT_NO_MEMORY "out of memory"

/* The outlier gates that a fit chooses among, in deviations. */
enum { QEST_GATE_COUNT = 4 };
static const double qest_gates[QEST_GATE_COUNT] = {6, 10, 20, 30};

typedef struct {
    double log_likelihood;
    size_t readings, surprises;
    size_t real_moves[QEST_GATE_COUNT]; /* jumps past each gate that the next reading did not take back */
} qest_fit_score;

/* The model's matrices may have changed since it was prepared. */
qest_fit_score qest_likelihood(const qest_model *model, const qest_series *series);

/* A reading of a channel, or NAN if it is missing or a sentinel. */
double qest_series_value(const qest_series *series, const qest_model *model, size_t reading, size_t channel);

/* The gap before a reading, as qest_transition_gap measures it. */
double qest_series_gap(const qest_series *series, const qest_model *model, size_t reading);

#endif
