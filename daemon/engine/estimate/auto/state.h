/* All that `kind: auto` remembers of a stream. It starts zeroed, has no pointers or padding, and may be
 * copied. Lengths are in the readings' own units, and times in seconds. Only this folder looks inside. */
#ifndef QEST_AUTO_STATE_H
#define QEST_AUTO_STATE_H

#include "engine/estimate/auto/bank.h"

#include <stdint.h>

/* The bank, and where it stands. */
typedef struct {
    qest_bank bank;
    double value, rate; /* its means */
    double unit, pace;  /* what it is measured in */
} qest_motion;

/* How large things are in this stream. */
typedef struct {
    double step;
    double noise;      /* variance */
    double activity;   /* the mean square of the latest innovations, and of jumps */
    double miss;       /* the median size of the latest innovations */
    double pace;       /* the usual gap between readings, or 0 before the first gap */
    double waited;     /* since the last reading that was not absent */
    float information; /* the latest squared scores of the noise, summed: how well the noise is known */
    float innovation;  /* the last one, standardised */
    uint32_t count;    /* of readings; it stops short of overflowing */
    int16_t off_pace;  /* gaps in a row far over the pace; if negative, far under */
    uint16_t hushed;   /* readings in a row that moved far less than the noise would make them */
} qest_scales;

/* Readings that no mode foresaw. */
typedef struct {
    double reach;          /* the size of the largest of the latest jumps */
    double glitch_reach;   /* the same of glitches */
    float jumps, glitches; /* how many of each there have been lately */
    uint16_t run;          /* leaps in a row, up to the last reading, that are not yet judged */
    uint16_t patience;     /* how many of those are set aside before one is believed */
    uint16_t settling;     /* readings to go before a jump counts as a new one */
    uint16_t stirred;      /* 1 if the last reading was far from its prediction, so this one may well be */
} qest_leaps;

typedef struct {
    qest_motion motion;
    qest_scales scales;
    qest_leaps leaps;
    double last, last_width; /* the centre and width of the last cell */
    uint32_t repeats;        /* readings in a row that have lain in it, after the first */
    float skew;              /* the mean cube of the latest standardised innovations */
} qest_auto;

#endif
