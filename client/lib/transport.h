/* Moves bytes to and from the daemon. Nothing else in the library touches a socket. */
#ifndef QEST_TRANSPORT_H
#define QEST_TRANSPORT_H

#include "client/lib/tunnel.h"

/* Deadlines are seconds on the monotonic clock, or INFINITY. */
double qest_clock_now(void);
double qest_clock_after(double seconds); /* INFINITY for a negative number */

static inline double qest_clock_earlier(double first, double second)
{
    return first < second ? first : second;
}

typedef struct {
    int socket; /* -1 while closed */
    int cancel; /* the caller's descriptor, or -1 */
    char host[256], port[6];
    char address[272]; /* for messages */
    qest_tunnel tunnel;
} qest_transport;

/* Sets where a closed transport connects: HOST, HOST:PORT or [IPV6]:PORT. */
bool qest_transport_aim(qest_transport *transport, const char *address, qest_problem *problem);

/* Tries each of the host's addresses. A TLS handshake goes on in the reads and writes that follow. Looking a
 * name up is bounded by the resolver, not by the deadline. */
bool qest_transport_connect(qest_transport *transport, double deadline, qest_problem *problem);
void qest_transport_close(qest_transport *transport);

/* Each moves what it can without waiting, which may be nothing. They fail when the connection has ended. */
bool qest_transport_read(qest_transport *transport, qest_buffer *buffer, qest_problem *problem);
bool qest_transport_write(qest_transport *transport, qest_buffer *buffer, qest_problem *problem);

typedef enum { QEST_WAKE_FAILED, QEST_WAKE_SOCKET, QEST_WAKE_OTHER, QEST_WAKE_DEADLINE } qest_wake;

/* Waits until there is something to read, room to write if `writing`, or input on `other` unless that is -1.
 * The transport may be closed. */
qest_wake qest_transport_wait(const qest_transport *transport, bool writing, int other, double deadline,
                              qest_problem *problem);

#endif
