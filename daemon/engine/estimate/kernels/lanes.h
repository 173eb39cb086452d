/* Lane helpers that the particle and Gaussian-sum kernels share, beyond those of normal_kernel.h. */
#ifndef QEST_LANES_H
#define QEST_LANES_H

#include "engine/estimate/normal_kernel.h"

typedef uint64_t qest_words __attribute__((vector_size(8 * QEST_WIDTH)));

/* Sums are kept as QEST_PARTS interleaved partial sums, whatever the width. */
enum { QEST_PARTS = 8, QEST_PART_VECTORS = QEST_PARTS / QEST_WIDTH };

QEST_INLINE double qest_lanes_total(const qest_lanes sums[QEST_PART_VECTORS])
{
    double part[QEST_PARTS];
    memcpy(part, sums, sizeof part);
    return ((part[0] + part[4]) + (part[2] + part[6])) + ((part[1] + part[5]) + (part[3] + part[7]));
}

/* 0, 1, 2... */
QEST_INLINE qest_words qest_lanes_places(void)
{
    static const uint64_t places[QEST_PARTS] = {0, 1, 2, 3, 4, 5, 6, 7};
    qest_words value;
    memcpy(&value, places, sizeof value);
    return value;
}

/* For whole numbers under 2^52. */
QEST_INLINE qest_lanes qest_lanes_real(qest_words whole)
{
    return (qest_lanes)(whole | (qest_words)qest_lanes_of(0x1p52)) - 0x1p52;
}

/* No lane may be NAN. */
QEST_INLINE double qest_lanes_least(qest_lanes x)
{
#if QEST_WIDTH == 8
    return _mm512_reduce_min_pd(x);
#elif QEST_WIDTH == 4
    __m128d half = _mm_min_pd(_mm256_castpd256_pd128(x), _mm256_extractf128_pd(x, 1));
    return half[0] < half[1] ? half[0] : half[1];
#else
    return x[0] < x[1] ? x[0] : x[1];
#endif
}

/* The lanes of `first` from its second on, and then the first of `second`. */
QEST_INLINE qest_lanes qest_lanes_next(qest_lanes first, qest_lanes second)
{
#if QEST_WIDTH == 8
    return __builtin_shufflevector(first, second, 1, 2, 3, 4, 5, 6, 7, 8);
#elif QEST_WIDTH == 4
    return __builtin_shufflevector(first, second, 1, 2, 3, 4);
#else
    return (qest_lanes){first[1], second[0]};
#endif
}

QEST_INLINE qest_lanes qest_lanes_gather(const double *from, const size_t places[QEST_WIDTH], size_t stride)
{
    qest_lanes value = {0};
#pragma GCC unroll 8
    for (size_t lane = 0; lane < QEST_WIDTH; lane++)
        value[lane] = from[places[lane] * stride];
    return value;
}

/* Writes a positive x as 2^power (1 + s) / (1 - s), where |s| < 0.172, and returns s. The logarithm of the
 * fraction is then 2 atanh s. */
QEST_INLINE qest_lanes qest_lanes_log_argument(qest_lanes x, qest_lanes *power)
{
    qest_words one = (qest_words)qest_lanes_of(1);
    qest_words exponent = ((qest_words)x + (one - (qest_words)qest_lanes_of(M_SQRT1_2))) >> 52;
    qest_lanes fraction = (qest_lanes)((qest_words)x - (exponent << 52) + one);
    *power = qest_lanes_real(exponent) - 1023.0;
    return (fraction - 1.0) / (fraction + 1.0);
}

/* The first seven terms of 2 atanh(s) / s, which are good to 1e-12. */
QEST_INLINE qest_lanes qest_lanes_log_series(qest_lanes s)
{
    qest_lanes s2 = s * s, s4 = s2 * s2;
    return (2.0 + s2 * (2.0 / 3)) + s4 * (2.0 / 5 + s2 * (2.0 / 7)) +
           (s4 * s4) * ((2.0 / 9 + s2 * (2.0 / 11)) + s4 * (2.0 / 13));
}

/* Good to rounding, for x over 1e-307. NAN if x is not finite. */
QEST_INLINE qest_lanes qest_lanes_log(qest_lanes x)
{
    qest_lanes power, s = qest_lanes_log_argument(x, &power), s2 = s * s, s4 = s2 * s2;
    qest_lanes rest = ((s4 * s4) * (s4 * s2)) * ((2.0 / 15 + s2 * (2.0 / 17)) + s4 * (2.0 / 19));
    return (power * M_LN2 + x * 0.0) + s * (qest_lanes_log_series(s) + rest);
}

#endif
