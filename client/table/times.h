/* Turns a column of times, plain numbers or dates, into nanoseconds. */
#ifndef QEST_TIMES_H
#define QEST_TIMES_H

#include "client/table/dates.h"
#include "client/table/zone.h"

#define QEST_SECOND INT64_C(1000000000)

/* What is known about the column, and what its rows have shown so far. It may start zeroed. */
typedef struct {
    int unit, order; /* QEST_UNIT_*, QEST_ORDER_* */
    qest_zone zone;
    bool compact_dates; /* the heading says "date", so 20260314 is one, and 46095 may be */
    bool one_stream;
    int seen_unit;
    bool seen_date, seen_number;
    bool dated;             /* a date has been seen, and not only a time of day */
    int64_t previous, step; /* seconds: the latest date or time of day, and how far it moved on */
    const char *fault;      /* after QEST_CELL_BAD: why, as a phrase such as "is not a time" */
} qest_times;

/* Takes the unit or zone from a heading such as "time (ms)" or "Date Time, GMT-04:00", unless it is set. */
void qest_times_read_heading(qest_times *times, const char *heading, bool zone_given);

/* `mark` is as in numbers.h. What is ambiguous is the order of a date, or the mark of a number, or
 * once that is known its unit. */
qest_cell_verdict qest_times_read(qest_times *times, qest_table_cell cell, char *mark, int64_t *time);

#endif
