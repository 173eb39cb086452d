/* The bridge to an MQTT broker: readings in, estimates out. docs/mqtt.md describes it. Wherever a bridge is
 * passed, NULL stands for a configuration that has none. */
#ifndef QEST_MQTT_H
#define QEST_MQTT_H

#include "core/core.h"

typedef struct qest_mqtt qest_mqtt;

/* Takes the `mqtt` section out of the configuration and reads the files that it names. The bridge is not yet
 * running. With `checking`, a credential that only systemd could supply is passed over. */
bool qest_mqtt_prepare(qest_config *config, bool checking, qest_mqtt **prepared, qest_error *error);

/* Takes both bridges and returns the one that runs from now on, which is `running` if nothing has changed. */
qest_mqtt *qest_mqtt_replace(qest_mqtt *running, qest_mqtt *prepared, uv_loop_t *loop, qest_core *core);

/* Takes no more readings, and goes on publishing. */
void qest_mqtt_stop_reading(qest_mqtt *bridge);

/* A bridge that was running is freed on a later turn of the loop. */
void qest_mqtt_close(qest_mqtt *bridge);

#endif
