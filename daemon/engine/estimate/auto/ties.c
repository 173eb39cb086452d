#include "engine/estimate/auto/ties.h"

#include "engine/estimate/numbers.h"

enum { MOST_VIEWS = 4 }; /* readings of one state */

/* The factor by which one run can change the pace. Arrival times say little of when readings were taken. */
static const double PACE_CHANGE = 1.5;

/* Seconds. The pace of readings that have never had a gap, and the least that spreading can make it. */
static const double FIRST_PACE = 1, LEAST_PACE = 1e-9;

double qest_ties_spread(qest_ties *self, double gap, double silence)
{
    double pace = self->pace > 0 ? self->pace : FIRST_PACE;
    if (silence == 0) {
        self->run += self->run < UINT32_MAX;
        return self->run > MOST_VIEWS || self->last_run > MOST_VIEWS ? pace : 0;
    }
    self->last_run = self->run;
    self->run = 1;
    if (self->last_run <= MOST_VIEWS) {
        self->pace = silence;
        return gap;
    }
    /* Spreading the run has used up some of this gap. */
    double run = self->last_run, spacing = qest_most(silence / run, LEAST_PACE);
    self->pace = qest_clamp(spacing, pace / PACE_CHANGE, pace * PACE_CHANGE);
    return qest_most(gap - (run - 1) * pace, self->pace);
}

bool qest_ties_sound(const qest_ties *self)
{
    return self->pace >= 0 && self->pace < 1e100;
}
