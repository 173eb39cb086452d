/* Numbers and times as text. Each function writes at most QEST_SPELLING bytes, with no final NUL, and
 * returns how many count. */
#ifndef QEST_SPELL_H
#define QEST_SPELL_H

#include <stddef.h>
#include <stdint.h>

enum { QEST_SPELLING = 48 };

size_t qest_spell_count(char *out, uint64_t count);

/* The fewest digits that read back as the same double, and among those the nearest. */
size_t qest_spell_number(char *out, double number);

/* Nanoseconds as seconds, exactly. */
size_t qest_spell_seconds(char *out, int64_t time);

/* For people: a UTC date to the millisecond if the time is plausibly a Unix time, otherwise seconds. */
size_t qest_spell_date(char *out, int64_t time);

#endif
