/* Where the daemon listens, and which door answers there. A new door is a line in the table of doors.c. */
#ifndef QEST_DOORS_H
#define QEST_DOORS_H

#include "net/link.h"

typedef struct qest_doors qest_doors;

enum { QEST_DOOR_NATIVE, QEST_DOOR_TEXT, QEST_DOOR_HTTP, QEST_DOOR_COUNT };

/* Works out the addresses, and binds nothing. A door that systemd passed sockets for uses only those.
 * Each `given` address, unless NULL, replaces the configuration's. */
qest_doors *qest_doors_plan(const qest_config *config, const char *const given[QEST_DOOR_COUNT],
                            qest_error *error);

/* Whether these access rules are fit for the addresses. */
bool qest_doors_guard(const qest_doors *doors, const qest_access_settings *settings, qest_error *error);

bool qest_doors_open(qest_doors *doors, uv_loop_t *loop, qest_links *links, qest_error *error);

/* The protobuf door's first address. */
const char *qest_doors_address(const qest_doors *doors);

/* Takes no more connections, as the daemon is stopping. */
void qest_doors_close(qest_doors *doors);

/* After the loop has ended. `doors` may be NULL. */
void qest_doors_free(qest_doors *doors);

#endif
