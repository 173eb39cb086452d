/* The estimator of `kind: auto`: a value and its rate per second, from readings alone.
 *
 * Results depend only on the options and the readings in order, and have the same bits with every kernel.
 * Nothing here allocates, or reads a clock. For each reading:
 *
 *   1. qest_auto_run gives the filtered moments, an anchor and a link.
 *   2. Links take the newest filtered moments back to earlier readings, which smooths those.
 *   3. qest_auto_finish turns filtered or smoothed moments into a row, with the anchor of that row's reading.
 *
 * The constants in this folder that bear on accuracy were searched for among round numbers, on the simulated
 * records of tests/signals. `make accuracy` shows the effect of a change.
 *
 * Angles come out unwrapped, so that links work across a turn. Wrap a row's value after finishing it. */
#ifndef QEST_AUTO_H
#define QEST_AUTO_H

#include "engine/estimate/auto/state.h"
#include "engine/estimate/numbers.h"

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

typedef enum { QEST_GLITCHES_LEARNED, QEST_GLITCHES_EXPECTED, QEST_GLITCHES_NEVER } qest_glitches;

/* The same for every reading of a stream. */
typedef struct {
    const qest_bank_kernel *kernel;
    double R; /* the noise variance, which may be 0; or NAN to learn it */
    qest_glitches glitches;
} qest_auto_options;

/* Finite numbers are at most 1e100 in size. */
typedef struct {
    double gap;       /* seconds since the reading before, absent or not; never negative */
    double low, high; /* the cell; equal for an exact value. One of them may be infinite */
    double step;      /* the usual width of a cell, or 0 for exact values */
    double period;    /* of an angle, or 0 */
    bool absent;      /* missing, or a copy: only the gap is read */
    bool on_off; /* a relay's state: its row is the centre of the cell, whatever the filter makes of it */
} qest_auto_reading;

/* Laid out as the (P, shift) of estimate/rts.h. Its links act on these means themselves, not on shifts. */
typedef struct {
    double P[4], mean[2];
} qest_auto_moments;

/* As in estimate/rts.h: the earlier state has mean g + G mean and covariance L + G P G'. */
typedef struct {
    double G[4], L[4], g[2];
} qest_auto_link;

/* What a reading says of its own row, however much later that is written. */
typedef struct {
    double centre, reach; /* the value lies within `reach` of `centre` */
    double trust;         /* the share of the way to `centre` that the value is moved */
    double variance;      /* added to the value's */
} qest_auto_anchor;

typedef struct {
    qest_auto_moments filtered;
    qest_auto_link link; /* to the reading before; zero if there was none */
    qest_auto_anchor anchor;
    double square; /* the expected square of the standardised innovation; NAN for a first or absent reading or
                      a leap */
    bool known;    /* false until a reading is not absent: till then the moments are 0 and mean nothing */
    bool leap;     /* no mode foresaw the reading: it is a jump or a glitch, and later ones will tell */
    bool glitch;   /* it was a leap, and the filtered moments leave it out */
    /* This many readings before it, not counting absent ones, have proved to be glitches. */
    unsigned disproved;
} qest_auto_result;

typedef struct {
    qest_auto *filter;
    qest_auto_options options;
    qest_auto_reading reading;
    qest_auto_result result; /* filled in by qest_auto_run */
} qest_auto_task;

enum { QEST_AUTO_GROUP = 8 };

/* Takes up to QEST_AUTO_GROUP different filters through a reading each. That is quicker than one by one, and
 * gives the same results. */
void qest_auto_run(size_t count, qest_auto_task *tasks);

/* Takes moments back across a link. */
static inline qest_auto_moments qest_auto_back(const qest_auto_link *link, const qest_auto_moments *later)
{
    const double *G = link->G, *L = link->L, *P = later->P, *mean = later->mean;
    double a = G[0] * P[0] + G[1] * P[2], b = G[0] * P[1] + G[1] * P[3];
    double c = G[2] * P[0] + G[3] * P[2], d = G[2] * P[1] + G[3] * P[3];
    double xv = L[1] + (a * G[2] + b * G[3]);
    return (qest_auto_moments){
        {L[0] + (a * G[0] + b * G[1]), xv, xv, L[3] + (c * G[2] + d * G[3])},
        {link->g[0] + (G[0] * mean[0] + G[1] * mean[1]), link->g[1] + (G[2] * mean[0] + G[3] * mean[1])},
    };
}

/* Moments as a row gives them. */
static inline qest_auto_moments qest_auto_finish(const qest_auto_anchor *anchor,
                                                 const qest_auto_moments *moments)
{
    const double *P = moments->P;
    double value = moments->mean[0], offset = value - anchor->centre;
    if (anchor->trust > 0 || fabs(offset) > anchor->reach)
        value = anchor->centre + qest_clamp(offset, -anchor->reach, anchor->reach) * (1 - anchor->trust);
    return (qest_auto_moments){{qest_most(P[0], 0) + anchor->variance, P[1], P[2], qest_most(P[3], 0)},
                               {value, moments->mean[1]}};
}

/* The moments `gap` seconds after the last reading. */
qest_auto_moments qest_auto_predict(const qest_auto *self, const qest_auto_options *options, double gap);

/* Conditions predicted moments on a reading's cell. */
void qest_auto_observe(const qest_auto *self, const qest_auto_reading *reading, qest_auto_moments *moments);

/* Whether a state that was read from disk is safe to use. */
bool qest_auto_sound(const qest_auto *self);

#endif
