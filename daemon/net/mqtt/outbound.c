#include "net/mqtt/outbound.h"

#include "core/log.h"
#include "net/row_json.h"
#include "proto/text/format.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TAG_SIZE = 12 };

typedef struct {
    qest_list link;
    size_t size; /* of the whole, in bytes */
    bool retain;
    char text[]; /* the topic and the payload, each with its NUL */
} queued_message;

static queued_message *oldest(const qest_outbound *self)
{
    return qest_owner_of(self->queue.next, queued_message, link);
}

static void remove_oldest(qest_outbound *self)
{
    queued_message *first = oldest(self);
    /* Unlinked through the head, so that static analysis sees the head move on. */
    self->queue.next = first->link.next;
    self->queue.next->previous = &self->queue;
    self->queued -= first->size;
    qest_core_refund(self->core, first->size);
    free(first);
}

static void note_drop(qest_outbound *self, const char *cause)
{
    qest_core_counters(self->core)->mqtt_dropped++;
    qest_log_limited(LOG_WARNING, "an estimate for MQTT is dropped: %s", cause);
}

static void enqueue(qest_outbound *self, const char *topic, const char *payload, bool retain)
{
    size_t size = sizeof(queued_message) + strlen(topic) + strlen(payload) + 2;
    while (self->queued && self->queued + size > qest_core_config(self->core)->limits.subscriber_buffer) {
        remove_oldest(self);
        note_drop(self, "the broker is slow or away, and limits.subscriber_buffer is full");
    }
    queued_message *added = malloc(size);
    if (!added || !qest_core_charge(self->core, size)) {
        free(added);
        note_drop(self, "there is no memory left (limits.memory)");
        return;
    }
    added->size = size;
    added->retain = retain;
    stpcpy(stpcpy(added->text, topic) + 1, payload);
    qest_list_init(&added->link);
    qest_list_append(&self->queue, &added->link);
    self->queued += size;
}

static void name_state_topic(const qest_outbound *self, qest_row_kind kind, const char *name, char *topic)
{
    char level[QEST_ESCAPED_SIZE];
    qest_topic_level(name, level);
    snprintf(topic, QEST_TOPIC_SIZE, "%s/%s/%s", self->settings->prefix, qest_row_kind_name(kind), level);
}

static void name_sensor_topic(const qest_outbound *self, const char *name, char *object, char *topic)
{
    qest_topic_identifier(name, object);
    snprintf(topic, QEST_TOPIC_SIZE, "%s/%s/config", self->sensors_topic, object);
}

static void remember(qest_outbound *self, uint32_t tag, const char *name)
{
    char key[TAG_SIZE];
    snprintf(key, sizeof key, "%" PRIu32, tag);
    if (!json_object_get(self->known, key) && json_object_set_new(self->known, key, json_string(name)) == 0 &&
        self->settings->publish.discovery)
        json_object_set(self->due, key, json_object_get(self->known, key));
}

static void deliver(void *context, size_t count, const qest_row *const *rows)
{
    qest_outbound *self = context;
    if (!rows)
        note_drop(self, "out of memory");
    for (size_t i = 0; rows && i < count; i++) {
        const qest_entry *entry = qest_core_entry_of(self->core, rows[i]);
        char topic[QEST_TOPIC_SIZE];
        qest_output payload = {0};
        qest_json_row(&payload, entry, rows[i], true, qest_format_number_g);
        qest_output_add(&payload, "}", sizeof "}");
        remember(self, rows[i]->tag, qest_entry_name(entry));
        name_state_topic(self, rows[i]->kind, qest_entry_name(entry), topic);
        if (!payload.failure)
            enqueue(self, topic, payload.bytes, self->settings->publish.retain);
        else
            note_drop(self, "out of memory");
        qest_output_free(&payload);
    }
    self->wake(self);
}

/* An empty retained message clears the broker's copy, and removes Home Assistant's sensor. */
static void deleted(void *context, uint32_t tag)
{
    qest_outbound *self = context;
    const struct qest_mqtt_publish *publish = &self->settings->publish;
    char key[TAG_SIZE], object[QEST_ESCAPED_SIZE], topic[QEST_TOPIC_SIZE];
    snprintf(key, sizeof key, "%" PRIu32, tag);
    const char *name = json_string_value(json_object_get(self->known, key));
    if (!name)
        return;
    if (publish->discovery) {
        name_sensor_topic(self, name, object, topic);
        enqueue(self, topic, "", true);
    }
    for (qest_row_kind kind = QEST_FILTERED; publish->retain && kind <= QEST_SMOOTHED; kind++)
        if (publish->kinds & 1U << kind) {
            name_state_topic(self, kind, name, topic);
            enqueue(self, topic, "", true);
        }
    json_object_del(self->due, key);
    json_object_del(self->known, key);
    self->wake(self);
}

static bool permits(void *context, const char *name)
{
    const qest_patterns *streams = &((qest_outbound *)context)->settings->publish.streams;
    size_t i = 0;
    while (i < streams->count && !qest_pattern_matches(streams->items[i], name))
        i++;
    return i < streams->count;
}

bool qest_outbound_open(qest_outbound *self, const qest_mqtt_settings *settings, qest_core *core,
                        void (*wake)(qest_outbound *outbound), qest_error *error)
{
    *self = (qest_outbound){
        .settings = settings, .core = core, .wake = wake, .known = json_object(), .due = json_object()};
    qest_list_init(&self->queue);
    qest_topic_identifier(settings->client_id, self->node);
    snprintf(self->status_topic, sizeof self->status_topic, "%s/status", settings->prefix);
    if (settings->publish.discovery) {
        const char *prefix = settings->publish.discovery_prefix;
        snprintf(self->birth_topic, sizeof self->birth_topic, "%s/status", prefix);
        snprintf(self->sensors_topic, sizeof self->sensors_topic, "%s/sensor/%s", prefix, self->node);
    }
    if (!settings->publish.streams.count)
        return true;
    qest_selection selection = {.pattern = "*",
                                .kinds = settings->publish.kinds,
                                .deliver = deliver,
                                .deleted = deleted,
                                .context = self,
                                .permits = permits};
    self->subscription = qest_core_subscribe(core, &selection, error);
    return self->subscription != NULL;
}

void qest_outbound_close(qest_outbound *self)
{
    if (self->subscription)
        qest_core_unsubscribe(self->core, self->subscription);
    while (self->queued) {
        remove_oldest(self);
        note_drop(self, "the bridge is closing");
    }
    json_decref(self->known);
    json_decref(self->due);
}

bool qest_outbound_owns(const qest_outbound *self, const char *topic)
{
    return qest_topic_below(topic, self->settings->prefix) ||
           (*self->sensors_topic && qest_topic_below(topic, self->sensors_topic));
}

void qest_outbound_announce_again(qest_outbound *self)
{
    if (self->settings->publish.discovery)
        json_object_update(self->due, self->known);
}

bool qest_outbound_is_waiting(const qest_outbound *self)
{
    return self->queued || json_object_size(self->due);
}

/* Home Assistant's description of a sensor, for the caller to free, or NULL if memory is short. `node` and
 * `object` are the identifiers in its topic. */
static char *describe_sensor(const char *name, const char *node, const char *object, const char *state_topic,
                             const char *status_topic)
{
    json_t *sensor = json_pack("{ss ss++ ss ss ss ss ss ss s{s[s+] ss ss}}", "name", name, "unique_id", node,
                               ".", object, "state_topic", state_topic, "value_template",
                               "{{ value_json.value }}", "json_attributes_topic", state_topic,
                               "json_attributes_template", "{{ {'sd': value_json.sd} | tojson }}",
                               "state_class", "measurement", "availability_topic", status_topic, "device",
                               "identifiers", "qestd.", node, "name", node, "sw_version", QEST_VERSION);
    char *text = json_dumps(sensor, JSON_COMPACT);
    json_decref(sensor);
    return text;
}

static int announce(qest_outbound *self, struct mosquitto *client)
{
    void *first = json_object_iter(self->due);
    const char *name = json_string_value(json_object_iter_value(first));
    char object[QEST_ESCAPED_SIZE], topic[QEST_TOPIC_SIZE], state_topic[QEST_TOPIC_SIZE];
    bool filtered = self->settings->publish.kinds & 1U << QEST_FILTERED;
    name_sensor_topic(self, name, object, topic);
    name_state_topic(self, filtered ? QEST_FILTERED : QEST_SMOOTHED, name, state_topic);
    char *payload = describe_sensor(name, self->node, object, state_topic, self->status_topic);
    int result = payload ? mosquitto_publish(client, NULL, topic, (int)strlen(payload), payload, 0, true)
                         : MOSQ_ERR_NOMEM;
    free(payload);
    json_object_del(self->due, json_object_iter_key(first));
    return result;
}

int qest_outbound_send(qest_outbound *self, struct mosquitto *client)
{
    if (json_object_size(self->due))
        return announce(self, client);
    const queued_message *first = oldest(self);
    const char *payload = first->text + strlen(first->text) + 1;
    int result =
        mosquitto_publish(client, NULL, first->text, (int)strlen(payload), payload, 0, first->retain);
    if (result == MOSQ_ERR_SUCCESS)
        remove_oldest(self);
    return result;
}
