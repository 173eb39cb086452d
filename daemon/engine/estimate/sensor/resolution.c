#include "engine/estimate/sensor/resolution.h"

#include "engine/estimate/sensor/search.h"

/* A reading is near another within this many strides: about 2.4 deviations of the signal's moves. The stride
 * is never taken as less than a quarter step, so two steps are always near. */
#define NEAR_STRIDES 8.0
#define LEAST_STRIDE 0.25

/* With no grid, the stride is at least this share of the reading, so that it soon recovers from a rest. */
#define LEAST_EXACT_STRIDE 1e-6

/* These balance when a quarter of the moves are shorter than the stride, so up to three quarters of the
 * readings may be glitches without stretching it. */
#define STRIDE_GROWTH 1.25
#define STRIDE_DECAY 0.5

/* What a reading adds to the misfit, or takes from it. A grid falls when the misfit exceeds the trust in it:
 * a trusted one after three new readings near the signal, or when the signal returns to its last such
 * reading; never for a sentinel, however long it lasts. */
enum {
    RETURNING_MISFIT = QEST_FULL_TRUST + 1,
    NEAR_MISFIT = 4,
    REPEATED_MISFIT = 2,
    FAR_MISFIT = 1,
    MISFIT_FORGIVEN = 2
};

/* The trust that the digits get at most, and that a rest can bring. One near reading overturns it. */
enum { TRUST_IN_DIGITS = NEAR_MISFIT - 1 };

/* In repeats. A rest counts as a visit each time that its length doubles, from 2 to 128. */
enum { LONGEST_REST = 129 };

/* A move after fewer repeats than the first is flicker. It takes so many calm moves to make up for one. */
enum { BRIEF_REST = 3, FLICKER_WEIGHT = 4, MOST_FLICKER = 32 };

/* A move of over this share of the reading and this many steps looks like a switch. To come back by such a
 * move, or to rest after it, says nothing of the grid. */
#define SWITCH_SHARE 0.125
#define SWITCH_STEPS 16.0

/* A move continues a ramp if it is within this many steps of the last, plus this share of itself. The levels
 * of a ramp are evenly spaced on any grid, so they are no evidence. */
#define RAMP_STEPS 2.5
#define RAMP_SHARE 0.01

/* In steps. Different readings that are closer than the first cannot both be on the grid. A move that is
 * shorter than the second is a single step. */
#define SAME_CELL 0.25
#define SINGLE_STEP 1.5

/* In readings. A search is slow, so in the long run there is at most one in this many. */
enum { SEARCH_DEBT = 512 };

/* In searches: how far the debt may run, for each doubt and while there are few levels. A stream spends what
 * its usual doubt allows, and so has more in hand for the day when it starts to act unusually. */
enum { CREDIT_PER_DOUBT = 4, CREDIT_AT_FIRST = 32 };

/* In visits. After the first count, further ones to the same levels add no evidence. They are then searched
 * only when the doubt reaches the second, which sets it back. */
enum { LASTING_DOUBT = 24, MOST_DOUBT = 64 };
enum { MOST_DEBT = (MOST_DOUBT * CREDIT_PER_DOUBT + 1) * SEARCH_DEBT };

typedef enum { NO_VISIT, RETURN_VISIT, FIRST_VISIT } visit;

/* How a reading came. */
typedef struct {
    double reach; /* the distance within which it is near another */
    bool ramp;    /* by much the same move as the last */
    bool rested;  /* after a repeat */
} arrival;

static bool is_rest_mark(uint64_t rest)
{
    return rest > 1 && !(rest & (rest - 1));
}

static void adopt(qest_resolution *resolution, qest_finding found)
{
    resolution->grid = found.lattice;
    resolution->misfit = 0;
    resolution->doubt = 0;
    resolution->trust = found.covered < QEST_FULL_TRUST ? found.covered : QEST_FULL_TRUST;
    if (found.covered > 0)
        qest_recent_keep(&resolution->recent, found.covered);
}

static void start_again(qest_resolution *resolution)
{
    qest_finding found = qest_search_afresh(&resolution->recent, &resolution->grid);
    adopt(resolution, found);
    if (found.covered == 0) {
        size_t changes = qest_recent_count(&resolution->recent) - 1;
        resolution->trust = changes < TRUST_IN_DIGITS ? changes : TRUST_IN_DIGITS;
    }
}

/* The distance between the two newest levels, or 0 if there is only one. */
static double last_leg(const qest_recent *recent)
{
    return qest_recent_count(recent) > 1 ? fabs(recent->levels[0] - recent->levels[1]) : 0;
}

static bool came_by_switch(const qest_resolution *resolution)
{
    const double *levels = resolution->recent.levels;
    double leg = last_leg(&resolution->recent);
    return leg > SWITCH_STEPS * resolution->grid.step &&
           leg > SWITCH_SHARE * qest_most(fabs(levels[0]), fabs(levels[1]));
}

/* Updates the doubt, and returns how many searches the debt may run to. A coarser grid is likely when the
 * signal keeps to a few levels, and never moves by a single step. */
static uint64_t follow_doubt(qest_resolution *resolution, visit kind)
{
    if (last_leg(&resolution->recent) <= SINGLE_STEP * resolution->grid.step) {
        resolution->doubt = 0;
        return 0;
    }
    uint64_t doubt = resolution->doubt;
    if (kind == FIRST_VISIT)
        doubt = (doubt < LASTING_DOUBT ? doubt : LASTING_DOUBT) / 2;
    resolution->doubt = ++doubt < MOST_DOUBT ? doubt : LASTING_DOUBT;
    if (doubt > LASTING_DOUBT)
        return doubt < MOST_DOUBT ? 0 : CREDIT_AT_FIRST;
    bool young = qest_recent_count(&resolution->recent) < QEST_RECENT_LEVELS;
    return doubt * CREDIT_PER_DOUBT + (young ? CREDIT_AT_FIRST : 0);
}

static void seek_coarser_grid(qest_resolution *resolution, visit kind)
{
    if (resolution->debt >= follow_doubt(resolution, kind) * SEARCH_DEBT)
        return;
    resolution->debt += SEARCH_DEBT;
    qest_finding found = qest_search_coarser(&resolution->recent, resolution->grid.step);
    if (found.covered > 0)
        adopt(resolution, found);
}

/* Returns the distance within which a reading is near another, as it was before this one. */
static double follow_stride(qest_resolution *resolution, double reading)
{
    double newest = resolution->recent.levels[0], distance = fabs(reading - newest);
    double least = resolution->grid.step > 0 ? LEAST_STRIDE * resolution->grid.step
                                             : LEAST_EXACT_STRIDE * fabs(newest) + QEST_FINEST_STEP;
    double stride = qest_most(resolution->stride, least);
    if (resolution->stride == 0 && resolution->rest == 0)
        stride = qest_most(stride, distance / NEAR_STRIDES);
    /* A sentinel that comes again and again must not stretch the stride until it seems near. */
    static const double factors[] = {STRIDE_DECAY, STRIDE_GROWTH, 1};
    size_t beyond = distance > stride;
    resolution->stride = stride * factors[beyond + (beyond & (reading == resolution->stranger))];
    return NEAR_STRIDES * stride;
}

/* Makes a reading the newest level, and counts it as a visit if it is evidence. */
static inline visit admit(qest_resolution *resolution, double reading, bool ramp)
{
    bool is_new = false;
    if (reading != resolution->recent.levels[0]) {
        is_new = qest_recent_put(&resolution->recent, reading);
        /* Only now can it be told whether the first level's rest ended in a switch. */
        if (is_new && qest_recent_count(&resolution->recent) == 2 && came_by_switch(resolution))
            qest_recent_discount(&resolution->recent, 1);
        if (ramp)
            return NO_VISIT;
    } else if (!is_rest_mark(resolution->rest)) {
        return NO_VISIT;
    }
    if (!is_new && came_by_switch(resolution))
        return NO_VISIT;
    qest_recent_visit(&resolution->recent);
    return is_new ? FIRST_VISIT : RETURN_VISIT;
}

/* Whether a far reading and the one before it are as far apart as the two newest levels. If that is a small
 * share of their size, all four may be cells of a grid that is much coarser than the present one. */
static bool neighbours_stranger(const qest_resolution *resolution, double reading)
{
    double apart = fabs(reading - resolution->stranger);
    return apart == fabs(resolution->move) && apart < SWITCH_SHARE * fabs(reading) &&
           fabs(apart - last_leg(&resolution->recent)) < SAME_CELL * resolution->grid.step;
}

static void take_on_grid(qest_resolution *resolution, double reading, arrival came)
{
    resolution->misfit -= resolution->misfit < MISFIT_FORGIVEN ? resolution->misfit : MISFIT_FORGIVEN;
    bool moved = reading != resolution->recent.levels[0];
    /* A far reading may be a glitch, and is kept from the levels until another bears it out. */
    if (fabs(reading - resolution->recent.levels[0]) > came.reach &&
        fabs(reading - resolution->stranger) > came.reach) {
        if (!neighbours_stranger(resolution, reading)) {
            resolution->stranger = reading;
            return;
        }
        admit(resolution, resolution->stranger, false);
    }
    visit kind = admit(resolution, reading, came.ramp);
    if (kind == NO_VISIT)
        return;
    if (moved)
        resolution->trust += resolution->trust < QEST_FULL_TRUST;
    else
        resolution->trust += resolution->trust < TRUST_IN_DIGITS && reading != 0;
    seek_coarser_grid(resolution, kind);
}

static void take_off_grid(qest_resolution *resolution, double reading, arrival came)
{
    bool again = reading == resolution->stranger;
    bool near = fabs(reading - resolution->recent.levels[0]) <= came.reach ||
                (!again && fabs(reading - resolution->stranger) <= came.reach && resolution->misfit > 0);
    if (near) {
        bool back = qest_recent_count(&resolution->recent) > 1 && reading == resolution->recent.levels[1];
        resolution->misfit += back ? RETURNING_MISFIT : resolution->rest > 0 ? REPEATED_MISFIT : NEAR_MISFIT;
    } else {
        /* Glitches do not rest on one value off the grid, and then go to another. */
        bool hops = came.rested && resolution->misfit > 0;
        resolution->misfit += again ? 0 : hops ? NEAR_MISFIT : FAR_MISFIT;
        resolution->stranger = reading;
    }
    bool fallen = resolution->misfit > resolution->trust;
    if (near || fallen)
        admit(resolution, reading, came.ramp);
    if (fallen)
        start_again(resolution);
}

static void follow_rest(qest_resolution *resolution, bool moved)
{
    if (!moved) {
        resolution->rest += resolution->rest < LONGEST_REST;
        return;
    }
    uint32_t flicker = resolution->flicker;
    flicker = resolution->rest < BRIEF_REST ? flicker + FLICKER_WEIGHT : flicker - (flicker > 0);
    resolution->flicker = flicker < MOST_FLICKER ? flicker : MOST_FLICKER;
    resolution->rest = 0;
}

static void take_first(qest_resolution *resolution, double reading)
{
    qest_recent_put(&resolution->recent, reading);
    qest_recent_visit(&resolution->recent);
    resolution->stranger = reading;
    start_again(resolution);
}

static double take_news(qest_resolution *resolution, double reading, arrival came)
{
    double step = resolution->grid.step, origin = resolution->grid.origin, level;
    double distance = fabs(reading - resolution->recent.levels[0]);
    bool crowded = distance < SAME_CELL * step && distance > QEST_SINGLE_ERROR * fabs(reading);
    if (qest_lattice_holds(&resolution->grid, reading, &level) && !crowded)
        take_on_grid(resolution, reading, came);
    else
        take_off_grid(resolution, reading, came);
    bool same_grid = resolution->grid.step == step && resolution->grid.origin == origin;
    return same_grid ? level : qest_lattice_snap(&resolution->grid, reading);
}

double qest_resolution_take(qest_resolution *resolution, double last, double reading)
{
    if (qest_recent_count(&resolution->recent) == 0) {
        take_first(resolution, reading);
        return qest_lattice_snap(&resolution->grid, reading);
    }
    double move = reading - last, last_move = resolution->move;
    resolution->move = move;
    follow_rest(resolution, move != 0);
    resolution->debt -= resolution->debt > 0;
    double reach = follow_stride(resolution, reading);
    /* The usual reading of a quiet sensor: the newest level again, and nothing in dispute. */
    if (reading == resolution->recent.levels[0] && resolution->misfit == 0 && !is_rest_mark(resolution->rest))
        return qest_lattice_snap(&resolution->grid, reading);
    double allowed = RAMP_STEPS * resolution->grid.step + RAMP_SHARE * fabs(move);
    /* The sign of a move is a toss of a coin, so both tests are made, to save a branch. */
    bool ramp = (move * last_move > 0) & (fabs(move - last_move) <= allowed);
    return take_news(resolution, reading, (arrival){reach, ramp, last_move == 0});
}

static bool is_bit(double level)
{
    return level == 0 || level == 1;
}

bool qest_resolution_on_off(const qest_resolution *resolution)
{
    const double *levels = resolution->recent.levels;
    size_t count = qest_recent_count(&resolution->recent);
    return resolution->flicker == 0 && (count == 1 || count == 2) && is_bit(levels[0]) &&
           is_bit(levels[count - 1]);
}

bool qest_resolution_sound(const qest_resolution *resolution)
{
    return qest_lattice_sound(&resolution->grid) && qest_recent_sound(&resolution->recent) &&
           fabs(resolution->move) <= 2 * QEST_LARGEST_VALUE && resolution->stride >= 0 &&
           resolution->stride <= 2 * STRIDE_GROWTH * QEST_LARGEST_VALUE &&
           fabs(resolution->stranger) <= QEST_LARGEST_VALUE && resolution->rest <= LONGEST_REST &&
           resolution->flicker <= MOST_FLICKER && resolution->trust <= QEST_FULL_TRUST &&
           resolution->misfit <= QEST_FULL_TRUST && resolution->doubt <= MOST_DOUBT &&
           resolution->debt <= MOST_DEBT;
}
