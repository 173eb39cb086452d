/* From a broker's messages to readings, by the entries of `subscribe`. */
#ifndef QEST_MQTT_INBOUND_H
#define QEST_MQTT_INBOUND_H

#include "net/intake.h"

/* Adds a message's readings to the intake, which the caller submits. What is bad is counted and logged. */
void qest_inbound_take(const qest_mqtt_settings *settings, qest_core *core, qest_intake *intake,
                       const char *topic, const char *payload, size_t size);

#endif
