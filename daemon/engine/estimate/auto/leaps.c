#include "engine/estimate/auto/leaps.h"

#include "engine/estimate/numbers.h"

enum {
    MOST_PATIENCE = 4,     /* so a step is always followed by its fifth reading */
    EXPECTED_PATIENCE = 2, /* the least, where glitches are declared */
    SETTLING = 5,          /* readings: the way back from a short pulse is not a second jump */
};

static const double MEMORY = 1000;    /* readings over which jumps and glitches are counted */
static const double HALF_EVENT = 0.5; /* a count under this is as good as none */
static const double FORGOTTEN = 1e-6; /* a smaller count is 0 */

/* While a stream does not jump, its last few glitches are counted for this many readings. Otherwise rare ones
 * would be forgotten before there were enough to act on. */
static const double FEW_GLITCHES = 3, LONG_MEMORY = 1e5;

/* Declared glitches count as this many seen, which gives the most patience from the start. */
static const double EXPECTED_GLITCHES = 32;

/* Rates are taken as if the stream had begun with this many plain readings. */
static const double GLITCH_PRIOR_COUNT = 100, JUMP_PRIOR_COUNT = 100;

/* Leaps come at least this often a reading, with a density of LEAP_DENSITY / distance. That has no scale, and
 * adds up to 1 over some 4 decades on either side. Past FARTHEST units it stays level, as the modes' does. */
static const double LEAST_LEAP_RATE = 0.002, LEAP_DENSITY = 0.06, FARTHEST = 1e6;

/* In usual misses: what is nearer than NEAR is never a leap, and only those past CLEAR_JUMP count as jumps.
 * A true value may have small spikes, so only a leap past CLEAR_GLITCH is a sign of glitches. */
static const double NEAR = 5, CLEAR_JUMP = 10, CLEAR_GLITCH = 20;

/* A blip under this share of a stream's real jumps is no sign of glitches: think of a motor that pauses. */
static const double SMALL = 0.1;

/* A blip this many times as large as its real jumps is a glitch, however often a stream jumps. */
static const double BEYOND_JUMPS = 10;

void qest_leaps_start(qest_leaps *self, qest_glitches glitches)
{
    *self = (qest_leaps){.glitches = glitches == QEST_GLITCHES_EXPECTED ? EXPECTED_GLITCHES : 0};
}

void qest_leaps_age(qest_leaps *self)
{
    const double kept = 1 - 1 / MEMORY;
    bool rare = self->jumps < HALF_EVENT && self->glitches < FEW_GLITCHES;
    double glitches_kept = rare ? 1 - 1 / LONG_MEMORY : kept;
    self->jumps = self->jumps > FORGOTTEN ? self->jumps * kept : 0;
    self->glitches = self->glitches > FORGOTTEN ? self->glitches * glitches_kept : 0;
    self->reach = self->jumps > 0 ? self->reach * kept : 0;
    self->glitch_reach = self->glitches > 0 ? self->glitch_reach * glitches_kept : 0;
    self->settling -= self->settling > 0;
}

/* One more leap is set aside each time that the odds of a glitch double. */
static unsigned patience(const qest_leaps *self, qest_glitches glitches)
{
    unsigned count = glitches == QEST_GLITCHES_EXPECTED ? EXPECTED_PATIENCE : 0;
    while (count < MOST_PATIENCE && self->glitches > (2U << count) * (self->jumps + 1))
        count++;
    return count;
}

static bool near(const qest_forecast *forecast)
{
    return forecast->distance <= NEAR * forecast->usual + forecast->width;
}

/* The widest modes could explain any glitch, and would then never let glitches be learned. So they count only
 * while the signal is already on the move, in a stream that is not known for glitches. */
bool qest_leaps_test(const qest_leaps *self, const qest_forecast *forecast, double count)
{
    if (near(forecast))
        return false;
    bool moving = self->stirred && !patience(self, QEST_GLITCHES_LEARNED);
    double rate = LEAST_LEAP_RATE + self->glitches / qest_least(count + GLITCH_PRIOR_COUNT, MEMORY);
    double distance = qest_least(forecast->distance + forecast->unit, FARTHEST * forecast->unit);
    return !((moving ? forecast->density : forecast->tame_density) * distance >= rate * LEAP_DENSITY);
}

qest_leap_verdict qest_leaps_judge(qest_leaps *self, qest_glitches glitches, const qest_forecast *forecast,
                                   bool leap, double size, double move)
{
    bool believed = qest_leaps_believed(self), jumpy = self->jumps >= HALF_EVENT;

    /* A second leap to somewhere else is believed, but both may yet prove false, in a stream that has had
     * more glitches than jumps, and of about this size. */
    bool scattered = self->run == self->patience + 1 && self->run <= MOST_PATIENCE &&
                     self->glitches > self->jumps && move > CLEAR_GLITCH * forecast->usual &&
                     SMALL * size < self->glitch_reach;

    /* In a stream that is known for glitches, so may any short run. */
    bool suspect = self->patience > 0 && self->run <= MOST_PATIENCE;
    if (leap && (!believed || scattered || suspect))
        return QEST_LEAP_OPEN;
    self->run = 0;
    if (believed && !(near(forecast) && 2 * forecast->distance < move)) {
        self->reach = jumpy ? qest_most(self->reach, size) : size;
        if (size > CLEAR_JUMP * forecast->usual && !self->settling) {
            self->jumps++;
            self->settling = SETTLING;
        }
        self->stirred = 1;
        return QEST_LEAP_JUMP;
    }
    if (glitches == QEST_GLITCHES_NEVER)
        return QEST_LEAP_BLIP;
    bool clear = size > CLEAR_GLITCH * forecast->usual && (!jumpy || size > SMALL * self->reach);
    self->glitches += clear;
    if (clear)
        self->glitch_reach = qest_most(self->glitch_reach, size);

    /* The counts fade, so without a margin this one glitch would outnumber one earlier jump. */
    bool unlike_jumps = self->glitches > self->jumps + HALF_EVENT || size > BEYOND_JUMPS * self->reach;
    return !believed || (clear && unlike_jumps) ? QEST_LEAP_GLITCH : QEST_LEAP_BLIP;
}

void qest_leaps_add(qest_leaps *self, qest_glitches glitches)
{
    if (!self->run++)
        self->patience = patience(self, glitches);
}

void qest_leaps_pass(qest_leaps *self, const qest_forecast *forecast)
{
    self->stirred = !near(forecast);
}

double qest_leaps_jump_rate(const qest_leaps *self, double count)
{
    return self->jumps / qest_least(count + JUMP_PRIOR_COUNT, MEMORY);
}
