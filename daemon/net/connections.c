/* All connections together: who is admitted, under which access rules, and whose turn it is. */
#include "net/connections.h"

#include "core/log.h"

#include <stdlib.h>
#include <sys/resource.h>

/* File descriptors that clients may not use up: the store needs some, and so does refusing a client. */
enum { SPARE_DESCRIPTORS = 64 };

static void do_nothing(uv_idle_t *handle)
{
    (void)handle;
}

/* Connections that become due again get their turn after the loop has looked at the sockets. */
static void serve_due(uv_prepare_t *handle)
{
    qest_connections *connections = handle->data;
    qest_list due;
    qest_list_take(&due, &connections->due);
    for (qest_list *next; (next = qest_list_pop(&due));)
        qest_connection_serve(qest_owner_of(next, qest_connection, due));
    if (qest_list_alone(&connections->due))
        uv_idle_stop(&connections->keep_turning);
    else
        uv_idle_start(&connections->keep_turning, do_nothing);
}

static void describe_peer(qest_connection *connection)
{
    struct sockaddr_storage address = {0};
    int size = sizeof address;
    uv_tcp_getpeername(&connection->socket, (struct sockaddr *)&address, &size);
    qest_address_format((struct sockaddr *)&address, connection->peer, sizeof connection->peer);
}

static size_t descriptors_for_clients(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur > (rlim_t)2 * SPARE_DESCRIPTORS ? limit.rlim_cur - SPARE_DESCRIPTORS
                                                          : limit.rlim_cur / 4;
}

static void admit(qest_connection *connection)
{
    qest_connections *connections = connection->connections;
    qest_counters *counters = qest_core_counters(connection->core);
    size_t limit = qest_core_config(connection->core)->limits.connections;
    connection->admitted = counters->connections < limit && counters->connections < descriptors_for_clients();
    if (connection->admitted) {
        counters->connections++;
        qest_connection_pause(connection, false);
        if (connection->tls)
            qest_connection_time_out(connection, qest_core_config(connection->core)->limits.handshake, true,
                                     "the TLS handshake took too long (limits.handshake)");
        else
            qest_connection_begin(connection);
        return;
    }
    const char *message =
        counters->connections >= limit
            ? "the daemon has as many connections as it allows (limits.connections)"
            : "the daemon has as many connections as it has file descriptors for (LimitNOFILE)";
    counters->refused_connections++;
    qest_log_limited(LOG_WARNING, "%s is refused: %s", connection->peer, message);
    qest_connection_turn_away(connection, QEST_OVER_LIMIT, message);
    if (++connections->turned_away > SPARE_DESCRIPTORS / 4) {
        qest_connection_send_output(connection);
        qest_connection_close(connection);
    }
}

void qest_connections_accept(qest_connections *connections, uv_stream_t *listener,
                             const qest_port_setup *setup)
{
    /* libuv stops listening until a connection is accepted, so without memory there is no way on. */
    qest_connection *connection = calloc(1, setup->protocol->size);
    if (!connection) {
        qest_log(LOG_CRIT, "out of memory while accepting a connection");
        exit(EXIT_FAILURE);
    }
    connection->core = connections->core;
    connection->shared = setup->shared;
    connection->connections = connections;
    connection->protocol = setup->protocol;
    connection->holders = 2; /* the socket and the timer */
    connection->socket.data = connection->timer.data = connection->write.data = connection->shutdown.data =
        connection;
    qest_list_init(&connection->link);
    qest_list_init(&connection->due);
    qest_list_append(&connections->all, &connection->link);
    uv_tcp_init(listener->loop, &connection->socket);
    uv_timer_init(listener->loop, &connection->timer);
    SSL_CTX *context = setup->secure ? qest_access_tls(connections->access) : NULL;
    if (uv_accept(listener, (uv_stream_t *)&connection->socket) != 0 ||
        (context && !(connection->tls = qest_tls_new(context, &connection->encrypted)))) {
        connections->turned_away++;
        qest_connection_close(connection);
        return;
    }
    uv_tcp_nodelay(&connection->socket, 1);
    uv_tcp_keepalive(&connection->socket, 1, 60);
    describe_peer(connection);
    admit(connection);
}

const char *qest_connection_identify(qest_connection *connection, const void *token, size_t size)
{
    const char *refusal = NULL;
    qest_grants_release(connection->grants);
    connection->grants =
        qest_access_identify(connection->connections->access, token, size,
                             connection->tls ? qest_tls_peer(connection->tls) : NULL, &refusal);
    return connection->grants ? NULL : refusal;
}

/* Ends a connection whose grants a reload has changed. A client that may get in again is told to retry, as it
 * would be after a restart. */
static void review(qest_connection *connection, bool terms_kept)
{
    qest_grants_fate fate = connection->grants
                                ? qest_access_review(connection->connections->access, connection->grants)
                                : QEST_GRANTS_STAND;
    if (connection->state != QEST_CONNECTION_OPEN || (fate == QEST_GRANTS_STAND && terms_kept))
        return;
    bool revoked = fate == QEST_GRANTS_REVOKED;
    qest_log_limited(LOG_NOTICE, "%s is cut off: access for %s was %s", connection->peer,
                     connection->grants ? qest_grants_holder(connection->grants) : "a new client",
                     revoked ? "revoked" : "changed");
    qest_connection_turn_away(connection, revoked ? QEST_DENIED : QEST_UNAVAILABLE,
                              revoked ? "permission denied: a reload revoked this connection's access"
                                      : "a reload changed this connection's access; connect again");
}

void qest_connections_set_access(qest_connections *connections, qest_access *access)
{
    bool terms_kept = qest_access_keeps_terms(connections->access, access);
    qest_access_free(connections->access);
    connections->access = access;
    for (qest_list *at = connections->all.next, *next; at != &connections->all; at = next) {
        next = at->next;
        review(qest_owner_of(at, qest_connection, link), terms_kept);
    }
}

const qest_access *qest_connections_access(const qest_connections *connections)
{
    return connections->access;
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

qest_connections *qest_connections_new(uv_loop_t *loop, qest_core *core, qest_access *access)
{
    qest_connections *connections = calloc(1, sizeof *connections);
    if (!connections) {
        qest_access_free(access);
        return NULL;
    }
    connections->access = access;
    connections->core = core;
    raise_descriptor_limit();
    connections->open_handles = 2;
    connections->before_waiting.data = connections->keep_turning.data = connections;
    qest_list_init(&connections->all);
    qest_list_init(&connections->due);
    uv_idle_init(loop, &connections->keep_turning);
    uv_prepare_init(loop, &connections->before_waiting);
    uv_prepare_start(&connections->before_waiting, serve_due);
    return connections;
}

static void on_handle_closed(uv_handle_t *handle)
{
    qest_connections *connections = handle->data;
    if (--connections->open_handles > 0)
        return;
    qest_access_free(connections->access);
    free(connections);
}

void qest_connections_close(qest_connections *connections)
{
    for (qest_list *next; (next = qest_list_pop(&connections->all));) {
        qest_connection *connection = qest_owner_of(next, qest_connection, link);
        qest_connection_send_output(connection);
        qest_connection_close(connection);
    }
    uv_close((uv_handle_t *)&connections->before_waiting, on_handle_closed);
    uv_close((uv_handle_t *)&connections->keep_turning, on_handle_closed);
}
