/* What follows, up to target_end.h, is compiled for AVX2. Include it before anything else. */
#include <immintrin.h>
#include <math.h>
#include <string.h>

#define QEST_WIDTH 4
#define QEST_TARGET(name) name##_avx2

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC target("avx2")
#endif
