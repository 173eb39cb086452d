/* Where the daemon listens, and which protocol it speaks there. A new port is a line in ports.c's table. */
#ifndef QEST_PORTS_H
#define QEST_PORTS_H

#include "net/connection.h"

typedef struct qest_ports qest_ports;

enum { QEST_PORT_NATIVE, QEST_PORT_TEXT, QEST_PORT_HTTP, QEST_PORT_COUNT };

/* Works out the addresses, and binds nothing. A port that systemd passed sockets for uses only those.
 * Each `given` address, unless NULL, replaces the configuration's. */
qest_ports *qest_ports_plan(const qest_config *config, const char *const given[QEST_PORT_COUNT],
                            qest_error *error);

/* Fails if these access rules would let strangers in at an address that is not loopback. */
bool qest_ports_check_access(const qest_ports *ports, const qest_access_settings *settings,
                             qest_error *error);

bool qest_ports_open(qest_ports *ports, uv_loop_t *loop, qest_connections *connections, qest_error *error);

/* The protobuf port's first address. */
const char *qest_ports_address(const qest_ports *ports);

/* Takes no more connections, as the daemon is stopping. */
void qest_ports_close(qest_ports *ports);

/* After the loop has ended. `ports` may be NULL. */
void qest_ports_free(qest_ports *ports);

#endif
