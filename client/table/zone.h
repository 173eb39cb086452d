/* Turns wall-clock times into UTC. Named zones borrow $TZ for a moment, so they are for one thread only. */
#ifndef QEST_ZONE_H
#define QEST_ZONE_H

#include "engine/estimate/error.h"

#include <stdint.h>

/* Zeroed, it is UTC. */
typedef struct {
    char name[64]; /* in the time zone database, or empty for a fixed offset */
    bool cached;
    int64_t day;           /* since 1970 */
    int32_t before, after; /* seconds east of UTC, a little before and after that day */
    int64_t change;        /* when the offset changed, in Unix seconds */
} qest_zone;

/* Takes an offset or a name. */
bool qest_zone_open(qest_zone *zone, const char *text, qest_error *error);

/* Gives the Unix seconds at which clocks showed `wall`, earliest first, and returns how many: 0, 1 or 2. */
size_t qest_zone_instants(qest_zone *zone, int64_t wall, int64_t instants[2]);

#endif
