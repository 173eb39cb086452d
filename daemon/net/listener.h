/* A listening TCP socket that hands its connections to a protocol. */
#ifndef QEST_LISTENER_H
#define QEST_LISTENER_H

#include "net/connection.h"

typedef struct qest_listener qest_listener;

typedef struct {
    struct sockaddr_storage address;
    int descriptor; /* a socket that already listens there, which the listener takes; or -1 */
} qest_endpoint;

qest_listener *qest_listener_open(uv_loop_t *loop, qest_connections *connections,
                                  const qest_endpoint *endpoint, const qest_port_setup *setup,
                                  qest_error *error);
void qest_listener_close(qest_listener *listener);

/* As bound: with the port that the system chose, if it was given 0. */
const char *qest_listener_address(const qest_listener *listener);

#endif
