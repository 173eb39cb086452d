/* The JSON that the bridge publishes. Both return text for the caller to free, or NULL if memory is short. */
#ifndef QEST_MQTT_ESTIMATE_H
#define QEST_MQTT_ESTIMATE_H

#include "core/core.h"

char *qest_mqtt_estimate(const qest_entry *entry, const qest_row *row);

/* Home Assistant's description of a sensor. `node` and `object` are the identifiers in its topic. */
char *qest_mqtt_sensor(const char *name, const char *node, const char *object, const char *state_topic,
                       const char *status_topic);

#endif
