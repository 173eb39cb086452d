/* The pieces that stored formats are made of: little-endian words and doubles, and base-128 varints. */
#ifndef QEST_BYTES_H
#define QEST_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { QEST_VARINT_MOST = 10 }; /* bytes */

static inline uint64_t qest_little_endian(uint64_t word)
{
    return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
}

/* Writers have been given room, and return where they stopped. */

static inline uint8_t *qest_put_word(uint8_t *at, uint64_t word)
{
    word = qest_little_endian(word);
    memcpy(at, &word, sizeof word);
    return at + sizeof word;
}

static inline uint8_t *qest_put_doubles(uint8_t *at, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t word;
        memcpy(&word, &values[i], sizeof word);
        at = qest_put_word(at, word);
    }
    return at;
}

static inline uint8_t *qest_put_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

/* A difference that wraps at 64 bits, short if it is near 0 on either side. */
static inline uint8_t *qest_put_change(uint8_t *at, uint64_t change)
{
    return qest_put_varint(at, change << 1 ^ (0 - (change >> 63)));
}

static inline uint8_t *qest_put_bytes(uint8_t *at, size_t size, const void *bytes)
{
    at = qest_put_varint(at, size);
    return size ? (uint8_t *)memcpy(at, bytes, size) + size : at;
}

/* Reading past the end gives zeros and sets `damaged`, so a caller may check once, after the last. */
typedef struct {
    const uint8_t *at, *end;
    bool damaged;
} qest_bytes;

static inline size_t qest_bytes_left(const qest_bytes *from)
{
    return (size_t)(from->end - from->at);
}

/* NULL past the end. */
static inline const uint8_t *qest_get_span(qest_bytes *from, uint64_t size)
{
    if (size > qest_bytes_left(from)) {
        from->damaged = true;
        return NULL;
    }
    from->at += size;
    return from->at - size;
}

static inline uint64_t qest_get_word(qest_bytes *from)
{
    uint64_t word = 0;
    const uint8_t *bytes = qest_get_span(from, sizeof word);
    if (bytes)
        memcpy(&word, bytes, sizeof word);
    return qest_little_endian(word);
}

static inline void qest_get_doubles(qest_bytes *from, size_t count, double *values)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t word = qest_get_word(from);
        memcpy(&values[i], &word, sizeof word);
    }
}

static inline uint64_t qest_get_varint(qest_bytes *from)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && from->at < from->end; shift += 7) {
        value |= (uint64_t)(*from->at & 0x7f) << shift;
        if (*from->at++ < 0x80)
            return value;
    }
    from->damaged = true;
    return 0;
}

static inline uint64_t qest_get_at_most(qest_bytes *from, uint64_t most)
{
    uint64_t value = qest_get_varint(from);
    from->damaged |= value > most;
    return value > most ? 0 : value;
}

static inline uint64_t qest_get_change(qest_bytes *from)
{
    uint64_t value = qest_get_varint(from);
    return value >> 1 ^ (0 - (value & 1));
}

static inline qest_bytes qest_get_bytes(qest_bytes *from)
{
    uint64_t size = qest_get_varint(from);
    const uint8_t *bytes = qest_get_span(from, size);
    return bytes ? (qest_bytes){bytes, bytes + size, false} : (qest_bytes){from->at, from->at, true};
}

#endif
