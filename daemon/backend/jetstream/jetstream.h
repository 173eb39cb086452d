/* The backend of a cluster: NATS JetStream. docs/cluster.md describes it. */
#ifndef QEST_JETSTREAM_H
#define QEST_JETSTREAM_H

#include "core/core.h"

/* Joins the cluster that the core's configuration names. It has no use for a state directory. */
qest_backend_open qest_jetstream_open;

#endif
