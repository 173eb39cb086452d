/* The filter goes over the record four times, forth and back, and keeps what it has learned at each turn. The
 * first two passes find the glitches and the noise. The last two are smoothed by their links, and together
 * say how fast the signal moves at each reading. A curve is fitted with that, and the three are averaged. */
#include "engine/estimate/auto/record.h"

#include "engine/estimate/auto/curve.h"
#include "engine/estimate/auto/leaps.h"
#include "engine/estimate/auto/motion.h"
#include "engine/estimate/auto/scales.h"
#include "engine/estimate/numbers.h"

#include <stdint.h>
#include <string.h>

/* At a turn the bank is given this variance, in units squared, so that it does not count readings twice. */
static const double TURN_VARIANCE = 100;

/* The share of its prior weight that is added to a mode's usage before dividing by that. */
static const double LEAST_USAGE = 0.1;

/* The curve starts with this share of the walk and push that the modes suggest. */
static const double FIRST_MOTION = 0.7;

/* The rate of a mode with at least this damping is so brief that the curve takes it as a walk. */
static const double BRIEF = 0.15;

/* The curve's noise variance is at least this many units squared, which bounds the precision of its sites. */
static const double LEAST_NOISE = 1e-6;

/* The curve's share of a row: where the noise is wider than a cell, and where it is far narrower. It is half
 * way when QUIET_NOISE times the noise variance is the variance of a cell. */
static const double CURVE_SHARE = 0.5, QUIET_CURVE_SHARE = 0.3, QUIET_NOISE = 1;

/* The curve's variances are multiplied by a factor, which goes from the first of these to the second
 * likewise. With noise, its distance from the passes already widens the row. Without, its sites make too much
 * of a signal that rests in a cell. */
static const double CURVE_DOUBT = 0.3, QUIET_CURVE_DOUBT = 3;

/* A curve that is more deviations than this from the passes has been lost to rounding, and is left out. */
static const double CURVE_REACH = 30;

/* What the passes note of a reading. */
typedef struct {
    qest_auto_reading reading; /* with an angle unwrapped */
    qest_auto_link link;       /* of the latest pass */
    qest_auto_moments back;    /* smoothed by the pass back */
    qest_auto_anchor anchor;
    float weight[QEST_MODES]; /* of the pass forth */
    double activity;
} note;

typedef struct {
    const qest_auto_options *options;
    size_t count;
    note *notes;
    qest_curve_point *points;
    qest_auto_row *rows;
    qest_auto filter;
} record;

size_t qest_auto_record_size(size_t count)
{
    size_t each = sizeof(note) + sizeof(qest_curve_point);
    return count <= SIZE_MAX / each ? count * each : 0;
}

/* The index of a pass's reading number `done`. */
static size_t index_of(const record *self, bool back, size_t done)
{
    return back ? self->count - 1 - done : done;
}

/* Marks the last `run` readings that a pass took in before its number `done`. */
static void mark_glitches(record *self, bool back, size_t done, unsigned run, bool sifted)
{
    while (run && done-- > 0) {
        size_t i = index_of(self, back, done);
        if (!self->notes[i].reading.absent && !(sifted && self->rows[i].glitch)) {
            self->rows[i].glitch = true;
            run--;
        }
    }
}

static void turn(qest_auto *filter)
{
    qest_motion *motion = &filter->motion;
    double value = qest_leaps_believed(&filter->leaps) ? filter->last : motion->value;
    filter->leaps.run = 0;
    filter->scales.waited = 0;
    motion->rate = -motion->rate;
    qest_motion_restart(motion, &filter->scales, value, TURN_VARIANCE * motion->unit * motion->unit);
}

static void unwrap(qest_auto_reading *reading, double centre)
{
    if (reading->period > 0 && !reading->absent && isfinite(reading->high - reading->low)) {
        double turns = nearbyint((centre - 0.5 * (reading->low + reading->high)) / reading->period);
        reading->low += turns * reading->period;
        reading->high += turns * reading->period;
    }
    reading->period = 0;
}

static void note_forth(record *self, size_t i, const qest_auto_result *result)
{
    const qest_scales *scales = &self->filter.scales;
    self->notes[i].anchor = result->anchor;
    self->notes[i].activity = scales->activity;
    memcpy(self->notes[i].weight, self->filter.motion.bank.weight, sizeof self->notes[i].weight);
    self->points[i] =
        (qest_curve_point){.noise = scales->noise, .pace = qest_scales_pace(scales), .jump = result->leap};
}

/* A mode's chance given both sides is taken as the product of its weights, over its usage. Deviations are
 * averaged, as a mean of variances would be swayed by unlikely fast modes. */
static void note_back(record *self, size_t i, const qest_auto_result *result)
{
    const qest_scales *scales = &self->filter.scales;
    const qest_bank *bank = &self->filter.motion.bank;
    note *noted = self->notes + i;
    qest_curve_point *point = self->points + i;
    if (result->anchor.trust > noted->anchor.trust)
        noted->anchor = result->anchor;
    if (result->leap && i + 1 < self->count)
        point[1].jump = true;
    point->noise = sqrt(point->noise) * sqrt(scales->noise);
    point->pace = sqrt(point->pace * qest_scales_pace(scales));
    double activity = sqrt(noted->activity) * sqrt(scales->activity);
    double unit =
        point->noise + qest_cell_variance(scales->step) + QEST_AUTO_RANGE * activity + QEST_AUTO_TINY;
    double total = 0, walk = 0, push = 0;
    for (size_t m = 0; m < QEST_MODES; m++) {
        double chance =
            (double)noted->weight[m] * bank->weight[m] / (bank->usage[m] + LEAST_USAGE * qest_modes.prior[m]);
        double size = qest_modes.active[m] > 0 ? activity : unit, damping = qest_modes.damping[m];
        total += chance;
        if (damping >= BRIEF) {
            walk += chance * sqrt(size * (qest_modes.walk[m] + qest_modes.push[m] / (damping * damping)));
        } else {
            walk += chance * sqrt(size * qest_modes.walk[m]);
            push += chance * sqrt(size * qest_modes.push[m]);
        }
    }
    point->unit = sqrt(unit);
    point->noise = qest_most(point->noise, LEAST_NOISE * unit);
    point->walk = FIRST_MOTION * qest_square(walk / total) / point->pace;
    point->push = FIRST_MOTION * qest_square(push / total) / (point->pace * point->pace * point->pace);
}

/* Once the glitches are `sifted`, a pass leaves them out and takes notes. Returns its last moments. */
static qest_auto_moments pass(record *self, bool back, bool sifted)
{
    qest_auto_task task = {&self->filter, .options = *self->options};
    for (size_t done = 0; done < self->count; done++) {
        size_t i = index_of(self, back, done);
        task.reading = self->notes[i].reading;
        task.reading.gap = done ? self->notes[i + back].reading.gap : 0;
        task.reading.absent |= (sifted && self->rows[i].glitch);
        qest_auto_run(1, &task);
        unwrap(&self->notes[i].reading, self->filter.last);
        mark_glitches(self, back, done, task.result.disproved, sifted);
        if (sifted) {
            self->notes[i].link = task.result.link;
            (back ? note_back : note_forth)(self, i, &task.result);
        }
    }
    if (!qest_leaps_believed(&self->filter.leaps))
        mark_glitches(self, back, self->count, self->filter.leaps.run, sifted);
    turn(&self->filter);
    return task.result.filtered;
}

static void smooth(record *self, bool back, qest_auto_moments moments)
{
    for (size_t done = self->count; done-- > 0;) {
        size_t i = index_of(self, back, done);
        *(back ? &self->notes[i].back : &self->rows[i].smoothed) = moments;
        moments = qest_auto_back(&self->notes[i].link, &moments);
    }
}

/* The moments of a mixture with this share of `second`. */
static qest_auto_moments blend(const qest_auto_moments *first, const qest_auto_moments *second, double share)
{
    const double apart[2] = {second->mean[0] - first->mean[0], second->mean[1] - first->mean[1]};
    qest_auto_moments both = {.mean = {first->mean[0] + share * apart[0], first->mean[1] + share * apart[1]}};
    for (size_t i = 0; i < 4; i++)
        both.P[i] =
            (1 - share) * (first->P[i] + share * (apart[i / 2] * apart[i % 2])) + share * second->P[i];
    return both;
}

/* Averages the two passes, and starts the curve from that. */
static void join_passes(record *self, size_t i)
{
    const qest_auto_reading *reading = &self->notes[i].reading;
    qest_auto_moments back = self->notes[i].back;
    qest_auto_row *row = self->rows + i;
    back.mean[1] = -back.mean[1];
    back.P[1] = back.P[2] = -back.P[1];
    row->smoothed = blend(&row->smoothed, &back, 0.5);
    qest_curve_point *point = self->points + i;
    point->guess = row->smoothed.mean[0];
    point->absent = reading->absent || row->glitch;
    point->low = point->absent ? 0 : reading->low - point->guess;
    point->high = point->absent ? 0 : reading->high - point->guess;
    point->gap = i ? reading->gap : 0;
}

static void join_curve(record *self, size_t i)
{
    const qest_curve_point *point = self->points + i;
    const qest_gaussian_pair *state = &point->state;
    qest_auto_row *row = self->rows + i;
    double reach = CURVE_REACH * (sqrt(row->smoothed.P[0]) + point->unit);
    double rate_reach = CURVE_REACH * (sqrt(row->smoothed.P[3]) + point->unit / point->pace);
    if (fabs(state->x) < reach && fabs(state->v - row->smoothed.mean[1]) < rate_reach && state->xx >= 0 &&
        state->vv >= 0 && isfinite(state->xx + state->xv + state->vv)) {
        double cell = qest_most(point->unit * point->unit - point->noise, 0);
        double quiet = cell / (cell + QUIET_NOISE * point->noise);
        double wide = CURVE_DOUBT + (QUIET_CURVE_DOUBT - CURVE_DOUBT) * quiet;
        qest_auto_moments curve = {{wide * state->xx, wide * state->xv, wide * state->xv, wide * state->vv},
                                   {point->guess + state->x, state->v}};
        row->smoothed =
            blend(&row->smoothed, &curve, CURVE_SHARE + (QUIET_CURVE_SHARE - CURVE_SHARE) * quiet);
    }
    if (!row->glitch)
        row->smoothed = qest_auto_finish(&self->notes[i].anchor, &row->smoothed);
}

bool qest_auto_record(const qest_auto_options *options, size_t count, const qest_auto_reading *readings,
                      qest_auto_row *rows, void *scratch)
{
    size_t first = 0;
    while (first < count && readings[first].absent)
        first++;
    if (first == count)
        return false;
    note *notes = scratch;
    record self = {
        .options = options, .count = count, .notes = notes, .points = (void *)(notes + count), .rows = rows};
    for (size_t i = 0; i < count; i++) {
        notes[i].reading = readings[i];
        rows[i].glitch = false;
    }
    pass(&self, false, false);
    pass(&self, true, false);
    smooth(&self, false, pass(&self, false, true));
    smooth(&self, true, pass(&self, true, true));
    for (size_t i = 0; i < count; i++)
        join_passes(&self, i);
    qest_curve_fit(count, self.points);
    for (size_t i = 0; i < count; i++)
        join_curve(&self, i);
    return true;
}
