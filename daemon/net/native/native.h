/* The door for the protobuf protocol of proto/qest.proto. */
#ifndef QEST_NATIVE_H
#define QEST_NATIVE_H

#include "net/link.h"

/* The workspace that all of this door's connections share: its listener's `shared`. */
typedef struct qest_native qest_native;

void *qest_native_new(void);
void qest_native_free(void *shared);

extern const qest_door qest_native_door;

#endif
