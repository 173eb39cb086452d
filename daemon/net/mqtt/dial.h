/* One connection to the broker. libmosquitto blocks while it looks up a name and connects, so a thread of its
 * own does that. Nothing ever waits for the thread, not even the daemon's exit. */
#ifndef QEST_MQTT_DIAL_H
#define QEST_MQTT_DIAL_H

#include "config/loader/mqtt.h"

#include <mosquitto.h>
#include <stdatomic.h>

enum { QEST_CAUSE_SIZE = 200 };

typedef struct {
    /* These belong to the thread until the dial has ended. */
    struct mosquitto *client;    /* its callbacks get the dial */
    char cause[QEST_CAUSE_SIZE]; /* the first thing that went wrong, or empty */

    void *owner;

    /* The rest is private. */
    atomic_bool left; /* by the thread or the owner; the second to leave frees it */
    char *host;
    int port, keepalive;
} qest_dial;

/* The last will is "offline" on `status_topic`. Returns NULL if memory is short. */
qest_dial *qest_dial_start(const qest_mqtt_settings *settings, const char *password, const char *status_topic,
                           void *owner);
bool qest_dial_has_ended(qest_dial *dial);

/* Keeps the cause of a result of libmosquitto's, and returns whether it is a success. */
bool qest_dial_check(qest_dial *dial, int result);
void qest_dial_fail(qest_dial *dial, const char *cause);

/* At any time. It closes the connection. */
void qest_dial_release(qest_dial *dial);

#endif
