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
    const char *name;     /* its sockets' FileDescriptorName */
    const char *greeting; /* in the log, before the address */
    size_t address;       /* the offset in qest_config of its HOST:PORT, which is NULL if the door is off */
    const qest_door *door;
    size_t in_clear;           /* the offset of the flag that keeps it from TLS, or 0 if nothing can */
    void *(*new_shared)(void); /* these and the rest may be NULL */
    void (*free_shared)(void *);
    void (*note_stopping)(void *);
    const qest_door *loopback_door; /* takes the place of `door` there */
} door_kind;

/* The first also takes every socket whose name is no door's. */
static const door_kind kinds[] = {
    [QEST_DOOR_NATIVE] = {"qest", "listening on", offsetof(qest_config, listen), &qest_native_door, 0,
                          qest_native_new, qest_native_free, NULL, NULL},
    [QEST_DOOR_TEXT] = {"text", "text port on", offsetof(qest_config, listen_text), &qest_text_door,
                        offsetof(qest_config, text_in_clear), NULL, NULL, NULL, NULL},
    [QEST_DOOR_HTTP] = {"http", "HTTP on", offsetof(qest_config, listen_http), &qest_http_door,
                        offsetof(qest_config, http_in_clear), qest_http_new, qest_http_free,
                        qest_http_note_stopping, &qest_http_loopback_door},
};
enum { KIND_COUNT = sizeof kinds / sizeof *kinds };

typedef struct {
    size_t kind;
    qest_endpoint endpoint;
    qest_listener *listener;
} place;

struct qest_doors {
    void *shared[KIND_COUNT];
    bool secure[KIND_COUNT]; /* it speaks TLS if the configuration has any */
    size_t count;
    place places[];
};

static bool inherit(qest_doors *doors, int descriptor, const char *name, qest_error *error)
{
    place *next = &doors->places[doors->count++];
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

static bool add_configured(qest_doors *doors, size_t kind, const char *address, qest_error *error)
{
    for (size_t i = 0; i < doors->count; i++)
        if (doors->places[i].kind == kind)
            return true;
    if (!address)
        return true;
    place *next = &doors->places[doors->count++];
    *next = (place){.kind = kind, .endpoint.descriptor = -1};
    return qest_address_resolve(address, &next->endpoint.address, error);
}

qest_doors *qest_doors_plan(const qest_config *config, const char *const given[QEST_DOOR_COUNT],
                            qest_error *error)
{
    char **names = NULL;
    int passed = sd_listen_fds_with_names(true, &names);
    if (passed < 0) {
        qest_error_set(error, NULL, "cannot take the sockets in $LISTEN_FDS: %s", strerror(-passed));
        return NULL;
    }
    qest_doors *doors = calloc(1, sizeof *doors + ((size_t)passed + KIND_COUNT) * sizeof(place));
    bool planned = doors || qest_fail(error, "out of memory");
    for (int i = 0; i < passed; i++) {
        planned = planned && inherit(doors, SD_LISTEN_FDS_START + i, names[i], error);
        free(names[i]);
    }
    free(names);
    for (size_t kind = 0; planned && kind < KIND_COUNT; kind++) {
        const char *address = *(char *const *)((const char *)config + kinds[kind].address);
        doors->secure[kind] =
            !kinds[kind].in_clear || !*(const bool *)((const char *)config + kinds[kind].in_clear);
        planned = add_configured(doors, kind, given[kind] ? given[kind] : address, error);
    }
    if (planned)
        return doors;
    free(doors);
    return NULL;
}

bool qest_doors_guard(const qest_doors *doors, const qest_access_settings *settings, qest_error *error)
{
    for (const place *at = doors->places; at < doors->places + doors->count; at++) {
        const struct sockaddr *address = (const struct sockaddr *)&at->endpoint.address;
        char text[QEST_ADDRESS_SIZE];
        qest_address_format(address, text, sizeof text);
        if (!qest_address_is_loopback(address) &&
            !qest_access_may_expose(settings, text, doors->secure[at->kind], error))
            return false;
    }
    return true;
}

bool qest_doors_open(qest_doors *doors, uv_loop_t *loop, qest_links *links, qest_error *error)
{
    for (place *at = doors->places; at < doors->places + doors->count; at++) {
        const door_kind *kind = &kinds[at->kind];
        void **shared = &doors->shared[at->kind];
        if (kind->new_shared && !*shared && !(*shared = kind->new_shared()))
            return qest_fail(error, "out of memory");
        bool loopback = qest_address_is_loopback((const struct sockaddr *)&at->endpoint.address);
        const qest_door *door = loopback && kind->loopback_door ? kind->loopback_door : kind->door;
        at->listener = qest_listener_open(loop, links, &at->endpoint,
                                          &(qest_entrance){door, *shared, doors->secure[at->kind]}, error);
        if (!at->listener)
            return false;
    }
    for (const place *at = doors->places; at < doors->places + doors->count; at++)
        qest_log(LOG_INFO, "%s %s%s%s", kinds[at->kind].greeting, qest_listener_address(at->listener),
                 doors->secure[at->kind] && qest_access_tls(qest_links_access(links)) ? " with TLS" : "",
                 at->endpoint.descriptor >= 0 ? " (socket activation)" : "");
    return true;
}

const char *qest_doors_address(const qest_doors *doors)
{
    size_t first = 0;
    while (doors->places[first].kind != QEST_DOOR_NATIVE)
        first++;
    return qest_listener_address(doors->places[first].listener);
}

void qest_doors_close(qest_doors *doors)
{
    for (size_t i = 0; i < doors->count; i++) {
        if (doors->places[i].listener)
            qest_listener_close(doors->places[i].listener);
        doors->places[i].listener = NULL;
    }
    for (size_t kind = 0; kind < KIND_COUNT; kind++)
        if (doors->shared[kind] && kinds[kind].note_stopping)
            kinds[kind].note_stopping(doors->shared[kind]);
}

void qest_doors_free(qest_doors *doors)
{
    for (size_t kind = 0; doors && kind < KIND_COUNT; kind++)
        if (doors->shared[kind])
            kinds[kind].free_shared(doors->shared[kind]);
    free(doors);
}
