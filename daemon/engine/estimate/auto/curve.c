#include "engine/estimate/auto/curve.h"

#include "engine/estimate/numbers.h"
#include "engine/estimate/truncated.h"

#include <math.h>

enum {
    SWEEPS = 10, /* each back and forth */
    SETTLING = 2 /* sweeps at either end that leave the walk and push alone */
};

static const double SITE_GAIN = 0.5; /* the share of its change that a site takes; more can oscillate */
static const double DAMPING = 0.001; /* the share of the rate that is lost in a pace */

/* The variances of a value and a rate that are not known, in units and paces: at first, or after a jump. */
static const double UNKNOWN_VALUE = 1e6, UNKNOWN_RATE = 100, JUMP_RATE = 0.1;

/* The walk and push are learned over this many degrees of freedom either way, so over few readings where the
 * curve is busy. Their present values count as PRIOR_FREEDOM. */
static const double WINDOW_FREEDOM = 1.5, PRIOR_FREEDOM = 1;

/* From the point before to this one: x += carry v, v *= decay, and then `added`. */
typedef struct {
    double carry, decay;
    qest_gaussian_pair added;
} transition;

/* The forms are those of the bank's prediction. */
static inline transition transition_to(const qest_curve_point *point)
{
    double gap = point->gap, h = DAMPING * gap / point->pace, push = point->push;
    double decay = 1 / (1 + h * (1 + 0.5 * h)), carry = gap * (1 + 0.5 * h) * decay;
    qest_gaussian_pair added = {push * gap * gap * gap / (3 + h * (2.25 + h)) + point->walk * gap,
                                0.5 * push * carry * carry, 0.5 * push * carry * (1 + decay),
                                point[-1].guess - point->guess, 0};
    if (point->jump) {
        added.x = 0;
        added.xx += UNKNOWN_VALUE * qest_square(point->unit);
        added.vv += JUMP_RATE * qest_square(point->unit / point->pace);
    }
    return (transition){carry, decay, added};
}

/* The log of a likelihood's mean under a state: its curvature (negated) and slope in the state's mean.
 * Neither covariance nor precision is inverted, so both may be singular. */
static inline qest_gaussian_pair slopes(const qest_gaussian_pair *state, const qest_gaussian_pair *like)
{
    double a = 1 + like->xx * state->xx + like->xv * state->xv,
           b = like->xx * state->xv + like->xv * state->vv;
    double c = like->xv * state->xx + like->vv * state->xv,
           d = 1 + like->xv * state->xv + like->vv * state->vv;
    double inverse = 1 / (a * d - b * c);
    a *= inverse, b *= inverse, c *= inverse, d *= inverse;
    double x = like->x - like->xx * state->x - like->xv * state->v;
    double v = like->v - like->xv * state->x - like->vv * state->v;
    return (qest_gaussian_pair){d * like->xx - b * like->xv, d * like->xv - b * like->vv,
                                a * like->vv - c * like->xv, d * x - b * v, a * v - c * x};
}

/* A state, given a likelihood. */
static inline qest_gaussian_pair combine(const qest_gaussian_pair *state, const qest_gaussian_pair *like)
{
    double xx = state->xx, xv = state->xv, vv = state->vv;
    double a = 1 + like->xx * xx + like->xv * xv, b = like->xx * xv + like->xv * vv;
    double c = like->xv * xx + like->vv * xv, d = 1 + like->xv * xv + like->vv * vv;
    double inverse = 1 / (a * d - b * c);
    a *= inverse, b *= inverse, c *= inverse, d *= inverse;
    qest_gaussian_pair given = {xx * d - xv * c, xv * a - xx * b, vv * a - xv * b, state->x, state->v};
    double x = like->x - like->xx * state->x - like->xv * state->v;
    double v = like->v - like->xv * state->x - like->vv * state->v;
    given.x += given.xx * x + given.xv * v;
    given.v += given.xv * x + given.vv * v;
    return given;
}

/* The likelihood of a point's reading and those after it. */
static inline qest_gaussian_pair from_here_on(const qest_curve_point *point)
{
    qest_gaussian_pair like = point->later;
    like.xx += point->precision;
    like.x += point->shift;
    return like;
}

static void refit_site(qest_curve_point *point)
{
    if (point->absent || point->low == point->high)
        return;
    qest_gaussian_pair cavity = combine(&point->state, &point->later);
    if (!(cavity.xx >= 0 && isfinite(cavity.xx + cavity.x)))
        return;
    double deviation = sqrt(cavity.xx + point->noise), inverse = 1 / deviation;
    qest_moments cut =
        qest_truncated_moments((point->low - cavity.x) * inverse, (point->high - cavity.x) * inverse);
    double scale = 1 / (point->noise + cavity.xx * cut.variance), precision = (1 - cut.variance) * scale;
    point->precision += SITE_GAIN * (precision - point->precision);
    point->shift += SITE_GAIN * (precision * cavity.x + cut.mean * deviation * scale - point->shift);
}

static void sweep_back(size_t count, qest_curve_point *points, bool refit)
{
    points[count - 1].later = (qest_gaussian_pair){0};
    for (qest_curve_point *point = points + count - 1; point > points; point--) {
        if (refit)
            refit_site(point);
        transition step = transition_to(point);
        qest_gaussian_pair like = from_here_on(point), s = slopes(&step.added, &like);
        double carry = step.carry, decay = step.decay, xv = carry * s.xx + decay * s.xv;
        point[-1].later = (qest_gaussian_pair){s.xx, xv, carry * xv + decay * (carry * s.xv + decay * s.vv),
                                               s.x, carry * s.x + decay * s.v};
    }
}

/* For a variance Q, the curve uses r' Q r where tr(N Q) is due, with r the slope and N the curvature. */
static void measure_use(qest_curve_point *point, const transition *step)
{
    qest_gaussian_pair like = from_here_on(point), s = slopes(&point->state, &like);
    double walk = point->walk * point->gap, xx = step->added.xx - walk, xv = step->added.xv,
           vv = step->added.vv;
    point->seen[0] = s.x * walk * s.x;
    point->due[0] = qest_most(s.xx * walk, 0);
    point->seen[1] = qest_most(s.x * xx * s.x + 2 * s.x * xv * s.v + s.v * vv * s.v, 0);
    point->due[1] = qest_most(s.xx * xx + 2 * s.xv * xv + s.vv * vv, 0);
}

static void sweep_forth(size_t count, qest_curve_point *points, bool measure)
{
    double unit = points->unit * points->unit;
    qest_gaussian_pair s = {.xx = UNKNOWN_VALUE * unit,
                            .vv = UNKNOWN_RATE * unit / qest_square(points->pace)};
    for (qest_curve_point *point = points; point < points + count; point++) {
        transition step = point > points ? transition_to(point) : (transition){.decay = 1};
        double carry = step.carry, decay = step.decay, moved = s.xv + carry * s.vv;
        s = (qest_gaussian_pair){s.xx + carry * (s.xv + moved) + step.added.xx, decay * moved + step.added.xv,
                                 decay * decay * s.vv + step.added.vv, s.x + carry * s.v + step.added.x,
                                 decay * s.v};
        point->state = s;
        refit_site(point);
        point->seen[0] = point->seen[1] = point->due[0] = point->due[1] = 0;
        if (measure && point > points && !point->jump)
            measure_use(point, &step);
        double kept = 1 / (1 + point->precision * s.xx),
               error = (point->shift - point->precision * s.x) * kept;
        s = (qest_gaussian_pair){s.xx * kept, s.xv * kept,
                                 qest_most(s.vv - s.xv * (s.xv * point->precision * kept), 0),
                                 s.x + s.xx * error, s.v + s.xv * error};
    }
}

/* MacKay's rule: each variance is multiplied by the use seen over the use due, both summed nearby. The sums
 * over earlier points are kept in `later`, which the next sweep sets afresh. */
static void relearn(size_t count, qest_curve_point *points)
{
    qest_gaussian_pair sums = {0};
    for (qest_curve_point *point = points; point < points + count; point++) {
        double kept = WINDOW_FREEDOM / (WINDOW_FREEDOM + point->due[0] + point->due[1]);
        point->later = sums;
        sums = (qest_gaussian_pair){.x = (sums.x + point->seen[0]) * kept,
                                    .xx = (sums.xx + point->due[0]) * kept,
                                    .v = (sums.v + point->seen[1]) * kept,
                                    .vv = (sums.vv + point->due[1]) * kept};
    }
    sums = (qest_gaussian_pair){0};
    for (size_t i = count; i-- > 0;) {
        qest_curve_point *point = points + i;
        const qest_gaussian_pair *earlier = &point->later;
        double kept = WINDOW_FREEDOM / (WINDOW_FREEDOM + point->due[0] + point->due[1]);
        sums = (qest_gaussian_pair){.x = sums.x * kept + point->seen[0],
                                    .xx = sums.xx * kept + point->due[0],
                                    .v = sums.v * kept + point->seen[1],
                                    .vv = sums.vv * kept + point->due[1]};
        point->walk *= (sums.x + earlier->x + PRIOR_FREEDOM) / (sums.xx + earlier->xx + PRIOR_FREEDOM);
        point->push *= (sums.v + earlier->v + PRIOR_FREEDOM) / (sums.vv + earlier->vv + PRIOR_FREEDOM);
    }
}

void qest_curve_fit(size_t count, qest_curve_point *points)
{
    for (qest_curve_point *point = points; point < points + count; point++) {
        double width = point->high - point->low;
        bool plain = !point->absent && isfinite(width);
        point->precision = plain ? 1 / (point->noise + qest_cell_variance(width)) : 0;
        point->shift = plain ? point->precision * 0.5 * (point->low + point->high) : 0;
    }
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        bool learning = sweep >= SETTLING && sweep < SWEEPS - SETTLING;
        sweep_back(count, points, sweep > 0);
        sweep_forth(count, points, learning);
        if (learning)
            relearn(count, points);
    }
    sweep_back(count, points, false);
    for (qest_curve_point *point = points; point < points + count; point++) {
        qest_gaussian_pair like = from_here_on(point);
        point->state = combine(&point->state, &like);
    }
}
