#include "client/table/zone.h"

#include "client/table/dates.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

bool qest_zone_open(qest_zone *zone, const char *text, qest_error *error)
{
    *zone = (qest_zone){0};
    /* The database comes first, so that CET keeps its summer time. It has GMT+0, but no other offset. */
    char path[PATH_MAX];
    const char *folder = getenv("TZDIR"), *at = text;
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "/usr/share/zoneinfo", text);
    struct stat status;
    if (!strchr(text, '.') && stat(path, &status) == 0 && S_ISREG(status.st_mode)) {
        snprintf(zone->name, sizeof zone->name, "%s", text);
        return true;
    }
    if (qest_offset_read(&at, &zone->before) && !*at)
        return true;
    return qest_fail(error,
                     "unknown zone '%s'; --zone takes an offset such as +01:00 or a name such as Europe/Oslo",
                     text);
}

static int32_t offset_at(int64_t instant)
{
    time_t seconds = (time_t)instant;
    struct tm fields;
    return localtime_r(&seconds, &fields) ? (int32_t)fields.tm_gmtoff : 0;
}

static void look_up(qest_zone *zone, int64_t day)
{
    const char *current = getenv("TZ");
    char *saved = current ? strdup(current) : NULL;
    setenv("TZ", zone->name, 1);
    tzset();
    int64_t low = (day - 2) * QEST_DAY, high = (day + 2) * QEST_DAY;
    zone->before = offset_at(low);
    zone->after = offset_at(high);
    while (zone->before != zone->after && high - low > 1) {
        int64_t middle = low + (high - low) / 2;
        *(offset_at(middle) == zone->before ? &low : &high) = middle;
    }
    zone->change = high;
    zone->day = day;
    zone->cached = true;
    if (saved)
        setenv("TZ", saved, 1);
    else
        unsetenv("TZ");
    tzset();
    free(saved);
}

size_t qest_zone_instants(qest_zone *zone, int64_t wall, int64_t instants[2])
{
    if (*zone->name && (!zone->cached || zone->day != wall / QEST_DAY))
        look_up(zone, wall / QEST_DAY);
    size_t count = 0;
    if (!*zone->name || wall - zone->before < zone->change)
        instants[count++] = wall - zone->before;
    if (*zone->name && wall - zone->after >= zone->change)
        instants[count++] = wall - zone->after;
    return count;
}
