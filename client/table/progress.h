/* A progress bar on standard error. It appears only on a terminal, and only once work has lasted a second. */
#ifndef QEST_PROGRESS_H
#define QEST_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    const char *unit; /* what is counted, such as "readings"; not copied */
    double start;     /* seconds on the monotonic clock */
    double due;       /* when to draw next */
    bool enabled;     /* clear it if results are streaming to the same terminal */
    bool shown;
} qest_progress;

qest_progress qest_progress_start(const char *unit);

/* `share` is from 0 to 1, or negative if unknown. It reads the clock, so call it per batch, not per row. */
void qest_progress_update(qest_progress *progress, double share, uint64_t count);

/* Erases the bar: call it before any other message, and at the end. An update draws it again. */
void qest_progress_clear(qest_progress *progress);

#endif
