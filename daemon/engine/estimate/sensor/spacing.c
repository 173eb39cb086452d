#include "engine/estimate/sensor/spacing.h"

/* A line is given up when more levels than this miss it. */
enum { MOST_MISSES = 2 };

typedef struct {
    size_t count;
    double levels[QEST_RECENT_LEVELS], places[QEST_RECENT_LEVELS];
    double least, most; /* the steps that keep every level within the slack */
} points;

static double closest_pair(const double *levels, size_t count, double *member)
{
    double least = INFINITY;
    *member = levels[0];
    for (size_t i = 1; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (fabs(levels[i] - levels[j]) < least) {
                least = fabs(levels[i] - levels[j]);
                *member = levels[j];
            }
    return least;
}

double qest_spacing_closest(const double *levels, size_t count)
{
    double member;
    return closest_pair(levels, count, &member);
}

qest_ranking qest_spacing_rank(const double *levels, size_t count)
{
    double centre;
    qest_ranking ranking = {.count = count, .closest = closest_pair(levels, count, &centre)};
    for (size_t i = 0; i < count; i++) {
        size_t at = i;
        for (; at > 0 && fabs(ranking.levels[at - 1] - centre) > fabs(levels[i] - centre); at--)
            ranking.levels[at] = ranking.levels[at - 1];
        ranking.levels[at] = levels[i];
    }
    return ranking;
}

/* Adds a level if some line passes within the slack of it and all the others. That is so if some step suits
 * every pair of them. */
static bool extend(points *fit, double level, double place, double slack)
{
    double least = fit->least, most = fit->most;
    for (size_t i = 0; i < fit->count; i++) {
        double steps = fabs(place - fit->places[i]), distance = fabs(level - fit->levels[i]);
        if (steps == 0)
            return false;
        least = qest_most(least, (distance - 2 * slack) / steps);
        most = qest_least(most, (distance + 2 * slack) / steps);
        if (least > most)
            return false;
    }
    fit->least = least;
    fit->most = most;
    fit->levels[fit->count] = level;
    fit->places[fit->count++] = place;
    return true;
}

/* Puts the line midway between the levels that lie furthest above and below it. */
static bool finish(const points *fit, double slack, qest_spacing *line)
{
    double step = (fit->least + fit->most) / 2, below = 0, above = 0;
    bool any_odd = false;
    for (size_t i = 1; i < fit->count; i++) {
        double residual = fit->levels[i] - fit->levels[0] - fit->places[i] * step;
        below = qest_least(below, residual);
        above = qest_most(above, residual);
        line->span = qest_most(line->span, fabs(fit->places[i]));
        any_odd |= fit->places[i] != 2 * rint(fit->places[i] / 2);
    }
    line->lattice = (qest_lattice){step, fit->levels[0] + (below + above) / 2, slack};
    line->held = fit->count;
    return any_odd;
}

bool qest_spacing_fit(const qest_ranking *ranking, double step, double slack, qest_spacing *line)
{
    points fit = {.count = 1, .levels = {ranking->levels[0]}, .least = step / 2, .most = 2 * step};
    *line = (qest_spacing){.nearest_miss = INFINITY};
    for (size_t i = 1; i < ranking->count; i++) {
        double place = rint((ranking->levels[i] - fit.levels[0]) / step);
        if (!extend(&fit, ranking->levels[i], place, slack)) {
            line->nearest_miss = qest_least(line->nearest_miss, fabs(place));
            if (i + 1 - fit.count > MOST_MISSES)
                return false;
        }
        /* A step that came from earlier levels may be sharper than these can make it, so it stays while it is
         * in the middle half of what they allow. */
        double quarter = (fit.most - fit.least) / 4;
        step = qest_clamp(step, fit.least + quarter, fit.most - quarter);
    }
    return finish(&fit, slack, line);
}
