/* Text on its way to standard output, and the escaping that keeps a user's text plain text. */
#ifndef QEST_OUTPUT_H
#define QEST_OUTPUT_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Starts zeroed; its owner frees `bytes`. */
typedef struct {
    char *bytes;
    size_t used, capacity;
    int failure; /* the first errno; text added after it is dropped */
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

/* Control characters and bytes that are not UTF-8 become \xNN. Returns the width on a terminal. */
size_t qest_output_add_visible(qest_output *output, const char *text);

/* The same as a CSV cell: quoted where needed, and after an apostrophe if it could be taken for a formula. */
void qest_output_add_csv(qest_output *output, const char *text);

/* A JSON string, with its quotes. */
void qest_output_add_json(qest_output *output, const char *text);

/* Writes it all, and empties it. If the reader has gone, SIGPIPE ends the process, as it ends any filter. */
void qest_output_send(qest_output *output);

#endif
