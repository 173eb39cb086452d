#include "net/mqtt/topic.h"

#include <mosquitto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t level_size(const char *level)
{
    return strcspn(level, "/");
}

/* NULL after the last. */
static const char *next_level(const char *level)
{
    const char *slash = strchr(level, '/');
    return slash ? slash + 1 : NULL;
}

static bool same_level(const char *first, const char *second)
{
    return level_size(first) == level_size(second) && memcmp(first, second, level_size(first)) == 0;
}

bool qest_topics_overlap(const char *first, const char *second)
{
    /* No wildcard matches a leading $. */
    if ((*first == '$') != (*second == '$'))
        return false;
    for (; first && second && *first != '#' && *second != '#';
         first = next_level(first), second = next_level(second))
        if (*first != '+' && *second != '+' && !same_level(first, second))
            return false;
    return (!first && !second) || (first && *first == '#') || (second && *second == '#');
}

/* The narrowest filter that matches all that two overlapping ones do. */
static char *merge(const char *first, const char *second)
{
    char *merged = malloc(strlen(first) + strlen(second) + 2), *end = merged;
    if (!merged)
        return NULL;
    for (; first || second; first = next_level(first), second = next_level(second)) {
        if (!first || !second || *first == '#' || *second == '#') {
            end = stpcpy(end, "#/");
            break;
        }
        end = same_level(first, second) ? mempcpy(end, first, level_size(first)) : stpcpy(end, "+");
        *end++ = '/';
    }
    end[-1] = '\0';
    return merged;
}

bool qest_topics_cover(char **filters, size_t *count, const char *filter)
{
    char *added = strdup(filter);
    for (size_t i = 0; added && i < *count;) {
        if (!qest_topics_overlap(filters[i], added)) {
            i++;
            continue;
        }
        char *wider = merge(filters[i], added);
        free(added);
        free(filters[i]);
        filters[i] = filters[--*count];
        added = wider;
        i = 0;
    }
    if (added)
        filters[(*count)++] = added;
    return added != NULL;
}

const char *qest_topic_wildcard(const char *filter, const char *topic, size_t number, size_t *size)
{
    for (; filter && topic; filter = next_level(filter), topic = next_level(topic))
        if ((*filter == '+' || *filter == '#') && --number == 0) {
            *size = *filter == '#' ? strlen(topic) : level_size(topic);
            return topic;
        }
    *size = 0;
    return "";
}

static void escape(const char *name, char *out, char mark, bool (*is_safe)(unsigned char byte))
{
    for (size_t i = 0; name[i] && i < QEST_MAX_NAME; i++)
        if (is_safe((unsigned char)name[i]))
            *out++ = name[i];
        else
            out += snprintf(out, 4, "%c%02X", mark, (unsigned char)name[i]);
    *out = '\0';
}

static bool fits_level(unsigned char byte)
{
    return !strchr("/+#%", byte);
}

static bool fits_ascii_level(unsigned char byte)
{
    return byte < 0x80 && fits_level(byte);
}

static bool fits_identifier(unsigned char byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') || (byte >= '0' && byte <= '9') ||
           byte == '-';
}

void qest_topic_level(const char *name, char level[QEST_ESCAPED_SIZE])
{
    /* A name may have Unicode's noncharacters, which a topic may not. */
    bool valid = mosquitto_validate_utf8(name, (int)strlen(name)) == MOSQ_ERR_SUCCESS;
    escape(name, level, '%', valid ? fits_level : fits_ascii_level);
}

void qest_topic_identifier(const char *name, char identifier[QEST_ESCAPED_SIZE])
{
    escape(name, identifier, '_', fits_identifier);
}
