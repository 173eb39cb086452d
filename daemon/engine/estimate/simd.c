#include "engine/estimate/simd.h"

qest_simd qest_simd_best(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return QEST_SIMD_AVX512;
    if (__builtin_cpu_supports("avx2"))
        return QEST_SIMD_AVX2;
#endif
    return QEST_SIMD_PORTABLE;
}

const char *qest_simd_name(qest_simd simd)
{
    return simd == QEST_SIMD_AVX512 ? "avx512" : simd == QEST_SIMD_AVX2 ? "avx2" : "portable";
}
