/* What the programs that drive a server share. Each prints its figures on one line, or exits with status 1.
 */
#ifndef QEST_DRIVE_H
#define QEST_DRIVE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* What a peer carries in place of a reading of the paper's model. */
typedef struct {
    int64_t time;
    double value, input;
} drive_reading;

static inline void drive_require(bool condition, const char *cause)
{
    if (condition)
        return;
    fprintf(stderr, "%s\n", cause);
    exit(EXIT_FAILURE);
}

double drive_seconds(void);
size_t drive_count(const char *word);

/* Prints the median and the 99th percentile of what `trip` returns, after a tenth as many calls to warm up.
 */
void drive_time_trips(size_t count, double (*trip)(void *context, size_t number), void *context);

#endif
