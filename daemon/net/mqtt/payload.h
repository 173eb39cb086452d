/* The values and times that sensors put in messages. */
#ifndef QEST_MQTT_PAYLOAD_H
#define QEST_MQTT_PAYLOAD_H

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* The field at a path such as AM2301.Temperature or values.0, borrowed from the document, or NULL. */
const json_t *qest_payload_field(const json_t *document, const char *path, size_t size);

/* A number or a word, with NAN for a missing reading. False if it is neither. */
bool qest_payload_bare(const char *text, size_t size, double *value);
bool qest_payload_value(const json_t *field, double *value);

/* Nanoseconds since 1970, from a count of `unit` nanoseconds or an ISO 8601 date and time. */
bool qest_payload_time(const json_t *field, int64_t unit, int64_t *time);

#endif
