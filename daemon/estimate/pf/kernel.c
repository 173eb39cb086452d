#include "estimate/pf/kernel.h"

#include "estimate/normal_kernel.h"

#include <math.h>
#include <string.h>

/* Sums are kept as PARTS interleaved partial sums, whatever the width. */
enum { PARTS = 8, VECTORS = PARTS / QEST_WIDTH };

/* In standard deviations. Across a narrower cell the density is flat to 1e-7, and two tails would cancel. */
#define THIN_CELL 1e-4

typedef uint64_t words __attribute__((vector_size(8 * QEST_WIDTH)));

QEST_INLINE qest_lanes load(const double *from)
{
    qest_lanes value;
    memcpy(&value, from, sizeof value);
    return value;
}

QEST_INLINE void store(double *to, qest_lanes value)
{
    memcpy(to, &value, sizeof value);
}

QEST_INLINE qest_lanes magnitude(qest_lanes x)
{
    return (qest_lanes)((qest_mask)x & INT64_MAX);
}

QEST_INLINE qest_lanes at_most(qest_lanes x, double limit)
{
    return qest_lanes_choose(x < limit, x, qest_lanes_of(limit));
}

/* For whole numbers under 2^52. */
QEST_INLINE qest_lanes to_real(words whole)
{
    return (qest_lanes)(whole | (words)qest_lanes_of(0x1p52)) - 0x1p52;
}

/* Good to 1e-12, by the series of atanh about the nearest power of 2. */
QEST_INLINE qest_lanes logarithm(qest_lanes x)
{
    words one = (words)qest_lanes_of(1);
    words exponent = ((words)x + (one - (words)qest_lanes_of(M_SQRT1_2))) >> 52;
    qest_lanes fraction = (qest_lanes)((words)x - (exponent << 52) + one);
    qest_lanes s = (fraction - 1.0) / (fraction + 1.0), s2 = s * s, s4 = s2 * s2;
    qest_lanes series = (2.0 + s2 * (2.0 / 3)) + s4 * (2.0 / 5 + s2 * (2.0 / 7)) +
                        (s4 * s4) * ((2.0 / 9 + s2 * (2.0 / 11)) + s4 * (2.0 / 13));
    return (to_real(exponent) - 1023.0) * M_LN2 + s * series;
}

/* Box and Muller's pair. The high 32 bits give the radius, the next 31 half an angle, and the last a sign. */
QEST_INLINE void normal_pair(words bits, double *first, double *second)
{
    qest_lanes radius = -2.0 * logarithm((to_real(bits >> 32) + 0.5) * 0x1p-32);
    for (int lane = 0; lane < QEST_WIDTH; lane++)
        radius[lane] = sqrt(radius[lane]);
    qest_lanes t = (to_real(bits >> 1 & 0x7fffffff) + (0.5 - 0x1p30)) * (M_PI_4 * 0x1p-30);
    qest_lanes t2 = t * t, t4 = t2 * t2, t8 = t4 * t4;
    qest_lanes sine = t * ((1.0 - t2 * (1.0 / 6)) + t4 * (1.0 / 120 - t2 * (1.0 / 5040)) +
                           t8 * (1.0 / 362880 - t2 * (1.0 / 39916800)));
    qest_lanes cosine =
        (1.0 - t2 * 0.5) + t4 * (1.0 / 24 - t2 * (1.0 / 720)) + t8 * (1.0 / 40320 - t2 * (1.0 / 3628800));
    store(first, (qest_lanes)((words)(radius * (1.0 - 2.0 * sine * sine)) ^ bits << 63));
    store(second, radius * (2.0 * sine * cosine));
}

void qest_pf_normals(qest_random *random, size_t length, double *out)
{
    qest_random local = *random;
    for (size_t block = 0; block < length; block += QEST_PF_BLOCK)
        for (size_t i = block; i < block + QEST_PF_BLOCK / 2; i += QEST_WIDTH) {
            words bits = {0};
#pragma GCC unroll 8
            for (int lane = 0; lane < QEST_WIDTH; lane++)
                bits[lane] = qest_random_bits(&local);
            normal_pair(bits, out + i, out + i + QEST_PF_BLOCK / 2);
        }
    *random = local;
}

void qest_pf_combine(size_t length, const double *base, double offset, size_t terms, const double *factors,
                     const double *rows, double *out)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes sum = base ? load(base + i) + offset : qest_lanes_of(offset);
        for (size_t k = 0; k < terms; k++)
            sum += factors[k] * load(rows + k * length + i);
        store(out + i, sum);
    }
}

QEST_INLINE qest_lanes density_within_reach(qest_lanes distance)
{
    return qest_lanes_choose(distance < QEST_NORMAL_REACH,
                             qest_lanes_density(at_most(distance, QEST_NORMAL_REACH)), qest_lanes_of(0));
}

/* The mass of the nearer tail beyond x. */
QEST_INLINE qest_lanes tail(qest_lanes x)
{
    qest_lanes distance = magnitude(x);
    return density_within_reach(distance) * qest_lanes_mills(at_most(distance, QEST_NORMAL_REACH));
}

void qest_pf_likelihood(size_t length, const double *outputs, double low, double high, double deviation,
                        double scale, double *fit)
{
    double inverse = 1 / deviation;
    bool thin = (high - low) * inverse < THIN_CELL;
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes output = load(outputs + i), a = (low - output) * inverse, b = (high - output) * inverse;
        qest_lanes mass;
        if (thin) {
            mass = density_within_reach(magnitude(0.5 * (a + b)));
        } else {
            qest_lanes below = tail(a), above = tail(b);
            mass = qest_lanes_choose((a < 0.0) & (b > 0.0), (1.0 - below) - above, magnitude(below - above));
        }
        store(fit + i, load(fit + i) * scale * mass);
    }
}

void qest_pf_multiply(size_t length, double scale, const double *left, const double *right, double *out)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        store(out + i, scale * load(left + i) * load(right + i));
}

void qest_pf_add_squares(size_t length, const double *values, double origin, double *squares)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH) {
        qest_lanes distance = load(values + i) - origin;
        store(squares + i, load(squares + i) + distance * distance);
    }
}

void qest_pf_bell(size_t length, double least, double *squares)
{
    for (size_t i = 0; i < length; i += QEST_WIDTH)
        store(squares + i, qest_lanes_exp(at_most(-at_most(0.5 * (load(squares + i) - least), 600), 600)));
}

QEST_INLINE double total(const qest_lanes *sums)
{
    double part[PARTS];
    memcpy(part, sums, sizeof part);
    return ((part[0] + part[4]) + (part[2] + part[6])) + ((part[1] + part[5]) + (part[3] + part[7]));
}

/* The sum of the weights times the first `order` of the two differences. */
QEST_INLINE double moment(int order, size_t length, const double *weights, const double *left,
                          double left_origin, const double *right, double right_origin)
{
    qest_lanes sums[VECTORS] = {{0}};
    for (size_t block = 0; block < length; block += PARTS) {
#pragma GCC unroll 8
        for (size_t k = 0; k < VECTORS; k++) {
            size_t i = block + k * QEST_WIDTH;
            qest_lanes term = load(weights + i);
            if (order > 0)
                term *= load(left + i) - left_origin;
            if (order > 1)
                term *= load(right + i) - right_origin;
            sums[k] += term;
        }
    }
    return total(sums);
}

double qest_pf_sum(size_t length, const double *values)
{
    return moment(0, length, values, NULL, 0, NULL, 0);
}

double qest_pf_first_moment(size_t length, const double *weights, const double *values, double origin)
{
    return moment(1, length, weights, values, origin, NULL, 0);
}

double qest_pf_second_moment(size_t length, const double *weights, const double *left, double left_origin,
                             const double *right, double right_origin)
{
    return moment(2, length, weights, left, left_origin, right, right_origin);
}
