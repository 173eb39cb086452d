/* Numbers and times as text. Each function writes at most QEST_NUMBER_SIZE bytes, with no final NUL, and
 * returns how many count. */
#ifndef QEST_TEXT_FORMAT_H
#define QEST_TEXT_FORMAT_H

#include <stddef.h>
#include <stdint.h>

enum { QEST_NUMBER_SIZE = 48 };

size_t qest_format_count(char *out, uint64_t count);

/* The fewest digits that read back as the same double, and among those the nearest. */
size_t qest_format_number(char *out, double number);

/* As printf's %.15g, %.16g or %.17g, whichever is the first to read back as the same double. It differs from
 * qest_format_number mostly in its exponents: 1e-05 and 1e+15, for 1e-5 and 1000000000000000. */
size_t qest_format_number_g(char *out, double number);

/* Nanoseconds as seconds, exactly. */
size_t qest_format_seconds(char *out, int64_t time);

/* For people: a UTC date to the millisecond if the time is plausibly a Unix time, otherwise seconds. */
size_t qest_format_date(char *out, int64_t time);

#endif
