#include "tests/bench/daemon/drive.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

double drive_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

size_t drive_count(const char *word)
{
    size_t count = strtoul(word, NULL, 10);
    drive_require(count > 0, "a count must be a positive number");
    return count;
}

static int ascending(const void *first, const void *second)
{
    double difference = *(const double *)first - *(const double *)second;
    return (difference > 0) - (difference < 0);
}

void drive_time_trips(size_t count, double (*trip)(void *context, size_t number), void *context)
{
    size_t warming = count / 10;
    double *seconds = calloc(warming + count, sizeof *seconds);
    drive_require(seconds, "out of memory");
    for (size_t i = 0; i < warming + count; i++)
        seconds[i] = trip(context, i);
    qsort(seconds + warming, count, sizeof *seconds, ascending);
    printf("%g %g\n", seconds[warming + count / 2], seconds[warming + count * 99 / 100]);
    free(seconds);
}
