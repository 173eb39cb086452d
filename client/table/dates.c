#include "client/table/dates.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

/* Takes at most `limit` digits, and returns how many. */
static int take_digits(const char **at, int limit, int *value)
{
    int count = 0;
    for (*value = 0; count < limit && is_digit(**at); count++)
        *value = *value * 10 + (*(*at)++ - '0');
    return count;
}

static qest_table_cell word_at(const char *at)
{
    size_t size = 0;
    while (isalpha((unsigned char)at[size]))
        size++;
    return (qest_table_cell){at, size};
}

static void skip_gap(const char **at)
{
    for (;;) {
        if (**at == ' ' || **at == ',')
            ++*at;
        else if (**at == '\xe2' && strncmp(*at, "\xe2\x80\xaf", 3) == 0) /* a narrow space, before AM */
            *at += 3;
        else
            return;
    }
}

/* Takes one of the names, or three or more of its first letters. Returns its place from 1, or 0. */
static int take_name(const char **at, const char *const *names)
{
    qest_table_cell word = word_at(*at);
    for (int i = 0; word.size >= 3 && names[i]; i++)
        if (strncasecmp(names[i], word.text, word.size) == 0) {
            *at += word.size + (word.text[word.size] == '.');
            return i + 1;
        }
    return 0;
}

bool qest_offset_read(const char **text, int32_t *offset)
{
    /* CST, IST and BST each mean several zones, and are left out. */
    static const struct {
        const char *names;
        int hours;
    } zones[] = {{"Z|UTC|GMT|UT|WET", 0},
                 {"CET|WEST", 1},
                 {"CEST|EET", 2},
                 {"EEST", 3},
                 {"JST", 9},
                 {"AEST", 10},
                 {"AEDT", 11},
                 {"EDT", -4},
                 {"EST", -5},
                 {"MDT", -6},
                 {"MST|PDT", -7},
                 {"PST", -8}};
    const size_t count = sizeof zones / sizeof *zones;
    qest_table_cell word = word_at(*text);
    size_t zone = 0;
    while (word.size && zone < count && !qest_cell_among(word, zones[zone].names))
        zone++;
    if (zone == count)
        return false;
    const char *at = *text + word.size;
    *offset = zones[zone].hours * 3600;
    if (zone == 0 && at[0] == ' ' && (at[1] == '+' || at[1] == '-'))
        at++;
    if (zone == 0 && (*at == '+' || *at == '-')) {
        int sign = *at++ == '-' ? -1 : 1, hours = 0, minutes = 0;
        if (!take_digits(&at, 2, &hours))
            return false;
        at += *at == ':' && is_digit(at[1]);
        if (take_digits(&at, 2, &minutes) == 1 || hours > 14 || minutes > 59)
            return false;
        *offset = sign * (hours * 3600 + minutes * 60);
    }
    bool found = at != *text;
    *text = at;
    return found;
}

static bool take_clock(const char **text, bool compact, qest_date *date)
{
    const char *at = *text;
    int hour = 0, minute = 0, second = 0, fraction = 0;
    if (!take_digits(&at, 2, &hour))
        return false;
    char mark = *at;
    bool marked = mark == ':' || mark == '.' || mark == '-';
    at += marked;
    if ((!marked && !compact) || take_digits(&at, 2, &minute) != 2)
        return false;
    if (marked ? *at == mark : is_digit(*at)) {
        at += marked;
        if (take_digits(&at, 2, &second) != 2)
            return false;
        if ((*at == '.' || *at == ',') && is_digit(at[1])) {
            at++;
            for (int count = take_digits(&at, 9, &fraction); count < 9; count++)
                fraction *= 10;
            while (is_digit(*at))
                at++;
        }
    }
    skip_gap(&at);
    int letter = tolower((unsigned char)*at);
    if (letter == 'a' || letter == 'p') {
        int size = strncasecmp(at + 1, ".m.", 3) == 0 ? 4 : tolower((unsigned char)at[1]) == 'm' ? 2 : 0;
        if (size && hour > 12)
            return false;
        hour = size ? hour % 12 + (letter == 'p' ? 12 : 0) : hour;
        at += size;
    }
    if (minute > 59 || second > 60 || hour > 24 || (hour == 24 && (minute || second)))
        return false;
    date->seconds = hour * 3600 + minute * 60 + second;
    date->nanoseconds = fraction;
    date->has_clock = true;
    *text = at;
    return true;
}

typedef struct {
    int value, digits; /* a month's name has 0 digits */
} date_part;

static bool take_part(const char **at, date_part *part)
{
    static const char *const months[] = {"january",  "february", "march",  "april",     "may",
                                         "june",     "july",     "august", "september", "october",
                                         "november", "december", NULL};
    part->digits = take_digits(at, 4, &part->value);
    if (!part->digits)
        part->value = take_name(at, months);
    else if (**at >= 'n' && qest_cell_among(word_at(*at), "st|nd|rd|th"))
        *at += 2;
    return part->digits ? part->digits != 3 && !is_digit(**at) : part->value != 0;
}

static bool take_parts(const char **at, date_part parts[3], char *mark, qest_date *date)
{
    if (strspn(*at, "0123456789") >= 8) {
        for (int i = 0; i < 3; i++)
            parts[i].digits = take_digits(at, i ? 2 : 4, &parts[i].value);
        return true;
    }
    for (int i = 0; i < 2; i++) {
        if (!take_part(at, &parts[i]))
            return false;
        if (i == 1 && parts[0].digits && parts[1].digits && **at != *mark)
            return false;
        *mark = **at;
        *at += *mark == '-' || *mark == '/' || *mark == '.';
        skip_gap(at);
    }
    if (parts[0].digits && parts[1].digits)
        return *mark != ' ' && *mark != ',' && take_part(at, &parts[2]) && parts[2].digits;
    if (!parts[0].digits && take_clock(at, false, date)) { /* date(1) puts the year last */
        date->has_offset = qest_offset_read(at, &date->offset);
        skip_gap(at);
    }
    return take_part(at, &parts[2]) && parts[2].digits;
}

static bool count_days(date_part year_part, date_part month_part, date_part day_part, int64_t *days)
{
    static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int year = year_part.value, month = month_part.value, day = day_part.value;
    if (year_part.digits == 2)
        year += year < 69 ? 2000 : 1900;
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    if (year_part.digits < 2 || month < 1 || month > 12 || !day_part.digits || day < 1 ||
        day > before[month] - before[month - 1] + (leap && month == 2))
        return false;
    enum { DAYS_BEFORE_1970 = 719162 };
    int64_t past = year - 1;
    *days = past * 365 + past / 4 - past / 100 + past / 400 + before[month - 1] + (leap && month > 2) + day -
            1 - DAYS_BEFORE_1970;
    return true;
}

static qest_cell_verdict order_parts(const date_part parts[3], char mark, int *order, int64_t *days)
{
    int chosen = *order;
    if (parts[0].digits == 4)
        chosen = QEST_ORDER_YMD;
    else if (!parts[0].digits)
        chosen = QEST_ORDER_MDY;
    else if (chosen == QEST_ORDER_YMD ? false : !parts[1].digits || (!chosen && mark == '.'))
        chosen = QEST_ORDER_DMY;
    if (chosen) {
        bool valid = chosen == QEST_ORDER_YMD   ? count_days(parts[0], parts[1], parts[2], days)
                     : chosen == QEST_ORDER_DMY ? count_days(parts[2], parts[1], parts[0], days)
                                                : count_days(parts[2], parts[0], parts[1], days);
        return valid ? QEST_CELL_GOOD : QEST_CELL_BAD;
    }
    int64_t other = 0;
    if (mark == '-' && parts[2].digits == 2 && count_days(parts[0], parts[1], parts[2], &other))
        return QEST_CELL_AMBIGUOUS;
    bool day_first = count_days(parts[2], parts[1], parts[0], days);
    bool month_first = count_days(parts[2], parts[0], parts[1], day_first ? &other : days);
    if (day_first == month_first)
        return !day_first ? QEST_CELL_BAD : other == *days ? QEST_CELL_GOOD : QEST_CELL_AMBIGUOUS;
    *order = day_first ? QEST_ORDER_DMY : QEST_ORDER_MDY;
    return QEST_CELL_GOOD;
}

static bool take_ending(const char *at, qest_date *date)
{
    skip_gap(&at);
    if (*at && !date->has_offset)
        date->has_offset = qest_offset_read(&at, &date->offset);
    /* After an offset, the zone's name adds nothing: +0100 CET, +01:00[Europe/Oslo]. */
    if (date->has_offset && *at) {
        skip_gap(&at);
        return *at == '[' || *at == '(' || (word_at(at).size >= 3 && !at[word_at(at).size]);
    }
    return !*at;
}

qest_cell_verdict qest_date_read(qest_table_cell cell, int *order, qest_date *date)
{
    static const char *const weekdays[] = {"monday", "tuesday",  "wednesday", "thursday",
                                           "friday", "saturday", "sunday",    NULL};
    char text[QEST_MAX_DATE];
    *date = (qest_date){0};
    if (!cell.size || cell.size >= sizeof text || cell.text[cell.size - 1] == ',' ||
        memchr(cell.text, '\0', cell.size))
        return QEST_CELL_BAD;
    memcpy(text, cell.text, cell.size);
    text[cell.size] = '\0';
    const char *at = text;
    if (take_name(&at, weekdays))
        skip_gap(&at);

    date_part parts[3];
    char mark = 0;
    if (take_parts(&at, parts, &mark, date)) {
        at += *at == 'T' || *at == 't' || *at == '_' || *at == ':';
        skip_gap(&at);
        bool clock_good = date->has_clock || !*at || take_clock(&at, true, date);
        if (clock_good && take_ending(at, date)) {
            int64_t days = 0;
            qest_cell_verdict verdict = order_parts(parts, mark, order, &days);
            date->seconds += days * QEST_DAY;
            date->has_date = true;
            if (verdict != QEST_CELL_BAD)
                return verdict;
        }
    }
    /* Without a date, 18.30 would be a number and 18-30 anything at all. */
    *date = (qest_date){0};
    at = text;
    bool is_clock = strchr(text, ':') || (strchr(text, '.') != strrchr(text, '.') && cell.size <= 8);
    return is_clock && take_clock(&at, false, date) && take_ending(at, date) ? QEST_CELL_GOOD : QEST_CELL_BAD;
}
