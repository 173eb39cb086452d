#include "client/table/times.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* A unit is factor * 10^power nanoseconds. */
static const struct {
    int factor, power;
    const char *words;
} units[] = {
    [QEST_UNIT_S] = {1, 9, "s|sec|secs|seconds"},
    [QEST_UNIT_MS] = {1, 6, "ms|msec|millis|milliseconds"},
    [QEST_UNIT_US] = {1, 3, "us|\xc2\xb5s|\xce\xbcs|usec|micros|microseconds"},
    [QEST_UNIT_NS] = {1, 0, "ns|nanos|nanoseconds"},
    [QEST_UNIT_MIN] = {60, 9, "min|mins|minutes"},
    [QEST_UNIT_H] = {3600, 9, "h|hr|hrs|hours"},
    [QEST_UNIT_D] = {QEST_DAY, 9, "d|days"},
    [QEST_UNIT_EXCEL] = {QEST_DAY, 9, ""},
};

/* Takes Europe/Oslo, GMT-04:00, +01:00 or CET from the start of the text, but not a word such as West. */
static bool read_heading_zone(qest_zone *zone, const char *text)
{
    char name[sizeof zone->name];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(text, " ,()[]"), text);
    qest_error ignored;
    qest_zone named;
    if (strchr(name, '/') && qest_zone_open(&named, name, &ignored)) {
        *zone = named;
        return true;
    }
    int32_t offset = 0;
    bool marked =
        *text == '+' || *text == '-' || isupper((unsigned char)text[1]) || strncmp(text, "utc", 3) == 0;
    if (!marked || !qest_offset_read(&text, &offset))
        return false;
    zone->before = offset;
    return true;
}

void qest_times_read_heading(qest_times *times, const char *heading, bool zone_given)
{
    static const char gaps[] = " ,_()[]/";
    times->compact_dates |= !times->unit && strcasestr(heading, "date");
    for (const char *at = heading + strspn(heading, gaps); *at; at += strspn(at, gaps)) {
        qest_table_cell word = {at, strcspn(at, gaps)};
        for (int unit = QEST_UNIT_S; unit < QEST_UNIT_EXCEL && !times->unit; unit++)
            if (qest_cell_among(word, units[unit].words))
                times->unit = unit;
        if (!zone_given)
            zone_given = read_heading_zone(&times->zone, at);
        at += word.size;
    }
}

/* Multiplies a normalised number by its unit in decimal, so that nothing is rounded but the last nanosecond.
 */
static bool scale(const char *plain, int unit, int64_t *time)
{
    bool negative = *plain == '-';
    const char *at = plain + negative, *exponent = strchr(at, 'e');
    long power = exponent ? strtol(exponent + 1, NULL, 10) : 0;
    if (power > 400 || power < -400)
        return false;
    long whole_digits = (long)strcspn(at, ".e") + power + units[unit].power;
    int64_t whole = 0, fraction = 0; /* the fraction has nine digits */
    for (long place = whole_digits < 0 ? whole_digits : 0; place < whole_digits + 9; place++) {
        at += *at == '.';
        int digit = place >= 0 && *at && *at != 'e' ? *at++ - '0' : 0;
        if (place >= whole_digits)
            fraction = fraction * 10 + digit;
        else if (__builtin_mul_overflow(whole, 10, &whole) || __builtin_add_overflow(whole, digit, &whole))
            return false;
    }
    if (__builtin_mul_overflow(whole, units[unit].factor, &whole) ||
        __builtin_add_overflow(whole, (fraction * units[unit].factor + QEST_SECOND / 2) / QEST_SECOND,
                               &whole))
        return false;
    *time = negative ? -whole : whole;
    return true;
}

/* The usual case: seconds, with up to ten digits before the mark and nine after it. */
static bool read_seconds(qest_table_cell cell, char mark, int64_t *time)
{
    const char *at = cell.text, *end = at + cell.size;
    int64_t whole = 0, fraction = 0, place = QEST_SECOND;
    for (; at < end && at < cell.text + 10 && *at >= '0' && *at <= '9'; at++)
        whole = whole * 10 + (*at - '0');
    if (at == cell.text || whole >= INT64_MAX / QEST_SECOND)
        return false;
    if (at < end && mark && *at == mark)
        for (at++; at < end && place > 1 && *at >= '0' && *at <= '9'; at++) {
            place /= 10;
            fraction += place * (*at - '0');
        }
    *time = whole * QEST_SECOND + fraction;
    return at == end;
}

static qest_cell_verdict refuse(qest_times *times, const char *fault)
{
    times->fault = fault;
    return QEST_CELL_BAD;
}

static qest_cell_verdict place_date(qest_times *times, qest_date date, int64_t *time)
{
    int64_t instants[2] = {date.seconds - date.offset};
    size_t count =
        date.has_offset || !date.has_date ? 1 : qest_zone_instants(&times->zone, date.seconds, instants);
    if (count == 0)
        return refuse(times, "was skipped when the clocks went forward; check --zone");
    int64_t seconds = instants[0];
    /* The hour that comes twice is in its second turn once the times have jumped back, or hourly ones stall.
     */
    if (count == 2 && times->seen_date &&
        (seconds < times->previous - 60 ||
         (seconds == times->previous && times->one_stream && times->step >= 3600)))
        seconds = instants[1];
    /* A time of day alone runs on past midnight. */
    if (!date.has_date && times->seen_date && seconds < times->previous)
        seconds += (times->previous - seconds + QEST_DAY / 2 - 1) / QEST_DAY * QEST_DAY;
    if (llabs(seconds) >= INT64_MAX / QEST_SECOND)
        return refuse(times, "is outside the years 1678 to 2261");
    times->step = seconds - times->previous;
    times->previous = seconds;
    times->seen_date = true;
    *time = seconds * QEST_SECOND + date.nanoseconds;
    return QEST_CELL_GOOD;
}

static qest_cell_verdict place_number(qest_times *times, const char *plain, int64_t *time)
{
    int unit = times->unit ? times->unit : QEST_UNIT_S;
    while (!scale(plain, unit, time))
        if (times->unit || ++unit > QEST_UNIT_NS)
            return refuse(times, "is too large for a time; check --time-unit");
    /* A spreadsheet counts the years 1968 to 2091 as these days. */
    if (times->compact_dates && !times->unit && !times->seen_number && unit == QEST_UNIT_S &&
        *time > 25000 * QEST_SECOND && *time < 70000 * QEST_SECOND)
        return QEST_CELL_AMBIGUOUS;
    if (times->seen_number && unit != times->seen_unit)
        return refuse(times, "is not in the unit of the times before it; give --time-unit");
    times->seen_number = true;
    times->seen_unit = unit;
    if (unit != QEST_UNIT_EXCEL)
        return QEST_CELL_GOOD;
    /* Spreadsheets count days on the wall clock, and keep them to about a millisecond. */
    enum { DAYS_BEFORE_1970 = 25569, MILLISECOND = 1000000 };
    int64_t milliseconds = (*time / (MILLISECOND / 2) + 1) / 2;
    qest_date date = {.seconds = milliseconds / 1000 - (int64_t)DAYS_BEFORE_1970 * QEST_DAY,
                      .nanoseconds = (int32_t)(milliseconds % 1000 * MILLISECOND),
                      .has_date = true};
    return place_date(times, date, time);
}

/* As Unix milliseconds, 202603141000 and 20260314100000 would be in 1976 and 2612. */
static bool is_compact_date(const qest_times *times, qest_table_cell cell)
{
    int order = QEST_ORDER_AUTO;
    qest_date date;
    return !times->unit && !times->seen_number &&
           (cell.size == 12 || cell.size == 14 || (cell.size == 8 && times->compact_dates)) &&
           (memcmp(cell.text, "19", 2) == 0 || memcmp(cell.text, "20", 2) == 0) &&
           qest_date_read(cell, &order, &date) == QEST_CELL_GOOD;
}

qest_cell_verdict qest_times_read(qest_times *times, qest_table_cell cell, char *mark, int64_t *time)
{
    if (times->seen_unit == QEST_UNIT_S && read_seconds(cell, *mark, time))
        return QEST_CELL_GOOD;
    if (!cell.size)
        return refuse(times, "is empty");
    if (!times->seen_date || times->seen_number) {
        char plain[QEST_MAX_NUMBER];
        qest_cell_verdict verdict = qest_number_normalise(cell, mark, plain);
        if (verdict != QEST_CELL_BAD && !is_compact_date(times, cell))
            return verdict == QEST_CELL_GOOD ? place_number(times, plain, time) : verdict;
        if (times->seen_number)
            return refuse(times, "is not a number, as the times before it are");
    }
    qest_date date;
    qest_cell_verdict verdict = qest_date_read(cell, &times->order, &date);
    if (verdict == QEST_CELL_BAD)
        return refuse(times,
                      times->order == QEST_ORDER_DMY   ? "is not a time with the day first (--date-order)"
                      : times->order == QEST_ORDER_MDY ? "is not a time with the month first (--date-order)"
                                                       : "is not a time");
    if (times->seen_date && date.has_date != times->dated)
        return refuse(times, "is not written like the times before it");
    times->dated = date.has_date;
    return verdict == QEST_CELL_GOOD ? place_date(times, date, time) : verdict;
}

bool qest_time_parse(const char *text, int64_t *time, qest_error *error)
{
    qest_times times = {0};
    char mark = '.';
    qest_cell_verdict verdict = strchr(text, ',') && !strpbrk(text, ": ")
                                    ? QEST_CELL_AMBIGUOUS
                                    : qest_times_read(&times, qest_cell_of(text), &mark, time);
    if (verdict == QEST_CELL_GOOD && (times.dated || times.seen_number))
        return true;
    return qest_fail(error, "'%s' %s; write it as 2026-04-03T12:00:00Z, or in seconds", text,
                     verdict == QEST_CELL_BAD ? "is not a time" : "is ambiguous");
}
