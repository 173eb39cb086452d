/* The `mqtt` section, which docs/mqtt.md describes. It names the files that hold secrets, and holds none. */
#ifndef QEST_CONFIG_MQTT_H
#define QEST_CONFIG_MQTT_H

#include "config/loader/access.h"

#include <stdint.h>

/* One entry of `subscribe`. */
typedef struct {
    char *topic;  /* a filter, which may have + and # */
    char *stream; /* a template, whose braces are paired and not empty */
    char *field;  /* with neither this nor `fields`, the payload is a bare value */
    qest_patterns fields;
    char *time;        /* a field, or NULL for the time of arrival */
    int64_t time_unit; /* nanoseconds */
    size_t channel;
} qest_mqtt_route;

typedef struct {
    size_t count;
    qest_mqtt_route *items;
} qest_mqtt_routes;

typedef struct {
    char *broker; /* HOST:PORT */
    char *client_id, *username, *password_file, *password_credential;
    double keepalive; /* seconds */
    struct qest_mqtt_tls {
        bool enabled;
        char *ca, *certificate, *key;
    } tls;
    char *prefix;
    qest_patterns send; /* empty for any stream */
    qest_mqtt_routes routes;
    struct qest_mqtt_publish {
        qest_patterns streams; /* empty if nothing is published */
        unsigned kinds;        /* a bit for each qest_row_kind */
        bool retain, discovery;
        char *discovery_prefix;
    } publish;
    uint64_t fingerprint; /* of the section, whatever its layout and comments */
} qest_mqtt_settings;

void qest_mqtt_settings_free(qest_mqtt_settings *settings);

/* What follows `prefix` and a / in a topic, or NULL if the topic does not start so. */
const char *qest_topic_below(const char *topic, const char *prefix);

#endif
