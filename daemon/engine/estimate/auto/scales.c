#include "engine/estimate/auto/scales.h"

#include "engine/estimate/numbers.h"

#include <stdlib.h>

enum {
    MOST_COUNT = 1 << 30,
    OPENING = 4,       /* readings whose moves alone set the noise, as nothing else is known of it */
    WARY_OPENING = 20, /* the same where glitches are expected: room for three runs of leaps */
    PACE_MEMORY = 50,  /* readings */
    OFF_PACE_RUN = 8,  /* gaps in a row that make a new pace */
    HUSH_RUN = 4,      /* hushed readings in a row that chance would give once in 1e8 */
};

static const double LONGEST_GAP = 4; /* paces: a longer gap is an outage, and counts as this */
static const double OFF_PACE = 16;   /* the factor by which a gap is far from the pace */
static const double HUSH = 0.015;    /* deviations of the noise: a smaller move is hushed */
static const double LOST_SCALE =
    1e6; /* misses: two moves of this size in a row show that the miss is no guide */
static const double COARSER = 1.5; /* the factor by which a step must grow to be a new one */

/* Noise variances, in steps squared: at first, after the step has grown, and at least. */
static const double FIRST_NOISE = 0.2, COARSER_NOISE = 0.01, LEAST_NOISE = 0.0005;

/* The share of an opening move's square that is put down to noise. */
static const double OPENING_NOISE = 0.07;

/* Noise under this share of the squared miss could not be told from none, and could not be learned again. */
static const double UNSEEN_NOISE = 0.003;

/* The information about the noise: at first, at rest, and the readings over which it fades to that. */
static const double FIRST_INFORMATION = 0.7, RESTING_INFORMATION = 10, NOISE_MEMORY = 5000;

/* Too much noise makes the filter lag, so that innovations keep their sign. This weighs that sign. */
static const double LAG_WEIGHT = 2;

/* Where noise and movement are hard to tell apart, this leans toward movement: too little noise only leaves
 * the readings as they are, but too much makes them worse. */
static const double CAUTION = 2;

/* The share of the way that the log noise goes toward a mode that has all the weight, at each reading. For
 * the first readings there is EARLY_PULL / (count + EARLY_COUNT) more. */
static const double PULL = 0.007, EARLY_PULL = 10, EARLY_COUNT = 7, ACTIVE_PULL = 0.3;

static const double ACTIVITY_GAIN = 0.1;  /* each innovation's share of the activity */
static const double JUMP_ACTIVITY = 0.15; /* the activity after a jump, as a share of its square */
static const double MISS_GROWTH = 1.1;    /* the factor by which each innovation draws the median its way */
static const double LEAST_MISS = 0.5;     /* units */

void qest_scales_start(qest_scales *self, const qest_auto_options *options, double step)
{
    *self = (qest_scales){
        .step = step,
        .noise = qest_auto_learns_noise(options) ? FIRST_NOISE * step * step + QEST_AUTO_TINY : options->R,
        .activity = qest_cell_variance(step),
        .information = FIRST_INFORMATION,
        .count = 1,
    };
}

bool qest_scales_take_gap(qest_scales *self)
{
    double gap = self->waited;
    self->waited = 0;
    if (gap <= 0)
        return false;
    int side = (gap > OFF_PACE * self->pace) - (OFF_PACE * gap < self->pace);
    self->off_pace = side * self->off_pace > 0 ? self->off_pace + side : side;
    if (self->pace == 0 || abs(self->off_pace) >= (self->count < OPENING ? 1 : OFF_PACE_RUN)) {
        self->pace = gap;
        self->off_pace = 0;
        return true;
    }
    self->pace +=
        (qest_least(gap, LONGEST_GAP * self->pace) - self->pace) / qest_least(self->count, PACE_MEMORY);
    return false;
}

static bool take_opening_move(qest_scales *self, const qest_auto_options *options, double move)
{
    double beyond = move - self->step;
    if (!qest_auto_learns_noise(options) || beyond <= 0 || OPENING_NOISE * beyond * beyond <= self->noise)
        return false;
    self->noise = OPENING_NOISE * beyond * beyond;
    self->activity = beyond * beyond;
    self->miss = beyond;
    return true;
}

bool qest_scales_take_move(qest_scales *self, const qest_auto_options *options, double step, double move)
{
    bool learning = qest_auto_learns_noise(options), changed = step > COARSER * self->step;
    self->step = step;
    if (changed && learning) {
        self->noise = qest_most(self->noise, COARSER_NOISE * step * step);
        self->information = FIRST_INFORMATION;
    }
    if (self->count < OPENING && options->glitches != QEST_GLITCHES_EXPECTED)
        changed = take_opening_move(self, options, move) || changed;
    self->count += self->count < MOST_COUNT;
    return changed;
}

bool qest_scales_take_hush(qest_scales *self, const qest_auto_options *options, double move, double speed)
{
    bool learning = qest_auto_learns_noise(options);
    double learned = (learning ? self->noise : 0) + QEST_AUTO_RANGE * (self->activity + speed * speed);
    double seen = qest_square(move + self->step) + QEST_AUTO_TINY;
    self->hushed = seen < HUSH * HUSH * learned ? self->hushed + 1 : 0;
    if (self->hushed < HUSH_RUN)
        return false;
    self->hushed = 0;
    if (learning)
        self->noise = qest_least(self->noise, seen);
    self->activity = seen;
    self->miss = 0;
    self->information = FIRST_INFORMATION;
    return true;
}

/* A Newton step on the log likelihood in the log noise variance, with the information taken from the scores
 * themselves. That is slow where the noise is far out, so modes with other noise pull it their way too. */
static void learn_noise(qest_scales *self, const qest_bank_moments *moments)
{
    double share = moments->noise_share,
           resolved = self->noise / (self->noise + qest_cell_variance(self->step));
    double lag = qest_clamp((double)moments->innovation * self->innovation, -4, 4);
    double score =
        moments->score - share * (1 - share) * (LAG_WEIGHT * lag + CAUTION * (1 - share) * resolved);
    self->innovation = moments->innovation;
    self->information += score * score - (self->information - RESTING_INFORMATION) * (1 / NOISE_MEMORY);
    double pull = (PULL + EARLY_PULL / (self->count + EARLY_COUNT)) * moments->pull +
                  ACTIVE_PULL * moments->active_pull;
    double change = qest_clamp(2 * score / self->information + pull, -1, 1), steps = self->step * self->step;
    double least = LEAST_NOISE * steps + UNSEEN_NOISE * qest_most(self->miss * self->miss - steps, 0) +
                   QEST_AUTO_RANGE * self->activity + QEST_AUTO_TINY;
    self->noise = qest_most(self->noise * ((2 + change) / (2 - change)), least); /* nearly exp(change) */
}

void qest_scales_take_innovation(qest_scales *self, const qest_auto_options *options,
                                 const qest_bank_moments *moments, double distance, double unit)
{
    self->miss =
        qest_most(self->miss, LEAST_MISS * unit) * (distance > self->miss ? MISS_GROWTH : 1 / MISS_GROWTH);
    self->activity += (distance * distance + QEST_AUTO_TINY - self->activity) * ACTIVITY_GAIN;
    if (qest_auto_learns_noise(options))
        learn_noise(self, moments);
}

void qest_scales_take_leap(qest_scales *self)
{
    self->miss *= MISS_GROWTH;
}

void qest_scales_take_jump(qest_scales *self, const qest_auto_options *options, double size, double move)
{
    /* Where glitches are expected, an opening move counts only after a whole run of leaps. A stream that has
     * been exactly constant has no scale left, and opens again. */
    double least = qest_least(size, move);
    bool opening = self->count < WARY_OPENING && options->glitches == QEST_GLITCHES_EXPECTED;
    if (opening || (self->step == 0 && least > LOST_SCALE * self->miss))
        take_opening_move(self, options, least);
    self->activity = qest_most(self->activity, JUMP_ACTIVITY * size * size);
}
