/* The values in a request's path and query. */
#include "net/http/exchange.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static bool is_listed(const char *list, const char *key)
{
    for (size_t size; (size = strcspn(list, ",")); list += size + strspn(list + size, ", "))
        if (size == strlen(key) && strncmp(list, key, size) == 0)
            return true;
    return false;
}

bool qest_http_check_keys(qest_exchange *self, const qest_http_request *request, const char *known)
{
    for (size_t i = 0; i < request->parameter_count; i++) {
        const char *key = request->parameters[i].key;
        if (!is_listed(known, key))
            return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST,
                                  "there is no parameter '%.64s'; this route takes %s", key, known);
        for (size_t j = 0; j < i; j++)
            if (strcmp(request->parameters[j].key, key) == 0)
                return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST, "'%s' is given twice", key);
    }
    return true;
}

static bool read_counts(const char *text, size_t most, uint64_t *parts)
{
    for (size_t i = 0; i < most && isdigit((unsigned char)*text); i++) {
        char *end = NULL;
        errno = 0;
        parts[i] = strtoull(text, &end, 10);
        if (errno || *end != '-')
            return !errno && !*end;
        text = end + 1;
    }
    return false;
}

bool qest_http_read_count(qest_exchange *self, const qest_http_request *request, const char *key,
                          uint64_t least, uint64_t *count)
{
    const char *text = qest_http_parameter(request, key);
    return !text || (read_counts(text, 1, count) && *count >= least) ||
           qest_http_fail(self, HTTP_STATUS_BAD_REQUEST,
                          "'%s' must be a whole number from %" PRIu64 " up, not '%.64s'", key, least, text);
}

bool qest_http_read_cursor(qest_exchange *self, const qest_http_request *request, const char *key,
                           size_t most, uint64_t *parts)
{
    const char *text = qest_http_parameter(request, key);
    return !text || read_counts(text, most, parts) ||
           qest_http_fail(self, HTTP_STATUS_BAD_REQUEST,
                          "'%s' must be the `next` of an earlier page, not '%.64s'", key, text);
}

bool qest_http_read_time(qest_exchange *self, const qest_http_request *request, const char *key,
                         int64_t *time)
{
    const char *text = qest_http_parameter(request, key);
    if (!text)
        return true;
    char *end = NULL;
    long double seconds = strtold(text, &end); /* a double would lose the nanoseconds */
    if (*end || !(fabsl(seconds) < 9.2e9L))
        return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST,
                              "'%s' must be a time in seconds, between -9.2e9 and 9.2e9, not '%.64s'", key,
                              text);
    *time = llroundl(seconds * 1e9L);
    return true;
}

bool qest_http_read_kinds(qest_exchange *self, const qest_http_request *request, unsigned *kinds)
{
    const char *text = qest_http_parameter(request, "kind");
    if (!text || strcmp(text, "both") == 0)
        return true;
    for (unsigned kind = QEST_FILTERED; kind <= QEST_SMOOTHED; kind++)
        if (strcmp(text, qest_row_kind_name(kind)) == 0) {
            *kinds = 1U << kind;
            return true;
        }
    return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST,
                          "'kind' must be filtered, smoothed or both, not '%.64s'", text);
}

bool qest_http_read_pattern(qest_exchange *self, const qest_http_request *request)
{
    const char *given = qest_http_parameter(request, "match"), *pattern = given ? given : "*";
    const char *fault = qest_pattern_fault(pattern, strlen(pattern));
    if (fault)
        return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST, "the pattern in 'match' %s", fault);
    memcpy(self->name, pattern, strlen(pattern) + 1);
    return true;
}

bool qest_http_read_name(qest_exchange *self, char *encoded)
{
    size_t size = qest_http_unescape(encoded);
    const char *fault = qest_name_fault(encoded, size);
    if (fault)
        return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST, "the stream's name %s", fault);
    memcpy(self->name, encoded, size + 1);
    return qest_http_may_read(self, self->name);
}

bool qest_http_may_read(qest_exchange *self, const char *pattern)
{
    return qest_grants_reach(self->connection.grants, QEST_RIGHT_READ, pattern) ||
           qest_http_fail(self, HTTP_STATUS_FORBIDDEN, "permission denied: %s may not read '%s'",
                          qest_grants_holder(self->connection.grants), pattern);
}
