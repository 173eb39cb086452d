/* The port for the protobuf protocol of proto/qest.proto. */
#ifndef QEST_NATIVE_H
#define QEST_NATIVE_H

#include "net/connection.h"

/* The workspace that all of this port's connections share: its listener's `shared`. */
typedef struct qest_native qest_native;

void *qest_native_new(void);
void qest_native_free(void *shared);

extern const qest_protocol qest_native_protocol;

#endif
