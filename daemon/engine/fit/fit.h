/* Learning a model from readings. These functions allocate, and are for offline use. GSL aborts the program
 * when it runs out of memory, unless the program has called gsl_set_error_handler_off.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_FIT_H
#define QEST_FIT_H

#include "engine/estimate/model.h"

enum {
    QEST_FIT_LEAST = 20,     /* readings with a value */
    QEST_FIT_MOST_NOISES = 4 /* a model with more noisy states has its Q scaled as a whole */
};

typedef struct {
    size_t count, channels, inputs;
    const int64_t *times; /* nanoseconds, in order but for clock jumps; NULL for one step per reading */
    const double *data;   /* for each reading, the channels (NAN where missing), then the inputs */
} qest_series;

/* How well the data pin a fitted variance down. */
typedef struct {
    double factor; /* it is known to within this factor, at about 95%; INFINITY if not at all */
    bool floored;  /* the data cannot tell it from 0 */
} qest_certainty;

typedef struct {
    size_t readings;  /* with a value */
    size_t surprises; /* readings too far from their prediction to be noise */
    double log_likelihood;
    qest_certainty Q, R[QEST_MAX_CHANNELS]; /* for Q, the least certain of its scales */
    double rivals[3]; /* qest_fit_model: the log likelihood of a level, a trend and an acceleration, or NAN */
    double piled_at[QEST_MAX_CHANNELS]; /* qest_fit_model: an extreme reading that looks saturated, or NAN */
} qest_fit_report;

typedef struct {
    double step;          /* of every channel: NAN to find it, 0 for exact readings */
    qest_model_kind kind; /* QEST_DISCRETE to choose among level, trend and acceleration */
    const qest_method *method;
} qest_fit_hints;

/* Fits the scales of Q (or q) and R in a prepared model, and prepares it again. QEST_AUTO has none, and is
 * refused. */
bool qest_fit_noises(qest_model *model, const qest_series *series, qest_fit_report *report,
                     qest_error *error);

/* Finds quantizers, sentinels, a kind, the noises and an outlier gate. For a series without times the kind is
 * still level, trend or acceleration, with one second to a step. Inputs are ignored. */
qest_model *qest_fit_model(const qest_series *series, const qest_fit_hints *hints, qest_fit_report *report,
                           qest_error *error);

#endif
