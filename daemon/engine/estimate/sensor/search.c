/* Lattices are proposed in three ways: from the common divisors of the printed numbers, from a list of usual
 * conversions, and by fitting a line to the levels. The one with the most evidence wins. */
#include "engine/estimate/sensor/search.h"

#include "engine/estimate/sensor/spacing.h"

/* A step must be this many times its rival. Anything closer gains little, and fits almost any levels. */
#define LEAST_GAIN 1.3

/* In printed units. A line with a finer step skips so few numbers that chance would often bear it out. */
#define FINEST_LINE 1.6

/* A step under this share of the least distance between levels tells nothing: the readings are as good as
 * exact. It takes a few levels to say so. */
#define NEGLIGIBLE_STEP 1e-5
enum { LEVELS_FOR_EXACT = 3 };

/* In steps. Arithmetic in single precision, such as taking 273.15 away, may move a level this far. */
#define ARITHMETIC_SLACK (1.0 / 256)

/* In steps. A curved calibration, such as a thermistor's, bends a dozen levels this far from a line. */
#define CURVE_SLACK (1.0 / 16)

/* In printed units. A known level may be a tie that was rounded either way. A fitted line gets less than half
 * a unit, or a step of two units could pass between all the numbers, and hold them all. */
#define CONVERSION_SLACK 0.5001
#define LINE_SLACK 0.499

/* Steps that differ by less than this share are taken for one. */
#define SAME_STEP 0.15

/* The largest whole number below which a double holds them all. */
#define LARGEST_WHOLE 0x1p53

/* Costs, in bits. Most grids pass through 0. A listed conversion is one of about eight that might fit. A line
 * is tried with several steps, and the more slack it has, the more ways it has to fit. */
#define COST_THROUGH_ZERO (-1.0)
#define COST_OF_CONVERSION 3.0
#define COST_OF_LINE 2.5
#define COST_OF_LOOSE_LINE 4.0

/* The two closest levels are taken to be at most this many steps apart. */
enum { MOST_PARTS = 4 };

/* A line is carried over to new levels only if it holds this many. It must have been a line already, or have
 * a step of so many printed units that it is unlikely to hold them by chance. */
enum { LEVELS_TO_CARRY_OVER = 4 };
#define UNITS_TO_CARRY_OVER 8.0

#define FREEZING_F 32.0
#define ZERO_F_IN_C (-160.0 / 9)

/* Steps that are often printed short: Celsius as Fahrenheit, the reverse, and binary fractions. */
static const struct {
    double step, origin;
} conversions[] = {
    {1.8, FREEZING_F},    {0.9, FREEZING_F},      {0.45, FREEZING_F},      {0.18, FREEZING_F},
    {0.1125, FREEZING_F}, {5.0 / 9, ZERO_F_IN_C}, {1.0 / 18, ZERO_F_IN_C}, {1.0 / 4, 0},
    {1.0 / 8, 0},         {1.0 / 16, 0},          {1.0 / 32, 0},           {1.0 / 64, 0},
};

typedef struct {
    const qest_recent *recent;
    size_t count;
    double unit;   /* of the last printed digit, or 0 */
    double rival;  /* the step to beat */
    double finest; /* no finer step is proposed */
    double margin; /* of the best proposal so far, in bits */
    qest_finding best;
} search;

static void propose(search *state, qest_proposal proposal)
{
    if (proposal.lattice.step < state->finest || !qest_lattice_sound(&proposal.lattice))
        return;
    proposal.rival = state->rival;
    qest_support support = qest_lattice_weigh(&proposal, state->recent);
    /* Plainer lattices are proposed first, and one that is much the same must account for more levels. */
    double step = state->best.lattice.step;
    if (fabs(proposal.lattice.step - step) < SAME_STEP * step && support.covered <= state->best.covered)
        return;
    if (support.margin >= 0 && support.margin > state->margin) {
        state->margin = support.margin;
        state->best = (qest_finding){proposal.lattice, support.covered};
    }
}

static uint64_t common_divisor(uint64_t first, uint64_t second)
{
    while (second) {
        uint64_t remainder = first % second;
        first = second;
        second = remainder;
    }
    return first;
}

/* Whether a positive number has at most two significant digits. */
static bool is_round(uint64_t number)
{
    while (number % 10 == 0)
        number /= 10;
    return number < 100;
}

/* Proposes the greatest common divisor of the differences among the newest two levels, three, and so on. */
static void try_divisors(search *state)
{
    const double *levels = state->recent->levels;
    double unit = state->unit, newest = rint(levels[0] / unit);
    uint64_t divisor = 0;
    for (size_t i = 1; i < state->count && divisor != 1; i++) {
        double units = fabs(rint(levels[i] / unit) - newest);
        uint64_t next = units < LARGEST_WHOLE ? common_divisor((uint64_t)units, divisor) : divisor;
        if (next == divisor)
            continue;
        divisor = next;
        double multiple = (double)divisor, offset = newest - rint(newest / multiple) * multiple;
        qest_lattice lattice = {qest_digits_round(multiple * unit, unit),
                                qest_digits_round(offset * unit, unit), 0};
        propose(state, (qest_proposal){.lattice = lattice,
                                       .cost = offset == 0 ? COST_THROUGH_ZERO : 0,
                                       .fitted = 1,
                                       .anchored = offset == 0,
                                       .round = is_round(divisor)});
    }
}

static void try_conversions(search *state)
{
    for (size_t i = 0; i < sizeof conversions / sizeof *conversions; i++) {
        qest_lattice lattice = {conversions[i].step, conversions[i].origin, CONVERSION_SLACK * state->unit};
        /* Among fine steps, one or another fits levels that are far apart by chance. */
        if (lattice.step >= LEAST_GAIN * state->unit && state->unit > ARITHMETIC_SLACK * lattice.step)
            propose(state,
                    (qest_proposal){
                        .lattice = lattice, .cost = COST_OF_CONVERSION, .anchored = true, .round = true});
    }
}

static bool fit_line(const search *state, const qest_ranking *ranking, double step, double share,
                     qest_spacing *line)
{
    double finest = qest_most(state->finest, FINEST_LINE * state->unit);
    return step >= finest &&
           qest_spacing_fit(ranking, step, qest_most(LINE_SLACK * state->unit, share * step), line) &&
           line->lattice.step >= finest;
}

/* The slack is a `share` of the step, or that of printing if it is more. */
static void try_line(search *state, const qest_ranking *ranking, double step, double share)
{
    qest_spacing line;
    if (!fit_line(state, ranking, step, share, &line))
        return;
    /* The further apart the levels, the more steps there are that the search could have found. */
    double cost = qest_odds_bits(qest_most(1, line.span / (double)line.held));
    bool loose = line.lattice.slack > ARITHMETIC_SLACK * step;
    propose(state, (qest_proposal){.lattice = line.lattice,
                                   .cost = cost + (loose ? COST_OF_LOOSE_LINE : COST_OF_LINE),
                                   .fitted = loose ? 2 : 1});
}

/* Fits lines to the newest `count` levels. */
static void try_lines(search *state, size_t count)
{
    double closest = qest_spacing_closest(state->recent->levels, count);
    if (closest + state->unit < state->finest || closest > QEST_COARSEST_STEP)
        return;
    qest_ranking ranking = qest_spacing_rank(state->recent->levels, count);
    for (int parts = 1; parts <= MOST_PARTS; parts++)
        try_line(state, &ranking, closest / parts, ARITHMETIC_SLACK);
    /* Printing may have brought the closest two a whole unit nearer than their step. */
    if (closest < MOST_PARTS * state->unit)
        try_line(state, &ranking, closest + 0.75 * state->unit, ARITHMETIC_SLACK);
    if (CURVE_SLACK * closest > LINE_SLACK * state->unit)
        try_line(state, &ranking, closest, CURVE_SLACK);
}

/* A grid that was fitted to a few levels misses others that are far from them. If much the same grid holds
 * those too, it needs no new evidence. */
static bool carry_over(search *state, const qest_lattice *old, double share)
{
    if (old->step == 0 || (old->slack == 0 && old->step < UNITS_TO_CARRY_OVER * state->unit))
        return false;
    qest_ranking ranking = qest_spacing_rank(state->recent->levels, state->count);
    qest_spacing line;
    double level;
    if (!fit_line(state, &ranking, old->step, share, &line) || line.held < LEVELS_TO_CARRY_OVER ||
        line.nearest_miss < QEST_GLITCH_DISTANCE ||
        fabs(line.lattice.step - old->step) > SAME_STEP * old->step || !qest_lattice_sound(&line.lattice) ||
        !qest_lattice_holds(&line.lattice, state->recent->levels[0], &level))
        return false;
    state->best = (qest_finding){line.lattice, state->count};
    return true;
}

static search begin(const qest_recent *recent)
{
    search state = {.recent = recent, .count = qest_recent_count(recent), .margin = -INFINITY};
    state.unit = qest_digits_unit(recent->levels, state.count);
    state.finest = QEST_FINEST_STEP;
    if (state.count >= LEVELS_FOR_EXACT)
        state.finest += NEGLIGIBLE_STEP * qest_spacing_closest(recent->levels, state.count);
    return state;
}

static qest_finding run(search *state, double rival)
{
    state->rival = rival;
    state->finest = qest_most(state->finest, LEAST_GAIN * rival);
    if (state->unit > 0) {
        try_divisors(state);
        try_conversions(state);
    }
    /* The older levels may be from before a change of resolution. */
    for (size_t count = state->count; count >= 2; count = 2 * count / 3)
        try_lines(state, count);
    return state->best;
}

qest_finding qest_search_coarser(const qest_recent *recent, double step)
{
    search state = begin(recent);
    return run(&state, step);
}

static bool ends_in_five(double level, double unit)
{
    double units = rint(level / unit);
    return units == 5 * rint(units / 5);
}

qest_finding qest_search_afresh(const qest_recent *recent, const qest_lattice *old)
{
    search state = begin(recent);
    /* Zeros before the decimal point are no evidence: 1000 is as likely counted in ones as in thousands. */
    double shown = qest_least(state.unit, 1);
    /* A lone level that ends in 5 is five times as likely on a grid of halves as on one of tenths. */
    if (state.count == 1 && shown > 0 && shown < 1 && ends_in_five(recent->levels[0], shown))
        shown = qest_digits_round(5 * shown, shown);
    state.best.lattice.step = shown >= state.finest ? shown : 0;
    run(&state, state.best.lattice.step);
    bool explained =
        state.best.covered == state.count && state.best.lattice.step > (1 - SAME_STEP) * old->step;
    if (!explained && !carry_over(&state, old, ARITHMETIC_SLACK) && old->slack > 0)
        carry_over(&state, old, CURVE_SLACK);
    return state.best;
}
