/* Topics and topic filters. */
#ifndef QEST_MQTT_TOPIC_H
#define QEST_MQTT_TOPIC_H

#include "engine/stream/name.h"

/* Whether some topic matches both filters. A topic is a filter that matches only itself. */
bool qest_topics_overlap(const char *first, const char *second);

/* Adds a filter to `count` that do not overlap, merging any that it overlaps into a wider one. The array owns
 * its strings, and has room for one more. False if memory is short. */
bool qest_topics_cover(char **filters, size_t *count, const char *filter);

/* What the filter's wildcard of this number, from 1, stands for in a topic that it matches. */
const char *qest_topic_wildcard(const char *filter, const char *topic, size_t number, size_t *size);

/* A name as one level of a topic, and as an identifier for Home Assistant. Different names stay different. */
enum { QEST_ESCAPED_SIZE = 3 * QEST_MAX_NAME + 1 };
void qest_topic_level(const char *name, char level[QEST_ESCAPED_SIZE]);
void qest_topic_identifier(const char *name, char identifier[QEST_ESCAPED_SIZE]);

#endif
