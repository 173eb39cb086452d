/* What an estimator provides. A new one is a file or folder here, and a line in methods.c.
 *
 * An estimator keeps nothing of its own and allocates nothing. What it knows after a reading is a `belief`:
 * a fixed number of doubles, which the stream keeps for each reading in its lag window and saves in
 * snapshots. Results must be a function of the arguments alone, never of what scratch held before.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_METHOD_H
#define QEST_METHOD_H

#include "engine/estimate/model.h"

/* One channel's reading as evidence: low <= C x + v < high, where C is that channel's row. */
typedef struct {
    size_t channel;
    double low, high; /* may be infinite; equal when the reading is exact */
    double value;     /* the reading on the same scale */
    double feed;      /* what was taken off all three, chiefly D u: the quantizer saw C x + v + feed */
} qest_cell;

/* The move to a reading, x' = A x + drift + N(0, Q), and that reading's evidence. Q may be singular, and is
 * zero between readings of equal time. At a stream's start, A is zero, and drift and Q are the prior. */
typedef struct {
    const double *A, *drift, *Q;
    size_t cell_count; /* 0 for a missing reading or an outlier */
    const qest_cell *cells;
    uint64_t seed; /* from the stream's name and the reading's index */
} qest_step;

/* A distribution as weighted Gaussians or, with no covariances, as weighted points. */
typedef struct {
    size_t count;
    const double *weights;     /* summing to 1 */
    const double *means;       /* count x states */
    const double *covariances; /* count x states x states, or NULL */
    const double *spacing;     /* for points on a grid: each state's cell width; otherwise NULL */
} qest_mixture;

/* Consecutive readings to smooth, numbered from 0 for the oldest. The stream has not restarted among them. */
typedef struct qest_window qest_window;
struct qest_window {
    size_t length; /* at least 2 */
    size_t wanted; /* emit readings 0 .. wanted - 1, once each, in any order; less than length */
    /* The step that led to reading i, valid until the next call. For i = 0 only its cells and seed are set.
     */
    const qest_step *(*step)(qest_window *window, size_t i);
    const double *(*belief)(qest_window *window, size_t i);
    /* `mixture` may be NULL for a Gaussian, or whenever `describe` is false. */
    void (*emit)(qest_window *window, size_t i, const double *mean, const double *covariance,
                 const qest_mixture *mixture);
    bool describe; /* someone wants whole distributions */
};

/* What a reading makes of its predicted output C x + v: how far its mean moves, and its variance after. */
typedef struct {
    double shift, variance;
} qest_correction;

typedef enum { QEST_OPTION_REAL, QEST_OPTION_INTEGER, QEST_OPTION_FLAG, QEST_OPTION_CHOICE } qest_option_type;

typedef struct {
    const char *name;
    qest_option_type type;
    double fallback;            /* the default; NAN if the estimator derives it from the model */
    double min, max;            /* of a number, inclusive */
    const char *const *choices; /* ends with NULL; the value is a position in it */
} qest_option;

struct qest_method {
    const char *name;
    const char *summary;
    const qest_option *options; /* ends with a NULL name; may be NULL */
    bool sampled;               /* works on points, so a stream without x0 must not start very wide */

    /* Refuses a model that the estimator cannot take, naming the key at fault. May be NULL. */
    bool (*check)(const qest_model *model, qest_error *error);

    /* An estimator with a single Gaussian provides only this rule; the Kalman update and the
     * Rauch-Tung-Striebel smoother follow from it. `variance` is positive, and includes R. */
    qest_correction (*correct)(const qest_model *model, const qest_cell *cell, double mean, double variance);

    /* Any other provides the rest. Sizes count doubles. */
    size_t (*belief_size)(const qest_model *model);
    size_t (*scratch_size)(const qest_model *model, size_t window_length);
    /* Rough nanoseconds per reading, smoothing included, for keeping slow streams away from quick ones. */
    double (*cost)(const qest_model *model);
    /* Writes all of `to`. `from` is NULL at a stream's start. On entry, mean and covariance are the moments
     * of the prediction; on return, those of the filtered state. If they are not finite the stream restarts.
     */
    void (*filter)(const qest_model *model, const qest_step *step, const double *from, double *to,
                   double *mean, double *covariance, double *scratch);
    void (*smooth)(const qest_model *model, qest_window *window, double *scratch);
    /* The filtered distribution, pointing into belief or scratch. NULL if it is Gaussian. */
    qest_mixture (*describe)(const qest_model *model, const double *belief, double *scratch);
    /* Whether a belief read from a snapshot is safe to use: counts and indices in range. May be NULL. */
    bool (*sound)(const qest_model *model, const double *belief);
};

/* Every estimator in turn, from the default at 0, and NULL past the last. */
const qest_method *qest_method_at(size_t position);

/* The nine estimators of version 1.0, ending with NULL. Later ones are found only by the functions. */
extern const qest_method *const qest_methods[];

const qest_method *qest_method_find(const char *name);

/* The position of an option in method->options and model->options, or -1. */
int qest_method_option(const qest_method *method, const char *name);

/* Rough nanoseconds per reading under the model's estimator and lag. */
double qest_method_cost(const qest_model *model);

#endif
