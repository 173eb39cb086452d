/* Brackets the mode, then lays Gauss-Legendre panels outwards from it until the function has died away. */
#include "engine/estimate/grid/line.h"

#include <math.h>

#define PANEL 2.5      /* a panel's width, in deviations of the narrowest feature under it */
#define EDGE_REACH 5.0 /* widths from an edge at which it no longer shows */
enum { MAX_PROBES = 100, MAX_PANELS = 100, EVEN_PANELS = 8 };

typedef struct {
    size_t count;
    double depth; /* nats below the mode at which to stop */
    double nodes[8], weights[8];
} rule;

static const rule rough = {4,
                           8,
                           {-0.8611363115940526, -0.3399810435848563, 0.3399810435848563, 0.8611363115940526},
                           {0.3478548451374538, 0.6521451548625461, 0.6521451548625461, 0.3478548451374538}};
static const rule fine = {8,
                          16,
                          {-0.9602898564975363, -0.7966664774136267, -0.5255324099163290, -0.1834346424956498,
                           0.1834346424956498, 0.5255324099163290, 0.7966664774136267, 0.9602898564975363},
                          {0.1012285362903763, 0.2223810344533745, 0.3137066458778873, 0.3626837833783620,
                           0.3626837833783620, 0.3137066458778873, 0.2223810344533745, 0.1012285362903763}};

typedef struct {
    double place, height;
} probe;

/* Two probes either side of a higher one. */
typedef struct {
    probe top, sides[2];
} bracket;

static probe probe_at(const qest_integrand *line, double place)
{
    double carried[2];
    return (probe){place, line->height(line->context, place, carried)};
}

static bracket bracket_around(const qest_integrand *line, double place, double reach)
{
    return (bracket){probe_at(line, place), {probe_at(line, place - reach), probe_at(line, place + reach)}};
}

static double fall(const bracket *found, size_t side)
{
    return found->top.height - found->sides[side].height;
}

/* Moves one side to this multiple of its distance from the top, which it replaces if it proves higher. */
static void move_side(const qest_integrand *line, bracket *found, size_t side, double factor)
{
    probe next = probe_at(line, found->top.place + factor * (found->sides[side].place - found->top.place));
    if (factor < 1 && next.height > found->top.height) {
        found->sides[!side] = found->top;
        found->top = next;
    } else {
        found->sides[side] = next;
    }
}

static bracket find_mode(const qest_integrand *line)
{
    bracket found = bracket_around(line, 0, 1);
    double bend = fall(&found, 0) + fall(&found, 1), rise = 0.5 * (fall(&found, 0) - fall(&found, 1));
    if (bend > 0.5 && (bend > 4 || fabs(rise) > 0.4 * bend))
        found = bracket_around(line, rise / bend, 1 / sqrt(bend));
    for (int i = 0; i < MAX_PROBES; i++) {
        size_t side = fall(&found, 1) < fall(&found, 0);
        if (!(fall(&found, side) < 0.02))
            break;
        if (fall(&found, side) < 0) {
            found.sides[!side] = found.top;
            found.top = found.sides[side];
            found.sides[side] = probe_at(line, 3 * found.top.place - 2 * found.sides[!side].place);
        } else {
            move_side(line, &found, side, 3);
        }
    }
    for (int i = 0; i < MAX_PROBES; i++) {
        size_t side = fall(&found, 1) > fall(&found, 0);
        if (!(fall(&found, side) > 4))
            break;
        move_side(line, &found, side, 0.5);
    }
    return found;
}

/* Shortens a panel so that it stops before a sharp edge, or crosses it in small steps. */
static double fit_panel(const qest_integrand *line, double start, double direction, double width)
{
    for (size_t k = 0; k < line->edge_count; k++) {
        double sharp = line->edges[k].width, ahead = direction * (line->edges[k].place - start);
        if (PANEL * sharp < width && ahead > -0.99 * EDGE_REACH * sharp) {
            double clear = ahead - EDGE_REACH * sharp, most = clear > PANEL * sharp ? clear : PANEL * sharp;
            width = most < width ? most : width;
        }
    }
    return width;
}

/* Sums, with t taken from the top and heights from `level`. */
typedef struct {
    double level, mass, first, second, carried[2], cross;
} tally;

static void tally_add(tally *sums, double offset, double height, double weight, const double *carried)
{
    if (height > sums->level + 30) {
        double shrink = exp(sums->level - height);
        *sums = (tally){height,
                        sums->mass * shrink,
                        sums->first * shrink,
                        sums->second * shrink,
                        {sums->carried[0] * shrink, sums->carried[1] * shrink},
                        sums->cross * shrink};
    }
    if (height < sums->level - 60)
        return;
    weight *= exp(height - sums->level);
    sums->mass += weight;
    sums->first += weight * offset;
    sums->second += weight * offset * offset;
    sums->carried[0] += weight * carried[0];
    sums->carried[1] += weight * carried[1];
    sums->cross += weight * offset * carried[0];
}

static void sweep(const qest_integrand *line, const bracket *found, size_t side, tally *sums)
{
    const rule *panel = line->precise ? &fine : &rough;
    double direction = side ? 1 : -1, covered = 0, last = found->top.height, drop = fall(found, side);
    double width =
        PANEL * fabs(found->sides[side].place - found->top.place) / (drop > 0.125 ? sqrt(2 * drop) : 0.5);
    for (int i = 0; i < MAX_PANELS; i++) {
        if (width > PANEL && i < EVEN_PANELS && last > sums->level - 2)
            width = PANEL;
        double half = 0.5 * fit_panel(line, found->top.place + direction * covered, direction, width);
        double before = last;
        for (size_t k = 0; k < panel->count; k++) {
            double offset = direction * (covered + half * (1 + panel->nodes[k])), carried[2] = {0, 0};
            last = line->height(line->context, found->top.place + offset, carried);
            tally_add(sums, offset, last, half * panel->weights[k], carried);
        }
        covered += 2 * half;
        if (!(last > sums->level - panel->depth))
            break;
        width *= 2 * half < width ? 1 : before - last < 1 ? 2 : 1.4;
    }
}

qest_line_moments qest_line_integrate(const qest_integrand *line)
{
    bracket found = find_mode(line);
    tally sums = {.level = found.top.height};
    sweep(line, &found, 0, &sums);
    sweep(line, &found, 1, &sums);
    /* Narrower than rounding can resolve. */
    if (sums.mass == 0)
        return (qest_line_moments){.log_mass = found.top.height, .mean = found.top.place};
    double inverse = 1 / sums.mass, offset = sums.first * inverse, carried = sums.carried[0] * inverse;
    return (qest_line_moments){sums.level + log(sums.mass),
                               found.top.place + offset,
                               sums.second * inverse - offset * offset,
                               {carried, sums.carried[1] * inverse},
                               sums.cross * inverse - offset * carried};
}
