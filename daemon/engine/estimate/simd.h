/* The vector instructions that a kernel may use. Every choice gives the same bits, so it is only about speed.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_SIMD_H
#define QEST_SIMD_H

typedef enum { QEST_SIMD_PORTABLE, QEST_SIMD_AVX2, QEST_SIMD_AVX512 } qest_simd;

/* The widest that this processor has. */
qest_simd qest_simd_best(void);

const char *qest_simd_name(qest_simd simd);

/* One of the tables NAME_portable, NAME_avx2 and NAME_avx512. The last two exist only on x86-64, where each
 * is built by a file that includes target_avx2.h or target_avx512.h, the code, and then target_end.h. */
#ifdef __x86_64__
#define QEST_SIMD_PICK(simd, name)                                                                           \
    ((simd) == QEST_SIMD_AVX512 ? &name##_avx512 : (simd) == QEST_SIMD_AVX2 ? &name##_avx2 : &name##_portable)
#else
#define QEST_SIMD_PICK(simd, name) ((void)(simd), &name##_portable)
#endif

#endif
