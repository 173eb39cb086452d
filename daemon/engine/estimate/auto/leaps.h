/* Telling jumps from glitches.
 *
 * A leap is a reading that no mode foresaw. It is kept out of the bank until a later reading tells what it
 * was. Meanwhile it is believed, unless the stream has shown three glitches, and twice as many as jumps. The
 * more it has shown, the more leaps in a row are set aside, but never more than four. */
#ifndef QEST_AUTO_LEAPS_H
#define QEST_AUTO_LEAPS_H

#include "engine/estimate/auto/auto.h"

/* How a reading lies to the bank's prediction, in the readings' own units. */
typedef struct {
    double distance; /* to the centre of the cell */
    double width;    /* of the cell */
    double unit;
    double usual;                 /* the unit plus the median innovation */
    double density, tame_density; /* predicted, by all the modes and by the tame ones */
} qest_forecast;

typedef enum {
    QEST_LEAP_OPEN,   /* the run goes on */
    QEST_LEAP_GLITCH, /* the readings are back, and the run was false */
    QEST_LEAP_BLIP,   /* the readings are back, but this stream really makes such moves */
    QEST_LEAP_JUMP,   /* the last leap was real */
} qest_leap_verdict;

static inline bool qest_leaps_believed(const qest_leaps *self)
{
    return self->run > self->patience;
}

void qest_leaps_start(qest_leaps *self, qest_glitches glitches);

/* Lets the past fade by one reading. */
void qest_leaps_age(qest_leaps *self);

/* Whether a stream's reading number `count` is a leap. */
bool qest_leaps_test(const qest_leaps *self, const qest_forecast *forecast, double count);

/* Judges a run by the reading after it, which lies `move` from the last leap. That was of size `size`. */
qest_leap_verdict qest_leaps_judge(qest_leaps *self, qest_glitches glitches, const qest_forecast *forecast,
                                   bool leap, double size, double move);

/* Notes a reading that is a leap, or one that is not. */
void qest_leaps_add(qest_leaps *self, qest_glitches glitches);
void qest_leaps_pass(qest_leaps *self, const qest_forecast *forecast);

/* Jumps a reading, lately. */
double qest_leaps_jump_rate(const qest_leaps *self, double count);

#endif
