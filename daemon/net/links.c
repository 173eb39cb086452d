/* All connections together: who is admitted, under which access rules, and whose turn it is. */
#include "net/links.h"

#include "core/log.h"

#include <stdlib.h>
#include <sys/resource.h>

/* Kept from clients: for the store, and for telling the next one why not. */
enum { SPARE_DESCRIPTORS = 64 };

static void do_nothing(uv_idle_t *handle)
{
    (void)handle;
}

/* Links that become due again get their turn after the loop has looked at the sockets. */
static void serve_due(uv_prepare_t *handle)
{
    qest_links *links = handle->data;
    qest_list due;
    qest_list_take(&due, &links->due);
    for (qest_list *next; (next = qest_list_pop(&due));)
        qest_link_serve(qest_owner_of(next, qest_link, due));
    if (qest_list_alone(&links->due))
        uv_idle_stop(&links->keep_turning);
    else
        uv_idle_start(&links->keep_turning, do_nothing);
}

static void describe_peer(qest_link *link)
{
    struct sockaddr_storage address = {0};
    int size = sizeof address;
    uv_tcp_getpeername(&link->socket, (struct sockaddr *)&address, &size);
    qest_address_format((struct sockaddr *)&address, link->peer, sizeof link->peer);
}

static size_t descriptors_for_clients(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur > (rlim_t)2 * SPARE_DESCRIPTORS ? limit.rlim_cur - SPARE_DESCRIPTORS
                                                          : limit.rlim_cur / 4;
}

static void admit(qest_link *link)
{
    qest_links *links = link->links;
    qest_counters *counters = qest_core_counters(link->core);
    size_t limit = qest_core_config(link->core)->limits.connections;
    link->admitted = counters->connections < limit && counters->connections < descriptors_for_clients();
    if (link->admitted) {
        counters->connections++;
        qest_link_pause(link, false);
        if (link->tls)
            qest_link_time_out(link, qest_core_config(link->core)->limits.handshake, true,
                               "the TLS handshake took too long (limits.handshake)");
        else
            qest_link_introduce(link);
        return;
    }
    const char *message =
        counters->connections >= limit
            ? "the daemon has as many connections as it allows (limits.connections)"
            : "the daemon has as many connections as it has file descriptors for (LimitNOFILE)";
    counters->refused_connections++;
    qest_log_limited(LOG_WARNING, "%s is refused: %s", link->peer, message);
    qest_link_turn_away(link, QEST_OVER_LIMIT, message);
    if (++links->turned_away > SPARE_DESCRIPTORS / 4) {
        qest_link_send_output(link);
        qest_link_close(link);
    }
}

void qest_links_accept(qest_links *links, uv_stream_t *listener, const qest_entrance *entrance)
{
    /* libuv stops listening until a connection is accepted, so without memory there is no way on. */
    qest_link *link = calloc(1, entrance->door->size);
    if (!link) {
        qest_log(LOG_CRIT, "out of memory while accepting a connection");
        exit(EXIT_FAILURE);
    }
    link->core = links->core;
    link->shared = entrance->shared;
    link->links = links;
    link->door = entrance->door;
    link->holders = 2; /* the socket and the timer */
    link->socket.data = link->timer.data = link->write.data = link->shutdown.data = link;
    qest_list_init(&link->link);
    qest_list_init(&link->due);
    qest_list_append(&links->all, &link->link);
    uv_tcp_init(listener->loop, &link->socket);
    uv_timer_init(listener->loop, &link->timer);
    SSL_CTX *context = entrance->secure ? qest_access_tls(links->access) : NULL;
    if (uv_accept(listener, (uv_stream_t *)&link->socket) != 0 ||
        (context && !(link->tls = qest_tls_new(context, &link->sealed)))) {
        links->turned_away++;
        qest_link_close(link);
        return;
    }
    uv_tcp_nodelay(&link->socket, 1);
    uv_tcp_keepalive(&link->socket, 1, 60);
    describe_peer(link);
    admit(link);
}

const char *qest_link_identify(qest_link *link, const void *token, size_t size)
{
    const char *refusal = NULL;
    qest_grants_release(link->grants);
    link->grants = qest_access_identify(link->links->access, token, size,
                                        link->tls ? qest_tls_peer(link->tls) : NULL, &refusal);
    return link->grants ? NULL : refusal;
}

/* A client that may get in again is told to try, as it would be after a restart. */
static void review(qest_link *link, bool terms_kept)
{
    qest_grants_fate fate =
        link->grants ? qest_access_review(link->links->access, link->grants) : QEST_GRANTS_STAND;
    if (link->state != QEST_LINK_OPEN || (fate == QEST_GRANTS_STAND && terms_kept))
        return;
    bool revoked = fate == QEST_GRANTS_REVOKED;
    qest_log_limited(LOG_NOTICE, "%s is cut off: access for %s was %s", link->peer,
                     link->grants ? qest_grants_holder(link->grants) : "a new client",
                     revoked ? "revoked" : "changed");
    qest_link_turn_away(link, revoked ? QEST_DENIED : QEST_UNAVAILABLE,
                        revoked ? "permission denied: a reload revoked this connection's access"
                                : "a reload changed this connection's access; connect again");
}

void qest_links_set_access(qest_links *links, qest_access *access)
{
    bool terms_kept = qest_access_keeps_terms(links->access, access);
    qest_access_free(links->access);
    links->access = access;
    for (qest_list *at = links->all.next, *next; at != &links->all; at = next) {
        next = at->next;
        review(qest_owner_of(at, qest_link, link), terms_kept);
    }
}

const qest_access *qest_links_access(const qest_links *links)
{
    return links->access;
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

qest_links *qest_links_new(uv_loop_t *loop, qest_core *core, qest_access *access)
{
    qest_links *links = calloc(1, sizeof *links);
    if (!links) {
        qest_access_free(access);
        return NULL;
    }
    links->access = access;
    links->core = core;
    raise_descriptor_limit();
    links->open_handles = 2;
    links->before_waiting.data = links->keep_turning.data = links;
    qest_list_init(&links->all);
    qest_list_init(&links->due);
    uv_idle_init(loop, &links->keep_turning);
    uv_prepare_init(loop, &links->before_waiting);
    uv_prepare_start(&links->before_waiting, serve_due);
    return links;
}

static void on_handle_closed(uv_handle_t *handle)
{
    qest_links *links = handle->data;
    if (--links->open_handles > 0)
        return;
    qest_access_free(links->access);
    free(links);
}

void qest_links_close(qest_links *links)
{
    for (qest_list *next; (next = qest_list_pop(&links->all));) {
        qest_link *link = qest_owner_of(next, qest_link, link);
        qest_link_send_output(link);
        qest_link_close(link);
    }
    uv_close((uv_handle_t *)&links->before_waiting, on_handle_closed);
    uv_close((uv_handle_t *)&links->keep_turning, on_handle_closed);
}
