/* The particle filter's hot loops. Every length is a multiple of QEST_PF_BLOCK, nothing need be aligned, and
 * every vector width gives the same bits. */
#ifndef QEST_PF_KERNEL_H
#define QEST_PF_KERNEL_H

#include "engine/estimate/random.h"

enum { QEST_PF_BLOCK = 16 };

typedef struct {
    /* Standard normal draws, out to 6.7 standard deviations. */
    void (*normals)(qest_random *random, size_t length, double *out);

    /* out = base + offset + the sum of factors[k] times row k of `rows`. `base` may be NULL, or `out`. */
    void (*combine)(size_t length, const double *base, double offset, size_t terms, const double *factors,
                    const double *rows, double *out);

    /* Multiplies `fit` by `scale` and by the chance that output + N(0, deviation^2) lies from low to high.
     * Chances under 1e-32 are taken as 0. For a cell far narrower than the noise a constant factor is left
     * out.
     */
    void (*likelihood)(size_t length, const double *outputs, double low, double high, double deviation,
                       double scale, double *fit);

    /* out = scale left right. `out` may be either of them. */
    void (*multiply)(size_t length, double scale, const double *left, const double *right, double *out);

    /* Adds (values - origin)^2 to `squares`. */
    void (*add_squares)(size_t length, const double *values, double origin, double *squares);

    /* Replaces each square by exp((least - square) / 2), held within the range of a double. */
    void (*bell)(size_t length, double least, double *squares);

    /* The sum of weights (values - origin). */
    double (*first_moment)(size_t length, const double *weights, const double *values, double origin);

    /* The sum of weights (left - left_origin) (right - right_origin). */
    double (*second_moment)(size_t length, const double *weights, const double *left, double left_origin,
                            const double *right, double right_origin);

    double (*sum)(size_t length, const double *values);

    /* The least of the values that have weight. */
    double (*least_weighted)(size_t length, const double *weights, const double *values);

    /* qest_resample_index and qest_resample_chance of `count` draws. Any count will do, but the arrays are
     * padded. */
    void (*propose)(qest_random *random, size_t count, size_t places, uint32_t *picks, double *chances);

    /* Raises each value to the greatest before it. Any count will do. */
    void (*running_maximum)(size_t count, uint32_t *values);
} qest_pf_kernels;

extern const qest_pf_kernels qest_pf_kernels_portable, qest_pf_kernels_avx2, qest_pf_kernels_avx512;

#endif
