/* Arithmetic on QEST_WIDTH * 2 floats at a time; see estimate/simd.h.
 *
 * Only +, -, *, / and the square root are used, each correctly rounded and none fused, and sums are taken in
 * one fixed order, so every width on every processor gives the same bits. */
#ifndef QEST_AUTO_FLOATS_H
#define QEST_AUTO_FLOATS_H

#include "engine/estimate/matrix.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifndef QEST_WIDTH
#define QEST_WIDTH 2
#define QEST_TARGET(name) name##_portable
#endif

#if QEST_WIDTH == 2 && defined __SSE2__
#include <emmintrin.h>
#endif

enum { QEST_FLOATS = 2 * QEST_WIDTH };

typedef float qest_floats __attribute__((vector_size(8 * QEST_WIDTH)));
typedef int32_t qest_float_mask __attribute__((vector_size(8 * QEST_WIDTH)));
typedef float qest_four_floats __attribute__((vector_size(16)));

QEST_INLINE qest_floats qest_floats_of(float value)
{
    return value - (qest_floats){0};
}

QEST_INLINE qest_floats qest_floats_load(const float *from)
{
    qest_floats value;
    memcpy(&value, from, sizeof value);
    return value;
}

QEST_INLINE void qest_floats_store(float *to, qest_floats value)
{
    memcpy(to, &value, sizeof value);
}

QEST_INLINE qest_floats qest_floats_choose(qest_float_mask mask, qest_floats yes, qest_floats no)
{
    return (qest_floats)(((qest_float_mask)yes & mask) | ((qest_float_mask)no & ~mask));
}

QEST_INLINE qest_floats qest_floats_abs(qest_floats x)
{
    return (qest_floats)((qest_float_mask)x & INT32_MAX);
}

/* Each gives `second` on a tie, or if either is NAN. */
QEST_INLINE qest_floats qest_floats_min(qest_floats first, qest_floats second)
{
#if QEST_WIDTH == 8
    return _mm512_min_ps(first, second);
#elif QEST_WIDTH == 4
    return _mm256_min_ps(first, second);
#elif defined __SSE2__
    return _mm_min_ps(first, second);
#else
    return qest_floats_choose(first < second, first, second);
#endif
}

QEST_INLINE qest_floats qest_floats_max(qest_floats first, qest_floats second)
{
#if QEST_WIDTH == 8
    return _mm512_max_ps(first, second);
#elif QEST_WIDTH == 4
    return _mm256_max_ps(first, second);
#elif defined __SSE2__
    return _mm_max_ps(first, second);
#else
    return qest_floats_choose(first > second, first, second);
#endif
}

QEST_INLINE qest_floats qest_floats_clamp(qest_floats x, float least, float most)
{
    return qest_floats_min(qest_floats_max(x, qest_floats_of(least)), qest_floats_of(most));
}

/* Zero where `x` is smaller than `least` in size. Decaying numbers would turn subnormal, and slow. */
QEST_INLINE qest_floats qest_floats_flush(qest_floats x, float least)
{
    return (qest_floats)((qest_float_mask)x & (qest_floats_abs(x) >= least));
}

QEST_INLINE qest_floats qest_floats_root(qest_floats x)
{
#if QEST_WIDTH == 8
    return _mm512_sqrt_ps(x);
#elif QEST_WIDTH == 4
    return _mm256_sqrt_ps(x);
#elif defined __SSE2__
    return _mm_sqrt_ps(x);
#else
    return (qest_floats){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])};
#endif
}

/* exp(-x / 2) for 0 <= x < 170, to 3e-7: a least-squares polynomial about the nearest power of two. */
QEST_INLINE qest_floats qest_floats_bell(qest_floats x)
{
    const float round = 0x1.8p23f; /* adding it leaves the nearest whole number in the low bits */
    qest_floats power = x * -0.72134752f, shifted = power + round, r = power - (shifted - round), r2 = r * r;
    qest_floats sum = (1.00000007f + r * 0.693146949f) +
                      r2 * ((0.24022121f + r * 0.0555074285f) + r2 * (0.00967549814f + r * 0.00132670091f));
    return sum * (qest_floats)((((qest_float_mask)shifted + 127) & 0xff) << 23);
}

/* Mills' ratio, the normal's upper tail over its density: a least-squares fit, to 7e-7 for 0 <= x <= 9. */
QEST_INLINE qest_floats qest_floats_mills(qest_floats x)
{
    qest_floats x2 = x * x;
    return ((1.25331328f + x * 0.883083355f) + x2 * (0.286214564f + x * 0.0397039799f)) /
           ((1.0f + x * 1.50246408f) + x2 * ((0.927286691f + x * 0.28589875f) + x2 * 0.0397135982f));
}

/* Four partial sums of 32 floats: number i of them adds up the terms i, i + 4, i + 8 and so on. */
QEST_INLINE qest_four_floats qest_floats_fold(const float terms[32])
{
    qest_floats parts[16 / QEST_FLOATS];
#pragma GCC unroll 4
    for (size_t i = 0; i < 16; i += QEST_FLOATS)
        parts[i / QEST_FLOATS] = qest_floats_load(terms + i) + qest_floats_load(terms + 16 + i);
#if QEST_WIDTH == 8
    __m256 eight = _mm512_castps512_ps256(parts[0]) + _mm512_extractf32x8_ps(parts[0], 1);
    return _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
#elif QEST_WIDTH == 4
    __m256 eight = parts[0] + parts[1];
    return _mm256_castps256_ps128(eight) + _mm256_extractf128_ps(eight, 1);
#else
    return (parts[0] + parts[2]) + (parts[1] + parts[3]);
#endif
}

/* The sums of four rows of 32 floats. */
QEST_INLINE qest_four_floats qest_floats_sums(float rows[4][32])
{
    qest_four_floats a = qest_floats_fold(rows[0]), b = qest_floats_fold(rows[1]);
    qest_four_floats c = qest_floats_fold(rows[2]), d = qest_floats_fold(rows[3]);
    qest_four_floats ab =
        __builtin_shufflevector(a, b, 0, 1, 4, 5) + __builtin_shufflevector(a, b, 2, 3, 6, 7);
    qest_four_floats cd =
        __builtin_shufflevector(c, d, 0, 1, 4, 5) + __builtin_shufflevector(c, d, 2, 3, 6, 7);
    return __builtin_shufflevector(ab, cd, 0, 2, 4, 6) + __builtin_shufflevector(ab, cd, 1, 3, 5, 7);
}

#endif
