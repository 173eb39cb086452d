/* The bytes of a file or pipe, by position, so that several cursors can read the same input. */
#ifndef QEST_SOURCE_H
#define QEST_SOURCE_H

#include "engine/estimate/error.h"

#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

/* Deadlines are milliseconds on the monotonic clock, or one of these. */
enum { QEST_WAIT_FOREVER = -1, QEST_WAIT_NEVER = 0 };
enum { QEST_SOURCE_FAILED = -1, QEST_SOURCE_WAITING = -2 };

typedef struct {
    const char *path; /* for messages */
    int descriptor;
    bool owned, seekable, ended;
    uint64_t origin, size; /* of a seekable file: where reading began, and the bytes from there on */
    /* Of a pipe: what a look ahead has taken and the main cursor has yet to read. */
    char *spool;
    uint64_t spool_position;
    size_t spool_size, spool_capacity;
    FILE *copy; /* if not NULL, gets every byte that is taken from a pipe */
} qest_source;

bool qest_source_open(qest_source *source, const char *path, qest_error *error);
void qest_source_close(qest_source *source);

int64_t qest_source_deadline(int milliseconds);

/* Returns the bytes read, 0 at the end, or QEST_SOURCE_*. With `ahead`, they can be read again. */
ssize_t qest_source_read(qest_source *source, uint64_t position, bool ahead, int64_t deadline, char *bytes,
                         size_t size, qest_error *error);

#endif
