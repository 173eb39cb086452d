#include "engine/estimate/sensor/copies.h"

#include "engine/estimate/sensor/measure.h"

/* A gap within a burst is at most this share of the pace. Radios repeat within a second, and seldom send more
 * than four packets a minute. */
#define TINY_GAP (1.0 / 16)

/* A gap counts for at most this many paces, so that an outage does not make the usual gaps look tiny. */
#define LONGEST_GAP 4.0

/* In seconds. Gaps outside these bounds are taken as none, or as the longest, so the pace stays finite. */
#define SHORTEST_TIME 1e-12
#define LONGEST_TIME 1e12

/* In readings. No radio repeats itself so often: a longer burst is a batch, or a new and quicker pace. */
enum { LONGEST_BURST = 32 };

/* Evidence, in bits. Random arrivals put a tenth of the packets in bursts, and a radio most of them, so the
 * first two break even at a third. Only a corrupt copy differs from its packet, so that weighs most. */
#define CHANGE_AFTER_BURST 2.0
#define CHANGE_AFTER_LONE_READING (-1.0)
#define CHANGE_IN_BURST (-8.0)
#define ENOUGH_EVIDENCE 4.0
#define MOST_EVIDENCE 16.0 /* either way, so that a stream can change its habits */

/* A repeat within this share of the pace seldom comes by chance, and needs only so many bits. */
#define INSTANT_GAP (1.0 / 256)
#define SOME_EVIDENCE 1.0

/* While the value stands still, bursts of no more readings than a radio sends count for this share, provided
 * that nothing has told against copies. */
#define WEIGHT_WITHOUT_CHANGE 0.25
enum { USUAL_BURST = 12 };

static void add_evidence(qest_copies *copies, double bits)
{
    copies->evidence = qest_most(-MOST_EVIDENCE, qest_least(copies->evidence + bits, MOST_EVIDENCE));
}

/* Each gap is weighted by its length, so that the many short gaps of bursts hardly count. */
static void follow_pace(qest_copies *copies, double gap)
{
    double longest = LONGEST_GAP * copies->pace, counted = qest_least(gap, longest);
    if (copies->pace < SHORTEST_TIME)
        copies->pace = gap;
    else if (gap != copies->pace)
        copies->pace += (counted - copies->pace) * (counted / (counted + longest));
}

static void start_burst(qest_copies *copies, double gap, bool same)
{
    double bits = copies->burst > 1 ? CHANGE_AFTER_BURST : CHANGE_AFTER_LONE_READING;
    if (copies->burst > 1 || copies->evidence > 0) {
        if (!same)
            add_evidence(copies, bits);
        else if (copies->evidence >= 0 && copies->burst <= USUAL_BURST)
            add_evidence(copies, qest_most(WEIGHT_WITHOUT_CHANGE * bits, -copies->evidence));
    }
    copies->burst = 1;
    follow_pace(copies, gap);
}

bool qest_copies_take(qest_copies *copies, double gap, bool same)
{
    if (!qest_copies_started(copies)) {
        copies->burst = 1;
        return false;
    }
    gap = gap >= SHORTEST_TIME ? qest_least(gap, LONGEST_TIME) : 0;
    if (gap > TINY_GAP * copies->pace) {
        start_burst(copies, gap, same);
        return false;
    }
    if (!same)
        add_evidence(copies, CHANGE_IN_BURST);
    if (copies->burst < LONGEST_BURST) {
        copies->burst++;
        return same &&
               copies->evidence >= (gap <= INSTANT_GAP * copies->pace ? SOME_EVIDENCE : ENOUGH_EVIDENCE);
    }
    add_evidence(copies, CHANGE_IN_BURST);
    if (gap > 0)
        copies->pace = gap;
    return false;
}

bool qest_copies_sound(const qest_copies *copies)
{
    return copies->pace >= 0 && copies->pace <= 2 * LONGEST_TIME && fabs(copies->evidence) <= MOST_EVIDENCE &&
           copies->burst <= LONGEST_BURST;
}
