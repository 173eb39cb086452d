/* Readings with equal times. A few are views of one state. Many in a row come from a clock that is coarser
 * than the sensor's pace, or were stamped together on arrival, and these are spread out in time. */
#ifndef QEST_AUTO_TIES_H
#define QEST_AUTO_TIES_H

#include <stdbool.h>
#include <stdint.h>

/* Starts zeroed. */
typedef struct {
    double pace;       /* seconds from one reading to the next, or 0 while there has been no gap */
    uint32_t run;      /* readings at the latest time */
    uint32_t last_run; /* readings at the time before */
} qest_ties;

/* The gap to take for a reading that is `gap` seconds after the row before it, and `silence` seconds after
 * the last row that had a value. */
double qest_ties_spread(qest_ties *self, double gap, double silence);

bool qest_ties_sound(const qest_ties *self);

#endif
