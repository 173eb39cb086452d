/* An interacting bank of `adf` filters, one for each mode, in vector lanes.
 *
 * A reading takes two calls. `weigh` predicts each mode and finds its chance of the reading's cell, and
 * changes nothing, so the caller may still set the reading aside. `update` takes it in, and then mixes the
 * modes: what leaves them is pooled into one Gaussian, which is shared out by how much each has been used.
 *
 * All is in floats, in the units and paces of modes.h. Values are counted from the bank's last mean. */
#ifndef QEST_AUTO_BANK_H
#define QEST_AUTO_BANK_H

#include "engine/estimate/auto/modes.h"

/* The least variance of a value or a reading, in units squared. */
#define QEST_BANK_LEAST_VARIANCE 1e-9f

typedef struct {
    float x[QEST_MODES], v[QEST_MODES];                   /* means */
    float xx[QEST_MODES], xv[QEST_MODES], vv[QEST_MODES]; /* covariances */
    float weight[QEST_MODES];
    float usage[QEST_MODES]; /* the weight, averaged over the latest readings */
} qest_bank;

typedef struct {
    float x_scale, v_scale; /* from the bank's last unit and pace to this reading's */
    float gap;
    float low, high, half; /* the cell's edges, and half its width */
    float noise;           /* variance */
    float doubt;           /* 1 if the noise is being learned, or 0 to give every mode the same */
    float grain;           /* variance added to modes with more noise, so that they differ even from none */
    float activity;        /* the mean square of the latest innovations */
    float learning;        /* this reading's share of `usage`; 0 also leaves the modes unmixed */
} qest_bank_input;

/* What `weigh` hands to `update`. */
typedef struct {
    _Alignas(64) float x[QEST_MODES]; /* the prediction */
    float v[QEST_MODES], xx[QEST_MODES], xv[QEST_MODES], vv[QEST_MODES];
    float carry[QEST_MODES], decay[QEST_MODES];   /* the transition is x += carry v, v *= decay */
    float noise[QEST_MODES], inverse[QEST_MODES]; /* the noise variance, and 1 / the reading's deviation */
    float mean[QEST_MODES], variance[QEST_MODES]; /* of the standardised reading, given its cell */
    float weight[QEST_MODES];                     /* times the density of the cell */
    float density, tame_density;                  /* the sums of those, over all modes and the tame ones */
    float predicted, total;                       /* the mean value, and the sum of the old weights */
} qest_bank_trial;

/* Moments of the whole bank given the reading. Names with 0 are of the state at the reading before. */
typedef struct {
    float x, v, x0, v0;
    float xx, xv, vv, xx0, xv0, vv0, x0x, x0v, v0x, v0v;
    float innovation;  /* standardised */
    float noise_share; /* of the variance of the predicted reading */
    float score; /* twice the slope of the log likelihood in the log noise variance, other things equal */
    float pull, active_pull; /* the weights of modes with other noise: positive if they have more */
} qest_bank_moments;

typedef struct {
    void (*weigh)(const qest_bank *bank, const qest_bank_input *input, qest_bank_trial *trial);
    void (*update)(qest_bank *bank, const qest_bank_input *input, const qest_bank_trial *trial,
                   qest_bank_moments *moments);
} qest_bank_kernel;

/* For QEST_SIMD_PICK(simd, qest_bank_kernel). */
extern const qest_bank_kernel qest_bank_kernel_portable, qest_bank_kernel_avx2, qest_bank_kernel_avx512;

#endif
