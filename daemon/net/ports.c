#include "net/ports.h"

#include "core/log.h"
#include "net/address.h"
#include "net/http/http.h"
#include "net/listener.h"
#include "net/native/native.h"
#include "net/text/text.h"

#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

typedef struct {
    const char *name;       /* its sockets' FileDescriptorName */
    const char *log_prefix; /* in the log, before the address */
    size_t address;         /* the offset in qest_config of its HOST:PORT, which is NULL if the port is off */
    const qest_protocol *protocol;
    size_t in_clear;           /* the offset of the flag that keeps it from TLS, or 0 if nothing can */
    void *(*new_shared)(void); /* these and the rest may be NULL */
    void (*free_shared)(void *);
    void (*note_stopping)(void *);
    const qest_protocol *loopback_protocol; /* takes the place of `protocol` there */
} port_kind;

/* A socket from systemd whose name matches none of these goes to the first. */
static const port_kind kinds[] = {
    [QEST_PORT_NATIVE] = {"qest", "listening on", offsetof(qest_config, listen), &qest_native_protocol, 0,
                          qest_native_new, qest_native_free, NULL, NULL},
    [QEST_PORT_TEXT] = {"text", "text port on", offsetof(qest_config, listen_text), &qest_text_protocol,
                        offsetof(qest_config, text_in_clear), NULL, NULL, NULL, NULL},
    [QEST_PORT_HTTP] = {"http", "HTTP on", offsetof(qest_config, listen_http), &qest_http_protocol,
                        offsetof(qest_config, http_in_clear), qest_http_new, free, qest_http_note_stopping,
                        &qest_http_loopback_protocol},
};
enum { KIND_COUNT = sizeof kinds / sizeof *kinds };

typedef struct {
    size_t kind;
    qest_endpoint endpoint;
    qest_listener *listener;
} port;

struct qest_ports {
    void *shared[KIND_COUNT];
    bool secure[KIND_COUNT]; /* it speaks TLS if the configuration has any */
    size_t count;
    port items[];
};

static bool inherit(qest_ports *ports, int descriptor, const char *name, qest_error *error)
{
    port *next = &ports->items[ports->count++];
    for (size_t kind = 0; kind < KIND_COUNT; kind++)
        if (strcmp(kinds[kind].name, name) == 0)
            next->kind = kind;
    next->endpoint.descriptor = descriptor;
    socklen_t size = sizeof next->endpoint.address;
    if (sd_is_socket_inet(descriptor, AF_UNSPEC, SOCK_STREAM, -1, 0) > 0 &&
        getsockname(descriptor, (struct sockaddr *)&next->endpoint.address, &size) == 0)
        return true;
    return qest_fail(error, "the passed socket '%s' is not a TCP one; use ListenStream=HOST:PORT", name);
}

static bool add_configured(qest_ports *ports, size_t kind, const char *address, qest_error *error)
{
    for (size_t i = 0; i < ports->count; i++)
        if (ports->items[i].kind == kind)
            return true;
    if (!address)
        return true;
    port *next = &ports->items[ports->count++];
    *next = (port){.kind = kind, .endpoint.descriptor = -1};
    return qest_address_resolve(address, &next->endpoint.address, error);
}

qest_ports *qest_ports_plan(const qest_config *config, const char *const given[QEST_PORT_COUNT],
                            qest_error *error)
{
    char **names = NULL;
    int passed = sd_listen_fds_with_names(true, &names);
    if (passed < 0) {
        qest_error_set(error, NULL, "cannot take the sockets in $LISTEN_FDS: %s", strerror(-passed));
        return NULL;
    }
    qest_ports *ports = calloc(1, sizeof *ports + ((size_t)passed + KIND_COUNT) * sizeof(port));
    bool planned = ports || qest_fail(error, "out of memory");
    for (int i = 0; i < passed; i++) {
        planned = planned && inherit(ports, SD_LISTEN_FDS_START + i, names[i], error);
        free(names[i]);
    }
    free(names);
    for (size_t kind = 0; planned && kind < KIND_COUNT; kind++) {
        const char *address = *(char *const *)((const char *)config + kinds[kind].address);
        ports->secure[kind] =
            !kinds[kind].in_clear || !*(const bool *)((const char *)config + kinds[kind].in_clear);
        planned = add_configured(ports, kind, given[kind] ? given[kind] : address, error);
    }
    if (planned)
        return ports;
    free(ports);
    return NULL;
}

bool qest_ports_check_access(const qest_ports *ports, const qest_access_settings *settings, qest_error *error)
{
    for (const port *at = ports->items; at < ports->items + ports->count; at++) {
        const struct sockaddr *address = (const struct sockaddr *)&at->endpoint.address;
        char text[QEST_ADDRESS_SIZE];
        qest_address_format(address, text, sizeof text);
        if (!qest_address_is_loopback(address) &&
            !qest_access_may_expose(settings, text, ports->secure[at->kind], error))
            return false;
    }
    return true;
}

bool qest_ports_open(qest_ports *ports, uv_loop_t *loop, qest_connections *connections, qest_error *error)
{
    for (port *at = ports->items; at < ports->items + ports->count; at++) {
        const port_kind *kind = &kinds[at->kind];
        void **shared = &ports->shared[at->kind];
        if (kind->new_shared && !*shared && !(*shared = kind->new_shared()))
            return qest_fail(error, "out of memory");
        bool loopback = qest_address_is_loopback((const struct sockaddr *)&at->endpoint.address);
        const qest_protocol *protocol =
            loopback && kind->loopback_protocol ? kind->loopback_protocol : kind->protocol;
        at->listener =
            qest_listener_open(loop, connections, &at->endpoint,
                               &(qest_port_setup){protocol, *shared, ports->secure[at->kind]}, error);
        if (!at->listener)
            return false;
    }
    for (const port *at = ports->items; at < ports->items + ports->count; at++)
        qest_log(LOG_INFO, "%s %s%s%s", kinds[at->kind].log_prefix, qest_listener_address(at->listener),
                 ports->secure[at->kind] && qest_access_tls(qest_connections_access(connections))
                     ? " with TLS"
                     : "",
                 at->endpoint.descriptor >= 0 ? " (socket activation)" : "");
    return true;
}

const char *qest_ports_address(const qest_ports *ports)
{
    size_t first = 0;
    while (ports->items[first].kind != QEST_PORT_NATIVE)
        first++;
    return qest_listener_address(ports->items[first].listener);
}

void qest_ports_close(qest_ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        if (ports->items[i].listener)
            qest_listener_close(ports->items[i].listener);
        ports->items[i].listener = NULL;
    }
    for (size_t kind = 0; kind < KIND_COUNT; kind++)
        if (ports->shared[kind] && kinds[kind].note_stopping)
            kinds[kind].note_stopping(ports->shared[kind]);
}

void qest_ports_free(qest_ports *ports)
{
    for (size_t kind = 0; ports && kind < KIND_COUNT; kind++)
        if (ports->shared[kind])
            kinds[kind].free_shared(ports->shared[kind]);
    free(ports);
}
