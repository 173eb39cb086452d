/* How a failure is described to whoever can mend it.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_ERROR_H
#define QEST_ERROR_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    char text[512];  /* what is wrong and what to do, without a final stop or newline */
    const char *key; /* the configuration key at fault, as a static string, or NULL */
    size_t channel;  /* for keys with one entry per channel: which one, from 0 */
} qest_error;

void qest_error_set(qest_error *error, const char *key, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Both describe the failure and evaluate to false, for `return qest_fail(...)`. */
#define qest_fail(error, ...) (qest_error_set(error, NULL, __VA_ARGS__), false)
#define qest_fail_key(error, key, ...) (qest_error_set(error, key, __VA_ARGS__), false)

#endif
