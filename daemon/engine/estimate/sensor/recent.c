#include "engine/estimate/sensor/recent.h"

#include "engine/estimate/sensor/measure.h"

/* The bits of the first `count` tallies. */
static uint64_t tally_mask(size_t count)
{
    return (UINT64_C(1) << (count * QEST_TALLY_BITS)) - 1;
}

bool qest_recent_put(qest_recent *recent, double level)
{
    size_t count = qest_recent_count(recent), index = 0;
    double carried = level;
    for (; index < count; index++) {
        double displaced = recent->levels[index];
        recent->levels[index] = carried;
        carried = displaced;
        if (displaced == level)
            break;
    }
    if (index == count) {
        if (count < QEST_RECENT_LEVELS)
            recent->levels[count++] = carried;
        recent->tallies <<= QEST_TALLY_BITS;
        qest_recent_keep(recent, count);
        return true;
    }
    if (index > 0) {
        /* The level's old tally goes to the next newer level, which takes its place. */
        unsigned sum = qest_recent_tally(recent, index) + qest_recent_tally(recent, index - 1);
        uint64_t merged = sum < QEST_TALLY_MOST ? sum : QEST_TALLY_MOST;
        recent->tallies = (recent->tallies & ~tally_mask(index + 1)) | merged << (index * QEST_TALLY_BITS) |
                          (recent->tallies & tally_mask(index - 1)) << QEST_TALLY_BITS;
    }
    return false;
}

void qest_recent_discount(qest_recent *recent, size_t index)
{
    uint64_t tally = qest_recent_tally(recent, index);
    if (tally > 1)
        recent->tallies -= (tally - 1) << (index * QEST_TALLY_BITS);
}

void qest_recent_keep(qest_recent *recent, size_t count)
{
    recent->tallies = (recent->tallies & tally_mask(count)) | (uint64_t)count << QEST_TALLY_COUNT_SHIFT;
}

bool qest_recent_sound(const qest_recent *recent)
{
    for (size_t i = 0; i < QEST_RECENT_LEVELS; i++)
        if (!(fabs(recent->levels[i]) <= QEST_LARGEST_VALUE))
            return false;
    return qest_recent_count(recent) <= QEST_RECENT_LEVELS;
}
