#include "net/text/line.h"

#include "engine/estimate/model.h"
#include "engine/stream/row.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define BLANKS " \t"

typedef struct {
    const char *key, *value;
} tag;

/* Ends the token at *at before the first unescaped one of `stops`, which it returns, and moves *at past that.
 * A backslash escapes only those of `escapable`; before anything else, itself included, it is a backslash. */
static char take_token(char **at, const char *stops, const char *escapable, const char **token)
{
    char *from = *at, *to = *at;
    *token = from;
    while (*from && !strchr(stops, *from)) {
        if (from[0] == '\\' && from[1] == '\\')
            *to++ = *from++;
        else if (from[0] == '\\' && from[1] && strchr(escapable, from[1]))
            from++;
        *to++ = *from++;
    }
    char stop = *from;
    *to = '\0';
    *at = from + (stop != '\0');
    return stop;
}

/* Decimal only: strtod would take hexadecimal too. */
static bool parse_real(const char *text, double *value)
{
    char *end = NULL;
    *value = strtod(text, &end);
    return end != text && !*end && !strpbrk(text, "xX(");
}

static bool parse_whole(const char *text, const char *suffix, int64_t *value)
{
    char *end = NULL;
    errno = 0;
    *value = strtoll(text, &end, 10);
    return end != text && errno == 0 && strcmp(end, suffix) == 0;
}

static int by_key(const void *first, const void *second)
{
    return strcmp(((const tag *)first)->key, ((const tag *)second)->key);
}

/* Tags are sorted, so that the order in which a sender lists its tags does not make another stream. */
static bool build_prefix(const char *head, tag *tags, size_t count, qest_text_line *line, qest_error *error)
{
    qsort(tags, count, sizeof *tags, by_key);
    size_t length = (size_t)snprintf(line->prefix, sizeof line->prefix, "%s", head);
    for (size_t i = 0; i < count && length <= QEST_MAX_NAME; i++) {
        int64_t channel = 0;
        if (strcmp(tags[i].key, "qest_channel") != 0)
            length +=
                (size_t)snprintf(line->prefix + length, sizeof line->prefix - length, ".%s", tags[i].value);
        else if (parse_whole(tags[i].value, "", &channel) && channel >= 1 && channel <= QEST_MAX_CHANNELS)
            line->channel = (size_t)channel;
        else
            return qest_fail(error, "qest_channel must be from 1 to %d", QEST_MAX_CHANNELS);
    }
    const char *fault = !*head ? "is empty" : qest_name_fault(line->prefix, length);
    return !fault || qest_fail(error, "the stream's name %s", fault);
}

/* The path or measurement, and its tags, up to a blank. */
static bool take_series(char **at, bool influx, qest_text_line *line, qest_error *error)
{
    const char *stops = influx ? ", " : ";" BLANKS, *key_stops = influx ? "=, " : "=;" BLANKS, *head = NULL;
    tag tags[QEST_MAX_TAGS];
    size_t count = 0;
    for (char stop = take_token(at, stops, influx ? ", " : "", &head); stop == stops[0]; count++) {
        if (count == QEST_MAX_TAGS)
            return qest_fail(error, "there are more than %d tags", QEST_MAX_TAGS);
        tag *next = &tags[count];
        next->value = "";
        if (take_token(at, key_stops, influx ? "=, " : "", &next->key) == '=')
            stop = take_token(at, stops, influx ? "=, " : "", &next->value);
        if (!*next->key || !*next->value)
            return qest_fail(error, "a tag is not KEY=VALUE");
    }
    *at += strspn(*at, BLANKS);
    return build_prefix(head, tags, count, line, error);
}

/* Reads seconds as whole nanoseconds, which a double could not hold. */
static bool parse_seconds(const char *text, int64_t *time)
{
    size_t whole = strspn(text, "0123456789"),
           places = text[whole] == '.' ? strspn(text + whole + 1, "0123456789") : 0;
    if (whole == 0 || whole > 10 || text[whole + (text[whole] == '.') + places])
        return false;
    int64_t nanoseconds = 0;
    for (size_t i = 0; i < 9; i++)
        nanoseconds = 10 * nanoseconds + (i < places ? text[whole + 1 + i] - '0' : 0);
    return !__builtin_mul_overflow(strtoll(text, NULL, 10), 1000000000, time) &&
           !__builtin_add_overflow(*time, nanoseconds, time);
}

static bool parse_graphite(char *at, qest_text_line *line, qest_error *error)
{
    const char *value = NULL, *time = NULL;
    take_token(&at, BLANKS, "", &value);
    at += strspn(at, BLANKS);
    take_token(&at, BLANKS, "", &time);
    if (!*value)
        return qest_fail(error, "there is no value; a line is NAME VALUE [SECONDS]");
    if (!parse_real(value, &line->fields[0].value))
        return qest_fail(error, "the value '%.40s' is not a number", value);
    if (at[strspn(at, BLANKS)])
        return qest_fail(error, "there is more after the time; a line is NAME VALUE [SECONDS]");
    if (*time && strcmp(time, "-1") != 0 && strcmp(time, "N") != 0 && !parse_seconds(time, &line->time))
        return qest_fail(error, "the time '%.40s' is not seconds since 1970", time);
    line->fields[0].key = NULL;
    line->count = 1;
    return true;
}

static bool parse_field(const char *text, double *value)
{
    static const char *const truths[] = {"f",    "t",     "F",    "T",     "false",
                                         "true", "False", "True", "FALSE", "TRUE"};
    for (size_t i = 0; i < sizeof truths / sizeof *truths; i++)
        if (strcmp(text, truths[i]) == 0) {
            *value = (double)(i % 2);
            return true;
        }
    size_t sign = text[0] == '-', digits = strspn(text + sign, "0123456789");
    if (digits && (strcmp(text + sign + digits, "i") == 0 || (!sign && strcmp(text + digits, "u") == 0))) {
        *value = strtod(text, NULL);
        return true;
    }
    return parse_real(text, value);
}

/* Returns what follows the closing quote, or NULL. */
static char *skip_string(char *at)
{
    for (at++; *at && *at != '"'; at++)
        at += at[0] == '\\' && at[1];
    return *at ? at + 1 : NULL;
}

static bool add_field(qest_text_line *line, const char *key, const char *text, qest_error *error)
{
    if (line->count == QEST_MAX_FIELDS)
        return qest_fail(error, "there are more than %d fields", QEST_MAX_FIELDS);
    if (!parse_field(text, &line->fields[line->count].value))
        return qest_fail(error, "the value '%.40s' of field '%.40s' is not a number", text, key);
    char name[QEST_MAX_NAME + 1];
    line->fields[line->count].key = strcmp(key, "value") == 0 ? NULL : key;
    const char *fault = qest_name_fault(name, qest_line_name(line, line->count++, name));
    return !fault || qest_fail(error, "the stream's name for field '%.40s' %s", key, fault);
}

static bool parse_influx(char *at, qest_text_line *line, qest_error *error)
{
    for (char stop = ','; stop == ',';) {
        const char *key = NULL, *text = NULL;
        if (take_token(&at, "=, ", "=, ", &key) != '=' || !*key)
            return qest_fail(error, "a field is not KEY=VALUE");
        bool is_string = *at == '"';
        if (is_string && !(at = skip_string(at)))
            return qest_fail(error, "the string of field '%.40s' has no closing quote", key);
        stop = take_token(&at, ", ", "", &text);
        if (is_string && *text)
            return qest_fail(error, "there is more after the string of field '%.40s'", key);
        if (!is_string && !add_field(line, key, text, error))
            return false;
    }
    const char *time = NULL;
    at += strspn(at, BLANKS);
    take_token(&at, BLANKS, "", &time);
    if (at[strspn(at, BLANKS)] ||
        (*time && (!parse_whole(time, "", &line->time) || line->time == QEST_NO_TIME)))
        return qest_fail(error, "the time '%.40s' is not nanoseconds since 1970, at the line's end", time);
    return true;
}

/* A line of InfluxDB's protocol has an = in its second word, and one of Graphite's has not. */
static bool is_influx(const char *text)
{
    for (int word = 0; word < 2; word++, text += strspn(text, BLANKS))
        for (; *text && !strchr(BLANKS, *text); text++) {
            if (word == 1 && *text == '=')
                return true;
            text += text[0] == '\\' && text[1];
        }
    return false;
}

bool qest_line_parse(char *text, qest_text_line *line, qest_error *error)
{
    line->time = QEST_NO_TIME;
    line->channel = line->count = 0;
    text += strspn(text, BLANKS);
    if (!*text || *text == '#')
        return true;
    bool influx = is_influx(text);
    if (take_series(&text, influx, line, error) &&
        (influx ? parse_influx : parse_graphite)(text, line, error))
        return true;
    line->count = 0;
    return false;
}

size_t qest_line_name(const qest_text_line *line, size_t field, char name[QEST_MAX_NAME + 1])
{
    const char *key = line->fields[field].key;
    return (size_t)snprintf(name, QEST_MAX_NAME + 1, "%s%s%s", line->prefix, key ? "." : "", key ? key : "");
}

bool qest_line_is_http(const char *bytes, size_t size)
{
    static const char *const starts[] = {"GET /",     "POST /",    "PUT /",    "HEAD /",   "DELETE /",
                                         "OPTIONS /", "OPTIONS *", "PATCH /",  "TRACE /",  "CONNECT ",
                                         "PRI *",     "Host:",     "GET http", "POST http"};
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++)
        if (size >= strlen(starts[i]) && strncasecmp(bytes, starts[i], strlen(starts[i])) == 0 &&
            (bytes[0] == starts[i][0] || starts[i][4] == ':'))
            return true;
    return size >= 9 && memcmp(bytes + size - 9, " HTTP/1.", 8) == 0;
}
