/* The formats of dates, times of day and offsets from UTC. */
#ifndef QEST_DATES_H
#define QEST_DATES_H

#include "client/table/numbers.h"

enum { QEST_DAY = 86400, QEST_MAX_DATE = 128 }; /* seconds; bytes */

typedef struct {
    int64_t seconds; /* on the wall clock, since 1970 or, without a date, since midnight */
    int32_t nanoseconds;
    int32_t offset; /* seconds east of UTC */
    bool has_date, has_clock, has_offset;
} qest_date;

/* `order` is a QEST_ORDER_*. While it is QEST_ORDER_AUTO, a date that can be read only one way sets it. */
qest_cell_verdict qest_date_read(qest_table_cell cell, int *order, qest_date *date);

/* Reads Z, +05:30, GMT-4, CET and the like, and moves *text past it. */
bool qest_offset_read(const char **text, int32_t *offset);

#endif
