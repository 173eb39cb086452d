#include "net/mqtt/inbound.h"

#include "core/log.h"
#include "net/mqtt/payload.h"
#include "net/mqtt/topic.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { QUOTED = 40, NUMBER_SIZE = 32 }; /* bytes */

typedef struct {
    const qest_mqtt_settings *settings;
    qest_core *core;
    qest_intake *intake;
    const char *topic, *payload;
    size_t size;
    json_t *document; /* parsed when first needed */
    json_t *taken;    /* the channels and streams that have had a reading from this message, as keys */
    bool found;       /* some value that was asked for is there */
    qest_error error;
} message;

static bool parse(message *self)
{
    json_error_t fault;
    size_t size = self->size - (self->payload[self->size - 1] == '\0');
    if (!self->document)
        self->document = json_loadb(self->payload, size, 0, &fault);
    if (!self->document && json_error_code(&fault) == json_error_numeric_overflow)
        self->document = json_loadb(self->payload, size, JSON_DECODE_INT_AS_REAL, &fault);
    return self->document ||
           qest_fail(&self->error, "it is not a JSON object: %s, at byte %d", fault.text, fault.position);
}

/* The text for the word between a template's braces, or NULL. `number` is room to format one in. */
static const char *fill(message *self, const qest_mqtt_route *route, const char *field, const char *word,
                        char number[NUMBER_SIZE], size_t *size)
{
    size_t length = strcspn(word, "}");
    if (strspn(word, "0123456789") == length)
        return qest_topic_wildcard(route->topic, self->topic, strtoul(word, NULL, 10), size);
    const json_t *value = qest_payload_field(self->document, word, length);
    const char *text = strncmp(word, "topic}", 6) == 0   ? self->topic
                       : strncmp(word, "field}", 6) == 0 ? field
                       : json_is_number(value)           ? number
                                                         : json_string_value(value);
    if (json_is_integer(value))
        snprintf(number, NUMBER_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else
        snprintf(number, NUMBER_SIZE, "%.15g", json_number_value(value));
    if (text)
        *size = strlen(text);
    else
        qest_error_set(&self->error, NULL, "it has no text or number '%.*s' for the stream's name",
                       (int)length, word);
    return text;
}

static bool name_stream(message *self, const qest_mqtt_route *route, const char *field, char *name)
{
    size_t used = 0;
    for (const char *at = route->stream; *at; at = *at == '{' ? strchr(at, '}') + 1 : at + 1) {
        char number[NUMBER_SIZE];
        size_t size = 1;
        const char *part = *at == '{' ? fill(self, route, field, at + 1, number, &size) : at;
        if (!part)
            return false;
        if (used + size > QEST_MAX_NAME)
            return qest_fail(&self->error, "the stream's name would be longer than %d bytes", QEST_MAX_NAME);
        for (size_t i = 0; i < size; i++)
            name[used++] = (char)(*at == '{' && part[i] == '/' ? '.' : part[i]);
    }
    name[used] = '\0';
    return true;
}

static bool may_send(const qest_patterns *send, const char *name)
{
    for (size_t i = 0; i < send->count; i++)
        if (qest_pattern_matches(send->items[i], name))
            return true;
    return send->count == 0;
}

static bool add_reading(message *self, const qest_mqtt_route *route, const char *field, double value)
{
    qest_measurement sample = {QEST_NO_TIME, route->channel, 1, 0, &value, NULL};
    const json_t *time =
        route->time ? qest_payload_field(self->document, route->time, strlen(route->time)) : NULL;
    if (route->time && !time)
        return qest_fail(&self->error, "it has no time field '%s'", route->time);
    if (time && !qest_payload_time(time, route->time_unit, &sample.time))
        return qest_fail(&self->error, "'%s' is neither an ISO 8601 time nor a count of time_unit since 1970",
                         route->time);
    char key[1 + QEST_MAX_NAME + 1] = {(char)('0' + route->channel)}, *name = key + 1;
    if (!name_stream(self, route, field, name))
        return false;
    if (json_object_get(self->taken, key))
        return true;
    json_object_set_new_nocheck(self->taken, key, json_true());
    if (may_send(&self->settings->send, name)) {
        qest_intake_add(self->intake, NULL, name, &sample);
    } else {
        qest_core_counters(self->core)->refused[QEST_REFUSED_DENIED]++;
        qest_log_limited(LOG_WARNING, "a reading of '%s' from MQTT is refused: mqtt.send does not allow it",
                         name);
    }
    return true;
}

static bool take_field(message *self, const qest_mqtt_route *route, const char *path)
{
    const json_t *field = qest_payload_field(self->document, path, strlen(path));
    double value = 0;
    if (!field)
        return true;
    self->found = true;
    return qest_payload_value(field, &value)
               ? add_reading(self, route, path, value)
               : qest_fail(&self->error, "the field '%s' is not a number", path);
}

static bool take_route(message *self, const qest_mqtt_route *route)
{
    if (self->size > qest_core_config(self->core)->limits.frame)
        return qest_fail(&self->error, "its %zu bytes are more than limits.frame", self->size);
    if (route->field)
        return parse(self) && take_field(self, route, route->field);
    if (route->fields.count) {
        bool good = parse(self);
        for (size_t i = 0; self->document && i < route->fields.count; i++)
            good &= take_field(self, route, route->fields.items[i]);
        return good;
    }
    double value = 0;
    self->found = true;
    if (qest_payload_bare(self->payload, self->size, &value))
        return add_reading(self, route, "", value);
    return qest_fail(&self->error, "'%.*s' is not a number%s", self->size < QUOTED ? (int)self->size : QUOTED,
                     self->payload, *self->payload == '{' ? "; for JSON, give the entry a 'field'" : "");
}

void qest_inbound_take(const qest_mqtt_settings *settings, qest_core *core, qest_intake *intake,
                       const char *topic, const char *payload, size_t size)
{
    const qest_mqtt_route *first = settings->routes.items,
                          *end = first ? first + settings->routes.count : NULL;
    while (first != end && !qest_topics_overlap(first->topic, topic))
        first++;
    /* An empty message only clears a retained one. */
    if (first == end || size == 0)
        return;
    message self = {settings, core, intake, topic, payload, size, .taken = json_object()};
    bool good = true;
    for (const qest_mqtt_route *route = first; route != end; route++)
        if (strcmp(route->topic, first->topic) == 0)
            good &= take_route(&self, route);
    qest_core_counters(core)->mqtt_bad_payloads += !good || !self.found;
    /* Two log calls, each with its own rate limit: topics that sensors share are full of messages that lack
     * the value, and those must not hide the malformed ones. */
    if (!good)
        qest_log_limited(LOG_WARNING, "bad MQTT payload on '%s': %s", topic, self.error.text);
    else if (!self.found)
        qest_log_limited(LOG_NOTICE, "the MQTT payload on '%s' has none of the fields asked for", topic);
    json_decref(self.document);
    json_decref(self.taken);
}
