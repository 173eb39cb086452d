/* The rule of `adf` for many readings of one model at once, each in a vector lane. */
#ifndef QEST_TRUNCATE_H
#define QEST_TRUNCATE_H

#include "engine/estimate/model.h"

enum { QEST_BLOCK = 64 };

/* Large enough for any honest estimate, and small enough that the smoother's products cannot overflow. */
#define QEST_LARGEST_ESTIMATE 1e150

/* No single reading counts for more than 5 deviations in a stream's fit. */
#define QEST_FIT_CAP 25.0

/* Past `count`, the arrays hold anything. */
typedef struct {
    _Alignas(64) double reading[QEST_BLOCK];
    double feed[QEST_BLOCK];                         /* D u */
    double output[QEST_BLOCK], variance[QEST_BLOCK]; /* the predicted C x + v */

    double shift[QEST_BLOCK], after[QEST_BLOCK]; /* the qest_correction */
    double precision[QEST_BLOCK];                /* 1 / variance */

    /* With one state, the lanes also derive `output` and `variance` from the prediction here, and then
     * replace it with the estimate. `shift` is then the state's, and the last two are the reading's part in
     * the fit. */
    double mean[QEST_BLOCK], P[QEST_BLOCK];
    double seen[QEST_BLOCK], expected[QEST_BLOCK];
} qest_block;

typedef struct {
    /* For the model's first channel. Returns a bit for each reading whose results are set, with the very bits
     * that qest_gaussian_truncate gives. The others are off the grid, near an outlier gate, or in a far tail.
     */
    uint64_t (*run)(const qest_model *model, size_t count, qest_block *block);
} qest_truncator;

/* The portable one has no `run`: its caller takes the readings one by one. */
extern const qest_truncator qest_truncator_portable, qest_truncator_avx2, qest_truncator_avx512;

/* A reading this near the outlier gate, in squares, is left to the full test. */
#define QEST_GATE_MARGIN 0.99

#endif
