#include "net/mqtt/payload.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LONGEST_VALUE = 127, BILLION = 1000000000 };

static const json_t *member(const json_t *parent, const char *key, size_t size)
{
    if (!json_is_array(parent))
        return json_object_getn(parent, key, size);
    return size && strspn(key, "0123456789") == size ? json_array_get(parent, strtoul(key, NULL, 10)) : NULL;
}

/* A key may have dots of its own, as in PM2.5, so the longest that exists is taken. */
const json_t *qest_payload_field(const json_t *document, const char *path, size_t size)
{
    for (size_t taken = size;;) {
        const json_t *child = member(document, path, taken);
        if (child && taken == size)
            return child;
        if (child) {
            document = child;
            path += taken + 1;
            taken = size -= taken + 1;
            continue;
        }
        const char *dot = memrchr(path, '.', taken);
        if (!dot)
            return NULL;
        taken = (size_t)(dot - path);
    }
}

bool qest_payload_bare(const char *text, size_t size, double *value)
{
    static const struct {
        const char *word;
        double value;
    } words[] = {{"on", 1},     {"true", 1},   {"off", 0},    {"false", 0},     {"nan", NAN},
                 {"-nan", NAN}, {"null", NAN}, {"none", NAN}, {"unknown", NAN}, {"unavailable", NAN}};
    /* Some firmware sends the NUL that ends its string. */
    while (size && (isspace((unsigned char)text[size - 1]) || !text[size - 1]))
        size--;
    for (; size && isspace((unsigned char)*text); size--)
        text++;
    if (size >= 2 && text[0] == '"' && text[size - 1] == '"') {
        text++;
        size -= 2;
    }
    if (size == 0 || size > LONGEST_VALUE || memchr(text, '\0', size))
        return false;
    char copy[LONGEST_VALUE + 1] = "", *end = NULL;
    memcpy(copy, text, size);
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (strcasecmp(copy, words[i].word) == 0) {
            *value = words[i].value;
            return true;
        }
    *value = strtod(copy, &end);
    return !*end && strspn(copy, "0123456789+-.eE") == size && isfinite(*value);
}

bool qest_payload_value(const json_t *field, double *value)
{
    if (json_is_string(field))
        return qest_payload_bare(json_string_value(field), json_string_length(field), value);
    *value = json_is_null(field) ? NAN : json_is_true(field) ? 1 : json_number_value(field);
    return !json_is_object(field) && !json_is_array(field);
}

static bool scale(int64_t whole, double fraction, int64_t unit, int64_t *time)
{
    return !__builtin_mul_overflow(whole, unit, time) &&
           !__builtin_add_overflow(*time, llround(fraction * (double)unit), time) && *time != INT64_MIN;
}

static bool read_count(double count, int64_t unit, int64_t *time)
{
    return fabs(count) < 9e18 && scale((int64_t)count, count - trunc(count), unit, time);
}

static bool read_date(const char *text, int64_t *time)
{
    struct tm date = {.tm_isdst = -1}, zone = {0};
    const char *at = strptime(text, "%Y-%m-%d", &date);
    if (!at || (*at != 'T' && *at != ' ') || !(at = strptime(at + 1, "%H:%M:%S", &date)))
        return false;
    double fraction = 0, weight = 1;
    if (*at == '.')
        while (isdigit((unsigned char)*++at))
            fraction += (*at - '0') * (weight /= 10);
    bool local = !*at;
    if (!local && (!(at = strptime(at, "%z", &zone)) || *at))
        return false;
    struct tm utc = date;
    int64_t seconds = timegm(&utc) - zone.tm_gmtoff;
    return utc.tm_mon == date.tm_mon && scale(local ? mktime(&date) : seconds, fraction, BILLION, time);
}

bool qest_payload_time(const json_t *field, int64_t unit, int64_t *time)
{
    double count = 0;
    if (json_is_integer(field))
        return scale(json_integer_value(field), 0, unit, time);
    if (json_is_real(field))
        return read_count(json_real_value(field), unit, time);
    const char *text = json_string_value(field);
    if (text && isdigit((unsigned char)*text) && qest_payload_value(field, &count))
        return read_count(count, unit, time);
    return text && read_date(text, time);
}
