/* The arithmetic of the normal distribution, on QEST_WIDTH doubles at a time; see simd.h.
 *
 * Only +, -, * and / are used, each correctly rounded and none fused, so every width on every processor gives
 * the same bits. No library's exp or erfc promises that. */
#ifndef QEST_NORMAL_KERNEL_H
#define QEST_NORMAL_KERNEL_H

#include "engine/estimate/matrix.h"

#include <math.h>
#include <string.h>

#ifndef QEST_WIDTH
#define QEST_WIDTH 2
#define QEST_TARGET(name) name##_portable
#endif

typedef double qest_lanes __attribute__((vector_size(8 * QEST_WIDTH)));
typedef int64_t qest_mask __attribute__((vector_size(8 * QEST_WIDTH)));

/* A standardised cell, mirrored so that its centre is not negative, is "narrow" while its half width and the
 * product of that with its centre are under these two. If not, it is "central" while its lower edge is under
 * the third. Past the fourth there is no mass that a central cell would notice. */
#define QEST_NARROW_HALF_WIDTH 0.1
#define QEST_NARROW_TILT 0.6
#define QEST_CENTRAL_EDGE 5.0
#define QEST_NORMAL_REACH 12.0

QEST_INLINE qest_lanes qest_lanes_of(double value)
{
    return value - (qest_lanes){0};
}

QEST_INLINE qest_lanes qest_lanes_choose(qest_mask mask, qest_lanes yes, qest_lanes no)
{
    return (qest_lanes)(((qest_mask)yes & mask) | ((qest_mask)no & ~mask));
}

QEST_INLINE qest_lanes qest_lanes_load(const double *from)
{
    qest_lanes value;
    memcpy(&value, from, sizeof value);
    return value;
}

QEST_INLINE void qest_lanes_store(double *to, qest_lanes value)
{
    memcpy(to, &value, sizeof value);
}

QEST_INLINE qest_lanes qest_lanes_abs(qest_lanes x)
{
    return (qest_lanes)((qest_mask)x & INT64_MAX);
}

/* Each gives `second` on a tie, or if either is NAN. */
QEST_INLINE qest_lanes qest_lanes_min(qest_lanes first, qest_lanes second)
{
#if QEST_WIDTH == 8
    return _mm512_min_pd(first, second);
#elif QEST_WIDTH == 4
    return _mm256_min_pd(first, second);
#else
    return qest_lanes_choose(first < second, first, second);
#endif
}

QEST_INLINE qest_lanes qest_lanes_max(qest_lanes first, qest_lanes second)
{
#if QEST_WIDTH == 8
    return _mm512_max_pd(first, second);
#elif QEST_WIDTH == 4
    return _mm256_max_pd(first, second);
#else
    return qest_lanes_choose(first > second, first, second);
#endif
}

QEST_INLINE qest_lanes qest_lanes_root(qest_lanes x)
{
#if QEST_WIDTH == 8
    return _mm512_sqrt_pd(x);
#elif QEST_WIDTH == 4
    return _mm256_sqrt_pd(x);
#else
    return (qest_lanes){sqrt(x[0]), sqrt(x[1])};
#endif
}

/* A bit for each lane that is set. */
QEST_INLINE unsigned qest_mask_bits(qest_mask mask)
{
#if QEST_WIDTH == 8
    return _mm512_movepi64_mask((__m512i)mask);
#elif QEST_WIDTH == 4
    return (unsigned)_mm256_movemask_pd((__m256d)mask);
#else
    return (unsigned)((mask[0] & 1) | (mask[1] & 2));
#endif
}

/* exp(x) for -700 < x < 700, by the Taylor series about the nearest multiple of log 2. */
QEST_INLINE qest_lanes qest_lanes_exp(qest_lanes x)
{
    const double round = 0x1.8p52; /* adding it leaves the nearest whole number in the low bits */
    qest_lanes shifted = x * 0x1.71547652b82fep0 + round, power = shifted - round;
    qest_lanes r = (x - power * 0x1.62e42feep-1) - power * 0x1.a39ef35793c76p-33;
    qest_lanes r2 = r * r, r4 = r2 * r2;
    qest_lanes low = (1.0 + r) + r2 * (0.5 + r * (1.0 / 6));
    qest_lanes middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    qest_lanes high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    qest_lanes sum = (low + r4 * middle) + (r4 * r4) * (high + r4 * (1.0 / 479001600));
    return sum * (qest_lanes)((((qest_mask)shifted + 1023) & 0x7ff) << 52);
}

/* The standard normal density, for |x| < 37. */
QEST_INLINE qest_lanes qest_lanes_density(qest_lanes x)
{
    return qest_lanes_exp(-0.5 * x * x) * 0.3989422804014327;
}

/* Mills' ratio, the upper tail over the density, for 0 <= x <= QEST_NORMAL_REACH. The coefficients are a
 * least-squares fit in 60-digit arithmetic, with a largest relative error of 1e-16 before rounding. */
QEST_INLINE qest_lanes qest_lanes_mills(qest_lanes x)
{
    qest_lanes x2 = x * x, x4 = x2 * x2, x8 = x4 * x4;
    qest_lanes above =
        ((1.2533141373155003 + 1.698797515568701 * x) + x2 * (1.144487979874652 + 0.48424518283908025 * x)) +
        x4 * ((0.13898617711869105 + 0.02757011041559267 * x) +
              x2 * (0.003691552570633593 + 0.0003064756695822207 * x)) +
        x8 * 1.2208439081796449e-05;
    qest_lanes below = ((1.0 + 2.1533288704054083 * x) + x2 * (2.1312771491936373 + 1.276181972233395 * x)) +
                       x4 * ((0.5112048626909869 + 0.14265315275481377 * x) +
                             x2 * (0.027876593755950193 + 0.003703760749501038 * x)) +
                       x8 * (0.0003064756751337 + 1.2208439025972432e-05 * x);
    return above / below;
}

typedef struct {
    qest_lanes mass, mean, variance;
} qest_lane_moments;

/* A central cell from a to b, given the density at each edge and the mass of the nearer tail beyond it. */
QEST_INLINE qest_lane_moments qest_lanes_central(qest_lanes a, qest_lanes density_a, qest_lanes tail_a,
                                                 qest_lanes b, qest_lanes density_b, qest_lanes tail_b)
{
    qest_lanes mass = qest_lanes_choose(a < 0.0, 1.0 - tail_a, tail_a) - tail_b, inverse = 1.0 / mass;
    qest_lanes mean = (density_a - density_b) * inverse;
    return (qest_lane_moments){mass, mean, (1.0 + (a * density_a - b * density_b) * inverse) - mean * mean};
}

/* A narrow cell. Across it, at t from -1 to 1, the density relative to the centre's is a series of Hermite
 * terms, integrated here one by one. `mass` is the mean of that relative density. */
QEST_INLINE qest_lane_moments qest_lanes_narrow(qest_lanes centre, qest_lanes half)
{
    qest_lanes tilt = -centre * half, bend = half * half;
    qest_lanes even = qest_lanes_of(1), odd = tilt;
    qest_lanes mass = even, first = odd * (1.0 / 3), second = qest_lanes_of(1.0 / 3);
#pragma GCC unroll 7
    for (int k = 2; k <= 14; k += 2) {
        even = (tilt * (1.0 / k)) * odd - (bend * (1.0 / k)) * even;
        odd = (tilt * (1.0 / (k + 1))) * even - (bend * (1.0 / (k + 1))) * odd;
        mass += even * (1.0 / (k + 1));
        first += odd * (1.0 / (k + 3));
        second += even * (1.0 / (k + 3));
    }
    qest_lanes inverse = 1.0 / mass, offset = first * inverse;
    return (qest_lane_moments){mass, centre + half * offset, bend * (second * inverse - offset * offset)};
}

#endif
