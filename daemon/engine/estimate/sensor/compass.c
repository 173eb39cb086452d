#include "engine/estimate/sensor/compass.h"

#include "engine/estimate/sensor/measure.h"

#include <float.h>
#include <stddef.h>

typedef struct {
    double low, period;
    double margin; /* how far rounding may put a reading outside: 2 pi may be printed as 6.3 */
} angle_range;

#define TURN_RADIANS 6.28318530717958647692
#define TURN_DEGREES 360.0

static const angle_range ranges[] = {
    {0, TURN_RADIANS, 0.02},
    {-TURN_RADIANS / 2, TURN_RADIANS, 0.02},
    {0, TURN_DEGREES, 0},
    {-TURN_DEGREES / 2, TURN_DEGREES, 0},
};

/* In turns. A longer move is a leap, and no sample of the stride. */
#define LONGEST_MOVE 0.25

/* The weight of each move in the stride: enough to follow a wind that rises or drops. */
#define STRIDE_GAIN 0.125

/* In strides. Long moves are the likeliest to cross: for normal noise the mean crossing is 1.6 strides, and
 * one in twenty is over 3. A load that is off reads exactly 0, so a crossing to or from 0 must be shorter. */
#define USUAL_CROSSING 2.0
#define USUAL_CROSSING_AT_ZERO 1.25
#define DOUBTFUL_STRIDES 0.5 /* so much longer than usual, a crossing is no evidence either way */

/* In turns. A leap that misses a whole turn by this much is as likely in any signal that fills the range. */
#define CHANCE_MISS 0.125

/* Evidence, in bits. */
#define LEAST_FOR_CROSSING 1.0   /* for one of the usual length, however large the stride */
#define MIDDLING_LEAP (-0.5)     /* too long for a move, and too short for a turn */
#define PER_STRIDE_BEYOND (-2.0) /* for each stride by which a crossing is longer than doubtful */
#define UNEXPLAINED_LEAP (-5.0)  /* the most that one leap can cost, as a stride may be misjudged */

/* In bits: the least that leaps can leave, and the most that is left after a reading outside the range. One
 * far outside may be a sentinel. One just past 360 is the signal itself, which is then no angle. */
#define AFTER_LEAPS (-16.0)
#define AFTER_FAR_OUTSIDE (-8.0)
#define AFTER_JUST_OUTSIDE (-128.0)

/* In bits. Leaps to and from 0 prove no more, until the signal has also left 0 by an ordinary move. */
#define MOST_AT_ZERO (QEST_COMPASS_PROOF - 1)

static bool is_found(const qest_compass *compass)
{
    return compass->evidence >= QEST_COMPASS_PROOF;
}

static bool holds(const angle_range *range, double lowest, double highest)
{
    return lowest >= range->low - range->margin && highest <= range->low + range->period + range->margin;
}

static const angle_range *narrowest(double lowest, double highest)
{
    for (size_t i = 0; i < sizeof ranges / sizeof *ranges; i++)
        if (holds(&ranges[i], lowest, highest))
            return &ranges[i];
    return NULL;
}

static void give_up(qest_compass *compass, double reading)
{
    bool just = reading > TURN_DEGREES && reading < (1 + LONGEST_MOVE) * TURN_DEGREES;
    double most = just ? AFTER_JUST_OUTSIDE : AFTER_FAR_OUTSIDE;
    *compass = (qest_compass){.evidence = qest_least(compass->evidence, most)};
}

/* Evidence for one range is none for another. Returns false if the reading ends all hope of the range. */
static bool widen(qest_compass *compass, double reading)
{
    double lowest = qest_least(compass->lowest, reading), highest = qest_most(compass->highest, reading);
    const angle_range *range = narrowest(lowest, highest);
    bool changed = range != narrowest(compass->lowest, compass->highest);
    if (!range || (changed && is_found(compass))) {
        give_up(compass, reading);
        return false;
    }
    compass->lowest = lowest;
    compass->highest = highest;
    if (changed)
        compass->evidence = qest_least(compass->evidence, 0);
    return true;
}

static double weigh_leap(const angle_range *range, double stride, double last, double reading)
{
    double crossing = fabs(range->period - fabs(reading - last));
    bool whole_radians = range->margin > 0 && last == rint(last) && reading == rint(reading);
    if (crossing > LONGEST_MOVE * range->period || whole_radians)
        return MIDDLING_LEAP;
    if (stride == 0)
        return 0;
    double usual = (last == 0 || reading == 0 ? USUAL_CROSSING_AT_ZERO : USUAL_CROSSING) * stride;
    if (crossing > usual + DOUBTFUL_STRIDES * stride)
        return qest_most(UNEXPLAINED_LEAP,
                         PER_STRIDE_BEYOND * ((crossing - usual) / stride - DOUBTFUL_STRIDES));
    if (crossing > usual)
        return 0;
    double chance = qest_most(crossing, stride) / (CHANCE_MISS * range->period);
    return qest_most(LEAST_FOR_CROSSING, -qest_odds_bits(qest_most(chance, DBL_MIN)));
}

void qest_compass_take(qest_compass *compass, double last, double reading)
{
    if (fabs(reading) > TURN_DEGREES) {
        give_up(compass, reading);
        return;
    }
    if ((reading < compass->lowest || reading > compass->highest) && !widen(compass, reading))
        return;
    if (is_found(compass))
        return;
    const angle_range *range = narrowest(compass->lowest, compass->highest);
    double move = fabs(reading - last);
    if (move <= LONGEST_MOVE * range->period) {
        compass->stride += (compass->stride > 0 ? STRIDE_GAIN : 1) * (move - compass->stride);
        if (compass->evidence >= MOST_AT_ZERO && last == 0 && reading > 0)
            compass->evidence = QEST_COMPASS_PROOF;
    } else if (holds(range, last, last)) {
        double evidence = compass->evidence + weigh_leap(range, compass->stride, last, reading);
        double least = qest_least(compass->evidence, AFTER_LEAPS);
        double most = last == 0 || reading == 0 ? MOST_AT_ZERO : QEST_COMPASS_PROOF;
        compass->evidence = qest_most(least, qest_least(evidence, most));
    }
}

uint16_t qest_compass_finding(const qest_compass *compass)
{
    return is_found(compass) ? (uint16_t)(narrowest(compass->lowest, compass->highest) - ranges + 1) : 0;
}

double qest_compass_period(unsigned finding)
{
    return ranges[finding - 1].period;
}

bool qest_compass_holds(unsigned finding, double reading)
{
    return holds(&ranges[finding - 1], reading, reading);
}

double qest_compass_wrap(unsigned finding, double angle)
{
    const angle_range *range = &ranges[finding - 1];
    return angle - range->period * floor((angle - range->low) / range->period);
}

bool qest_compass_sound(const qest_compass *compass)
{
    return compass->lowest <= 0 && compass->highest >= 0 && narrowest(compass->lowest, compass->highest) &&
           compass->stride >= 0 && compass->stride <= QEST_LARGEST_VALUE &&
           compass->evidence >= AFTER_JUST_OUTSIDE && compass->evidence <= QEST_COMPASS_PROOF;
}
