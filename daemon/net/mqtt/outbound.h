/* What waits for the broker: estimates, within limits.subscriber_buffer, and Home Assistant's sensors. */
#ifndef QEST_MQTT_OUTBOUND_H
#define QEST_MQTT_OUTBOUND_H

#include "core/core.h"
#include "net/mqtt/topic.h"

#include <jansson.h>
#include <mosquitto.h>

enum { QEST_TOPIC_SIZE = 4096 }; /* bytes, above a prefix and two escaped names */

typedef struct qest_outbound qest_outbound;
struct qest_outbound {
    char status_topic[QEST_TOPIC_SIZE];
    char birth_topic[QEST_TOPIC_SIZE]; /* Home Assistant's; empty without discovery */

    /* The rest is private. */
    const qest_mqtt_settings *settings;
    qest_core *core;
    void (*wake)(qest_outbound *outbound);
    qest_subscription *subscription;
    qest_list queue;
    size_t queued;       /* bytes */
    json_t *known, *due; /* streams' names by tag: those that have spoken, and those yet to be announced */
    char node[QEST_ESCAPED_SIZE];
    char sensors_topic[QEST_TOPIC_SIZE / 2];
};

/* `wake` is called when there is more to send. Close it even after a failure. */
bool qest_outbound_open(qest_outbound *self, const qest_mqtt_settings *settings, qest_core *core,
                        void (*wake)(qest_outbound *outbound), qest_error *error);
void qest_outbound_close(qest_outbound *self);

/* Whether the bridge itself may have published on this topic. */
bool qest_outbound_owns(const qest_outbound *self, const char *topic);

void qest_outbound_announce_again(qest_outbound *self);
bool qest_outbound_is_waiting(const qest_outbound *self);

/* Hands the client the next message, of which there must be one. Returns libmosquitto's result. */
int qest_outbound_send(qest_outbound *self, struct mosquitto *client);

#endif
