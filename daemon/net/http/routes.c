/* Checks who sent a request, and chooses the route that answers it. */
#include "core/log.h"
#include "net/http/exchange.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

/* A web page can point a name of its own at loopback, and would then count as our own origin. */
static bool names_loopback(const char *host)
{
    bool bracketed = host[0] == '[';
    size_t size = strcspn(host + bracketed, bracketed ? "]" : ":");
    const char *port = host + bracketed + size;
    char name[INET6_ADDRSTRLEN];
    if (size >= sizeof name || (bracketed && *port++ != ']'))
        return false;
    if (*port && (*port != ':' || port[1 + strspn(port + 1, "0123456789")]))
        return false;
    snprintf(name, sizeof name, "%.*s", (int)size, host + bracketed);
    struct sockaddr_in four = {.sin_family = AF_INET};
    struct sockaddr_in6 six = {.sin6_family = AF_INET6};
    if (bracketed)
        return inet_pton(AF_INET6, name, &six.sin6_addr) == 1 &&
               qest_address_is_loopback((struct sockaddr *)&six);
    if (inet_pton(AF_INET, name, &four.sin_addr) == 1)
        return qest_address_is_loopback((struct sockaddr *)&four);
    return strcasecmp(name, "localhost") == 0 || strcasecmp(name, "localhost.") == 0;
}

static char *after_prefix(char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static void route_stream(qest_exchange *self, const qest_http_request *request, char *name)
{
    char *slash = strrchr(name, '/');
    bool history = slash && strcmp(slash, "/history") == 0;
    if (history)
        *slash = '\0';
    if (qest_http_read_name(self, name))
        (history ? qest_http_history : qest_http_stream)(self, request);
}

static void route_guarded(qest_exchange *self, const qest_http_request *request)
{
    char *name = after_prefix(request->path, "/api/v1/streams/");
    if (name && *name)
        route_stream(self, request, name);
    else if (name || strcmp(request->path, "/api/v1/streams") == 0)
        qest_http_list(self, request);
    else if (strcmp(request->path, "/api/v1/events") == 0)
        qest_http_events(self, request);
    else if (strcmp(request->path, "/metrics") == 0)
        qest_http_metrics(self);
    else
        qest_http_fail(self, HTTP_STATUS_NOT_FOUND,
                       "there is no such route; the API has /api/v1/streams and "
                       "/api/v1/events");
}

static bool is_acceptable(qest_exchange *self, const qest_http_request *request)
{
    if (request->fault)
        return qest_http_fail(self, HTTP_STATUS_BAD_REQUEST, "%s", request->fault);
    if (self->loopback && request->host && !names_loopback(request->host))
        return qest_http_fail(self, HTTP_STATUS_FORBIDDEN,
                              "on loopback, the Host header must be localhost or a loopback address");
    if (!self->head_only && strcmp(request->method, "GET") != 0)
        return qest_http_fail(self, HTTP_STATUS_METHOD_NOT_ALLOWED,
                              "this port is read-only: use GET or HEAD");
    return true;
}

void qest_http_route(qest_exchange *self, const qest_http_request *request)
{
    self->head_only = strcmp(request->method, "HEAD") == 0;
    if (!is_acceptable(self, request))
        return;
    /* Each request stands alone: a proxy may send those of many clients over one connection. */
    const char *refusal = qest_connection_identify(&self->connection, request->token, strlen(request->token));
    const char *file =
        strcmp(request->path, "/") == 0 ? "index.html" : after_prefix(request->path, "/static/");
    if (file) {
        qest_http_file(self, file);
    } else if (strcmp(request->path, "/healthz") == 0) {
        qest_http_health(self);
    } else if (!refusal) {
        route_guarded(self, request);
    } else if (!after_prefix(request->path, "/api/") && strcmp(request->path, "/metrics") != 0) {
        qest_http_fail(self, HTTP_STATUS_NOT_FOUND, "there is no such page");
    } else {
        qest_log_limited(LOG_NOTICE, "%s is refused: %s", self->connection.peer, refusal);
        self->last = true;
        qest_http_fail(self, HTTP_STATUS_UNAUTHORIZED, "%s", refusal);
    }
}
