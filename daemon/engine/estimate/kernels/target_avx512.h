/* What follows, up to target_end.h, is compiled for AVX-512. Include it before anything else. */
#include <immintrin.h>
#include <math.h>
#include <string.h>

#define QEST_WIDTH 8
#define QEST_TARGET(name) name##_avx512

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl")
#endif
