/* Socket addresses to and from HOST:PORT. */
#ifndef QEST_ADDRESS_H
#define QEST_ADDRESS_H

#include "engine/estimate/error.h"

#include <sys/socket.h>

enum { QEST_ADDRESS_SIZE = 56 }; /* bytes for a formatted address */

/* HOST is a name, an IPv4 address, an IPv6 address in brackets, or empty for every interface. */
bool qest_address_resolve(const char *text, struct sockaddr_storage *address, qest_error *error);

void qest_address_format(const struct sockaddr *address, char *text, size_t size);
bool qest_address_is_loopback(const struct sockaddr *address);

#endif
