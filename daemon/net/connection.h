/* One client's TCP connection as two buffers, with the limits, TLS and identity that every port shares.
 *
 * A connection is open, then perhaps finishing (sending what is left, and reading nothing), then closing,
 * then gone. Output is sent once per turn of the loop, so that many replies share a system call. */
#ifndef QEST_CONNECTION_H
#define QEST_CONNECTION_H

#include "core/core.h"
#include "net/access.h"
#include "net/address.h"
#include "net/tls.h"
#include "proto/frame.h"

/* What all connections share. */
typedef struct qest_connections qest_connections;

typedef struct qest_connection qest_connection;

/* What a port speaks: the callbacks that turn a connection's input into its output. */
typedef struct {
    /* The size of the protocol's own object, which starts with a qest_connection and is otherwise zeroed. */
    size_t size;
    /* Called after the TLS handshake, if there is one. */
    void (*opened)(qest_connection *connection);
    /* Takes what it can from connection->input. Called when bytes arrive, output has drained, or
     * qest_connection_wake asked. */
    void (*work)(qest_connection *connection);
    /* Writes a last word to a client that is being turned away, perhaps in place of `opened`. */
    void (*refuse)(qest_connection *connection, qest_result result, const char *message);
    /* The connection is closing, and was opened. Its memory stays while it is held. */
    void (*closed)(qest_connection *connection);
} qest_protocol;

/* What a listener gives each connection that it accepts. */
typedef struct {
    const qest_protocol *protocol;
    void *shared; /* becomes each connection's `shared` */
    bool secure;  /* use TLS, if the access rules have a certificate */
} qest_port_setup;

typedef enum {
    QEST_CONNECTION_OPEN,
    QEST_CONNECTION_FINISHING,
    QEST_CONNECTION_CLOSING
} qest_connection_state;

struct qest_connection {
    qest_core *core;
    void *shared; /* the listener's context */
    qest_buffer input, output;
    qest_connection_state state;
    bool ended;                   /* the client has sent all that it will */
    char peer[QEST_ADDRESS_SIZE]; /* its address and port, for the log */
    qest_grants *grants;          /* NULL until qest_connection_identify succeeds */

    /* The rest is private to connection.c. */
    qest_connections *connections;
    const qest_protocol *protocol;
    uv_tcp_t socket;
    uv_timer_t timer;
    uv_write_t write;
    uv_shutdown_t shutdown;
    qest_tls *tls; /* NULL for none */
    qest_buffer encrypted, sending;
    qest_list link, due;
    size_t holders, charged;
    uint64_t heard_ms, timeout_ms;
    const char *timeout_message;
    bool admitted, begun, heard, reading, paused, woken, shut, deadline_fixed;
};

/* Takes ownership of `access`, even if it fails. */
qest_connections *qest_connections_new(uv_loop_t *loop, qest_core *core, qest_access *access);

/* Takes new access rules, and ends the connections whose grants they remove or change. */
void qest_connections_set_access(qest_connections *connections, qest_access *access);

/* Valid until the loop's next turn. */
const qest_access *qest_connections_access(const qest_connections *connections);

/* Sends what it can without waiting, and closes every connection. The loop's next turn frees them. */
void qest_connections_close(qest_connections *connections);

/* Accepts the connection that is waiting at a listener. */
void qest_connections_accept(qest_connections *connections, uv_stream_t *listener,
                             const qest_port_setup *setup);

/* Sets connection->grants by this token, if its size is not 0, and the client's certificate. Returns NULL, or
 * static text that says why the client is refused. */
const char *qest_connection_identify(qest_connection *connection, const void *token, size_t size);

/* Call after adding to connection->output. False means that memory has run out, and the connection is
 * closing. */
bool qest_connection_wrote(qest_connection *connection, bool succeeded);

/* Bytes written and not yet taken by the kernel. */
static inline size_t qest_connection_backlog(const qest_connection *connection)
{
    return qest_buffer_size(&connection->output) + qest_buffer_size(&connection->encrypted) +
           qest_buffer_size(&connection->sending);
}

/* Stops or resumes reading from the socket, which slows the client through TCP's own flow control. */
void qest_connection_pause(qest_connection *connection, bool paused);

/* Has `work` called before the loop next waits. */
void qest_connection_wake(qest_connection *connection);

/* Refuses the client with this message after this many seconds: from now if `fixed`, otherwise of silence
 * while it is being read. 0 is never. The message must be static. */
void qest_connection_time_out(qest_connection *connection, double seconds, bool fixed, const char *message);

/* Sends what is left, within a time limit, and then closes. */
void qest_connection_finish(qest_connection *connection);
void qest_connection_close(qest_connection *connection);

/* Keeps the connection's memory, for a callback that may come after it has closed. */
void qest_connection_hold(qest_connection *connection);
void qest_connection_release(qest_connection *connection);

#endif
