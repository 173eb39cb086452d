#include "net/listener.h"

#include "core/log.h"
#include "net/address.h"

#include <stdlib.h>
#include <systemd/sd-daemon.h>

struct qest_listener {
    uv_tcp_t socket;
    qest_connections *connections;
    qest_port_setup setup;
    char address[QEST_ADDRESS_SIZE];
};

static void on_connection(uv_stream_t *socket, int status)
{
    qest_listener *listener = socket->data;
    if (status < 0)
        qest_log_limited(LOG_WARNING, "cannot accept a connection on %s: %s", listener->address,
                         uv_strerror(status));
    else
        qest_connections_accept(listener->connections, socket, &listener->setup);
}

qest_listener *qest_listener_open(uv_loop_t *loop, qest_connections *connections,
                                  const qest_endpoint *endpoint, const qest_port_setup *setup,
                                  qest_error *error)
{
    struct sockaddr_storage bound = endpoint->address;
    char address[QEST_ADDRESS_SIZE];
    qest_address_format((struct sockaddr *)&bound, address, sizeof address);
    if (endpoint->descriptor >= 0 && sd_is_socket(endpoint->descriptor, AF_UNSPEC, SOCK_STREAM, 1) <= 0) {
        qest_error_set(error, NULL, "the passed socket at %s is not listening; use Accept=no", address);
        return NULL;
    }
    qest_listener *listener = calloc(1, sizeof *listener);
    if (!listener) {
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    *listener = (qest_listener){.connections = connections, .setup = *setup};
    uv_tcp_init(loop, &listener->socket);
    listener->socket.data = listener;
    int size = sizeof bound;
    int failure = endpoint->descriptor >= 0 ? uv_tcp_open(&listener->socket, endpoint->descriptor)
                                            : uv_tcp_bind(&listener->socket, (struct sockaddr *)&bound, 0);
    if (!failure)
        failure = uv_listen((uv_stream_t *)&listener->socket, SOMAXCONN, on_connection);
    if (!failure)
        failure = uv_tcp_getsockname(&listener->socket, (struct sockaddr *)&bound, &size);
    if (failure) {
        qest_error_set(error, NULL, "cannot listen on %s: %s", address, uv_strerror(failure));
        qest_listener_close(listener);
        return NULL;
    }
    qest_address_format((struct sockaddr *)&bound, listener->address, sizeof listener->address);
    return listener;
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

void qest_listener_close(qest_listener *listener)
{
    uv_close((uv_handle_t *)&listener->socket, on_closed);
}

const char *qest_listener_address(const qest_listener *listener)
{
    return listener->address;
}
