/* Text that grows as it is written. A failure is remembered, so that a writer checks once, at the end. */
#ifndef QEST_TEXT_OUTPUT_H
#define QEST_TEXT_OUTPUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Starts zeroed; free it with qest_output_free. */
typedef struct {
    char *bytes;
    size_t used, capacity;
    int failure; /* the first errno; the text is then incomplete */
} qest_output;

bool qest_output_grow(qest_output *output, size_t size);

/* Room for `size` bytes at the end, or NULL. The caller adds what it wrote to `used`. */
static inline char *qest_output_room(qest_output *output, size_t size)
{
    if (output->capacity - output->used <= size && !qest_output_grow(output, size))
        return NULL;
    return output->bytes + output->used;
}

static inline void qest_output_add(qest_output *output, const char *bytes, size_t size)
{
    char *room = qest_output_room(output, size);
    if (room) {
        memcpy(room, bytes, size);
        output->used += size;
    }
}

static inline void qest_output_add_string(qest_output *output, const char *text)
{
    qest_output_add(output, text, strlen(text));
}

void qest_output_print(qest_output *output, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Leaves it zeroed, and ready for use again. */
void qest_output_free(qest_output *output);

/* ---- For those who escape text as they add it ---- */

enum { QEST_NOT_UTF8 = -1 };

/* The character at the start of `text`, and its size in bytes; or QEST_NOT_UTF8, with a size of 1. */
int32_t qest_utf8_decode(const char *text, size_t *size);

/* False for control characters, and for QEST_NOT_UTF8. */
static inline bool qest_is_printable(int32_t code)
{
    return code >= 0xa0 || (code >= ' ' && code < 0x7f);
}

/* How many bytes at the start need no escaping in CSV or JSON. */
static inline size_t qest_plain_size(const char *text)
{
    size_t size = 0;
    while ((text[size] >= 'a' && text[size] <= 'z') || (text[size] >= '-' && text[size] <= ':') ||
           (text[size] >= 'A' && text[size] <= 'Z') || text[size] == '_')
        size++;
    return size;
}

#endif
