/* The HTTP port: the live page, a read-only JSON API, events and metrics. docs/http.md lists the routes. */
#ifndef QEST_HTTP_H
#define QEST_HTTP_H

#include "net/connection.h"

/* The second is for a listener on loopback, and answers only requests that name a loopback host. */
extern const qest_protocol qest_http_protocol, qest_http_loopback_protocol;

/* What the port's connections share. NULL if memory is short. Release it with free. */
void *qest_http_new(void);
void qest_http_note_stopping(void *shared);

#endif
