/* The fuzz targets, with libFuzzer's signature. Each aborts if a promise is broken, and otherwise returns 0.
 */
#ifndef QEST_FUZZ_TARGETS_H
#define QEST_FUZZ_TARGETS_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Like assert, but in every build. */
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

_Noreturn static inline void fuzz_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    abort();
}

int fuzz_chunk(const uint8_t *bytes, size_t size);
int fuzz_config(const uint8_t *bytes, size_t size);
int fuzz_frame(const uint8_t *bytes, size_t size);
int fuzz_request(const uint8_t *bytes, size_t size);
int fuzz_snapshot(const uint8_t *bytes, size_t size);
int fuzz_table(const uint8_t *bytes, size_t size);

#endif
