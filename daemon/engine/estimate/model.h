/* A linear Gaussian state-space model whose outputs are quantized, with the settings of its streams:
 *
 *     x' = A x + B u + w,   z = C x + D u + v,   y = quantize(z),   w ~ N(0, Q),   v ~ N(0, diag R)
 *
 * Matrices are dense and row-major. A prepared model never changes, and threads may share it.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_MODEL_H
#define QEST_MODEL_H

#include "engine/estimate/error.h"
#include "engine/estimate/quantizer.h"
#include "engine/estimate/simd.h"

#include <stdint.h>

enum {
    QEST_MAX_STATES = 64,
    QEST_MAX_CHANNELS = 32,
    QEST_MAX_INPUTS = 32,
    QEST_MAX_LAG = 100000,
    QEST_MAX_SENTINELS = 16,
    QEST_MAX_OPTIONS = 8,
    QEST_MAX_MODEL_NAME = 64, /* bytes */
    QEST_DEFAULT_LAG = 10,
    QEST_DEFAULT_PATIENCE = 4,
    QEST_MAX_PATIENCE = 1000,
};

/* A value past this is no measurement, and its square would overflow. */
#define QEST_LARGEST_VALUE 1e100

typedef enum {
    QEST_DISCRETE,     /* A, B and Q describe one step: a reading, or `period` seconds */
    QEST_LEVEL,        /* one state, a random walk of intensity q; A and Q are derived */
    QEST_TREND,        /* a level and its rate per second */
    QEST_ACCELERATION, /* a level, its rate and the rate's rate */
    QEST_CONTINUOUS,   /* dx = (A x + B u) dt + dw, where Q is the intensity of w per second */
    QEST_AUTO,         /* a value and its rate per second, with no model given; see below */
} qest_model_kind;

/* A model of kind QEST_AUTO has one channel, no inputs, and an estimator of its own. Its streams learn
 * whatever it leaves open: R[0], `outlier_sigma` and `wrap` while they are NAN, as they are to begin with,
 * and the grid while there is no quantizer. A positive `outlier_sigma` means that glitches are expected, and
 * 0 that there are none. Of the other fields, only `name`, `lag`, the sentinels, `on_change` and `simd`
 * apply. */

/* The kinds whose first state is the measured quantity, and whose others are its derivatives. */
static inline bool qest_kind_is_kinematic(qest_model_kind kind)
{
    return kind != QEST_DISCRETE && kind != QEST_CONTINUOUS;
}

typedef struct qest_method qest_method;

typedef struct {
    char name[QEST_MAX_MODEL_NAME + 1];
    qest_model_kind kind;
    size_t states, channels, inputs;
    double *A, *B, *C, *D, *Q; /* zero to begin with, but for C of a level, trend or acceleration */
    double *R;                 /* one variance per channel */
    double *x0, *P0;           /* the state at the first reading, before that reading is used */
    bool has_x0, has_P0;       /* without x0, a stream starts from its first reading */
    double q;                  /* level, trend, acceleration: noise intensity of the last state, per second */
    double period;             /* discrete: seconds per step, or 0 for one step per reading */
    qest_quantizer *quantizers; /* one per channel */

    const qest_method *method;
    double options[QEST_MAX_OPTIONS]; /* in the order of method->options */

    size_t lag;
    size_t sentinel_count;
    double sentinels[QEST_MAX_SENTINELS]; /* readings that mean "no reading" */
    double outlier_sigma;                 /* 0 for no outlier test */
    size_t outlier_patience;              /* this many agreeing outliers in a row are a real step */
    double wrap;                          /* readings are angles modulo this, or 0 */
    bool on_change;                       /* the sensor is silent while its reading stays the same */

    qest_simd simd; /* the best there is, to begin with; it may be lowered */

    size_t noise_rank;    /* derived: the rank of Q */
    uint64_t fingerprint; /* derived: covers all that affects results, and not the name */
} qest_model;

/* A model with default settings: no quantizers, `adf` (but for QEST_AUTO), lag 10. `states` is ignored for
 * the kinds that fix it. Returns NULL if the kind is unknown, a size is past its limit or memory is short. */
qest_model *qest_model_new(qest_model_kind kind, size_t states, size_t channels, size_t inputs);
qest_model *qest_model_copy(const qest_model *model);
void qest_model_free(qest_model *model);

/* Chooses the estimator, with its default options. */
void qest_model_set_method(qest_model *model, const qest_method *method);

/* Validates the model and fills in what is derived. Call it before use, and again after any change. A failure
 * names the configuration key at fault: a model key, or one of the estimator's options. */
bool qest_model_prepare(qest_model *model, qest_error *error);

/* Whether a reading is NAN or a sentinel, which may have been through single precision on its way. */
static inline bool qest_model_is_missing(const qest_model *model, double value)
{
    for (size_t i = 0; i < model->sentinel_count; i++)
        if (fabs(value - model->sentinels[i]) <= 1e-7 * fabs(model->sentinels[i]))
            return true;
    return isnan(value);
}

/* Whether timestamps drive the model. If not, they are only labels. */
static inline bool qest_model_is_timed(const qest_model *model)
{
    return model->kind != QEST_DISCRETE || model->period > 0;
}

#endif
