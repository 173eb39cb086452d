/* If the grid were the rival's, each new level would fall on a lattice m times as coarse once in m times. So
 * it is worth log2 m bits, up to a limit: people choose round numbers, and machines have equal stages. */
#include "engine/estimate/sensor/lattice.h"

/* The most bits that a level is worth, by whether the step is round and the level has a neighbour one step
 * away. Four equal stages then make a grid, and three do not. */
#define ROUND_LEVEL 3.0
#define ROUND_LONE_LEVEL 2.0
#define ODD_LEVEL 6.0
#define ODD_LONE_LEVEL 4.0

/* A signal that rests on neighbouring levels, or goes back and forth, never shows what lies between them. Nor
 * does a switch, so each such visit is worth at most this many bits, and only so many count for each level.
 */
#define REVISIT 1.0
enum { REVISITS_PER_LEVEL = 6 };

/* Such visits count only if this share of the levels have a neighbour. Otherwise the signal is one that
 * jumps, and it may jump by any amount. */
#define CREEPING_SHARE 0.75

/* The bits that are needed. A stream that has shown few levels gets its grid early, as a mistake is soon
 * undone. One that has shown a finer grid gives chance a new try with every reading. */
#define NEEDED_AT_FIRST 8.0
#define NEEDED_WHEN_FULL 11.0
#define NEEDED_FOR_CHANGE 18.0

/* In bits: the price of calling a level a glitch. */
#define GLITCH_COST 5.0
enum { MOST_GLITCHES = 2 };

/* Any two levels lie on a lattice. They are taken for neighbouring cells, and not for two settings, only if
 * their distance is at most this share of their size; or the larger share, on an anchored lattice. */
#define PAIR_SHARE (1.0 / 32)
#define ANCHORED_PAIR_SHARE (1.0 / 8)

/* In steps: how far the map of occupied places reaches on either side of the newest level. */
enum { MAP_REACH = 31 };

typedef struct {
    unsigned levels, visits, glitches;
    uint64_t map; /* a bit for each place near the newest level, set if a level is there */
    double size;  /* of the largest level */
} census;

static unsigned least(unsigned first, unsigned second)
{
    return first < second ? first : second;
}

static unsigned count_neighbours(uint64_t map)
{
    unsigned count = 0;
    for (uint64_t rest = map & (map << 1 | map >> 1); rest; rest &= rest - 1)
        count++;
    return count;
}

static bool pair_is_credible(const qest_proposal *proposal, double size)
{
    double step = proposal->lattice.step;
    if (proposal->anchored && proposal->round && step <= 1)
        return true;
    return step <= (proposal->anchored ? ANCHORED_PAIR_SHARE : PAIR_SHARE) * size;
}

static double evidence(const qest_proposal *proposal, const census *seen)
{
    unsigned levels = least(seen->levels, seen->visits);
    if (levels < 2 || levels <= proposal->fitted || (levels == 2 && !pair_is_credible(proposal, seen->size)))
        return -INFINITY;
    double chance = qest_most(proposal->rival, 2 * proposal->lattice.slack) / proposal->lattice.step;
    double bits = chance > 0 ? qest_odds_bits(1 / qest_most(chance, QEST_FINEST_STEP)) : ODD_LEVEL;
    unsigned neighbours = count_neighbours(seen->map), counted = levels - proposal->fitted;
    unsigned lone = least(seen->levels - neighbours, counted);
    bool creeps = neighbours >= CREEPING_SHARE * seen->levels;
    /* Any few settings lie near some line, so going back to them says nothing for one that is loose and
     * coarse. */
    bool doubtful = proposal->fitted > 1 && !pair_is_credible(proposal, seen->size);
    unsigned revisits =
        creeps && !doubtful ? least(seen->visits - levels, REVISITS_PER_LEVEL * neighbours) : 0;
    return (counted - lone) * qest_least(bits, proposal->round ? ROUND_LEVEL : ODD_LEVEL) +
           lone * qest_least(bits, proposal->round ? ROUND_LONE_LEVEL : ODD_LONE_LEVEL) +
           revisits * qest_least(bits, REVISIT) - seen->glitches * GLITCH_COST - proposal->cost;
}

/* Counts a level that is `places` steps from the newest, unless a different reading has that place. */
static bool occupy(census *seen, double places, double level, unsigned visits)
{
    uint64_t bit = fabs(places) <= MAP_REACH ? UINT64_C(1) << (int)(places + MAP_REACH) : 0;
    if (seen->map & bit)
        return false;
    seen->map |= bit;
    seen->levels++;
    seen->visits += visits;
    seen->size = qest_most(seen->size, fabs(level));
    return true;
}

static qest_support better(qest_support known, double margin, size_t covered)
{
    return margin > known.margin ? (qest_support){margin, covered} : known;
}

/* Walks back in time. At a level off the lattice, either the resolution changed or that was a glitch. */
qest_support qest_lattice_weigh(const qest_proposal *proposal, const qest_recent *recent)
{
    size_t count = qest_recent_count(recent);
    qest_support best = {-INFINITY, 0};
    census seen = {0};
    double newest;
    if (!qest_lattice_holds(&proposal->lattice, recent->levels[0], &newest))
        return best;
    for (size_t i = 0; i < count; i++) {
        double level;
        bool held = qest_lattice_holds(&proposal->lattice, recent->levels[i], &level);
        double places = rint((level - newest) / proposal->lattice.step);
        if (held && occupy(&seen, places, level, qest_recent_tally(recent, i)))
            continue;
        best = better(best, evidence(proposal, &seen) - NEEDED_FOR_CHANGE, i);
        if (fabs(places) < QEST_GLITCH_DISTANCE || ++seen.glitches > MOST_GLITCHES)
            return best;
    }
    double needed = count < QEST_RECENT_LEVELS ? NEEDED_AT_FIRST : NEEDED_WHEN_FULL;
    return better(best, evidence(proposal, &seen) - needed, count);
}

bool qest_lattice_sound(const qest_lattice *lattice)
{
    return (lattice->step == 0 ||
            (lattice->step >= QEST_FINEST_STEP && lattice->step <= QEST_COARSEST_STEP)) &&
           fabs(lattice->origin) <= 2 * QEST_LARGEST_VALUE && lattice->slack >= 0 &&
           lattice->slack <= lattice->step / 2;
}
