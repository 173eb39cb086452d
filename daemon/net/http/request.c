#include "net/http/request.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* The library reads a head in parts, one in each run. */
enum { MOST_RUNS = 64 };

struct qest_http_parser {
    struct MHD_Daemon *library;
    qest_http_request *request; /* NULL once it is filled in */
    size_t used;
    char text[2 * QEST_HTTP_MAX_HEAD];
};

static void reject(qest_http_request *request, unsigned status, const char *fault)
{
    request->status = status;
    request->fault = fault;
}

/* Everything kept is a separate part of the head, so there is room. */
static char *keep(qest_http_parser *parser, const char *text)
{
    char *copy = parser->text + parser->used;
    size_t size = strnlen(text, sizeof parser->text - parser->used - 1);
    memcpy(copy, text, size);
    copy[size] = '\0';
    parser->used += size + (parser->used + size + 1 < sizeof parser->text);
    return copy;
}

static const char *keep_decoded(qest_http_parser *parser, const char *text)
{
    char *copy = keep(parser, text ? text : "");
    size_t size = MHD_http_unescape(copy);
    if (size != strlen(copy))
        reject(parser->request, MHD_HTTP_BAD_REQUEST, "a parameter holds %00");
    return copy;
}

static enum MHD_Result take_parameter(void *context, enum MHD_ValueKind kind, const char *key,
                                      const char *value)
{
    (void)kind;
    qest_http_parser *parser = context;
    qest_http_request *request = parser->request;
    if (request->parameter_count == QEST_HTTP_MAX_PARAMETERS) {
        reject(request, MHD_HTTP_BAD_REQUEST, "the request has more than 16 parameters");
    } else if (*key) {
        request->parameters[request->parameter_count].key = keep_decoded(parser, key);
        request->parameters[request->parameter_count++].value = keep_decoded(parser, value);
    }
    return MHD_YES;
}

static enum MHD_Result take_header(void *context, enum MHD_ValueKind kind, const char *key, const char *value)
{
    (void)kind;
    qest_http_parser *parser = context;
    qest_http_request *request = parser->request;
    if (strcasecmp(key, "Host") == 0) {
        if (request->host)
            reject(request, MHD_HTTP_BAD_REQUEST, "the request has two Host headers");
        request->host = keep(parser, value);
    } else if (strcasecmp(key, "Authorization") == 0 && strncasecmp(value, "Bearer ", 7) == 0) {
        request->token = keep(parser, value + 7 + strspn(value + 7, " "));
    } else if (strcasecmp(key, "Sec-Fetch-Mode") == 0) {
        request->from_script = strcmp(value, "navigate") != 0;
    }
    if (strpbrk(key, " \t"))
        reject(request, MHD_HTTP_BAD_REQUEST, "a header's name holds a space");
    /* No body is ever read, so one must not be taken for the next request. */
    if (strcasecmp(key, "Transfer-Encoding") == 0 ||
        (strcasecmp(key, "Content-Length") == 0 && strcmp(value, "0") != 0) ||
        (strcasecmp(key, "Connection") == 0 && strcasestr(value, "close")))
        request->last = true;
    return MHD_YES;
}

/* NOLINTBEGIN(readability-non-const-parameter): the library fixes these signatures. */
static enum MHD_Result take_request(void *context, struct MHD_Connection *connection, const char *path,
                                    const char *method, const char *version, const char *body,
                                    size_t *body_size, void **state)
{
    (void)body, (void)body_size, (void)state;
    qest_http_parser *parser = context;
    qest_http_request *request = parser->request;
    if (!request)
        return MHD_NO;
    bool old = strcmp(version, MHD_HTTP_VERSION_1_0) == 0;
    *request = (qest_http_request){.method = keep(parser, method), .token = "", .last = old};
    request->path = keep(parser, path);
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, take_parameter, parser);
    MHD_get_connection_values(connection, MHD_HEADER_KIND, take_header, parser);
    if (!request->host && !old)
        reject(request, MHD_HTTP_BAD_REQUEST, "the request has no Host header");
    char *password = NULL, *user = MHD_basic_auth_get_username_password(connection, &password);
    if (password)
        request->token = keep(parser, password);
    MHD_free(user);
    MHD_free(password);
    parser->request = NULL;
    return MHD_NO;
}

/* A path is split before it is decoded, as a stream's name may hold a slash. */
static size_t leave_encoded(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context, (void)connection;
    return strlen(text);
}
/* NOLINTEND(readability-non-const-parameter) */

qest_http_parser *qest_http_parser_new(void)
{
    qest_http_parser *parser = calloc(1, sizeof *parser);
    if (!parser)
        return NULL;
    parser->library =
        MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET, 0, NULL, NULL, take_request, parser,
                         MHD_OPTION_UNESCAPE_CALLBACK, leave_encoded, NULL,
                         MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)4 * QEST_HTTP_MAX_HEAD, MHD_OPTION_END);
    if (parser->library)
        return parser;
    free(parser);
    return NULL;
}

void qest_http_parser_free(qest_http_parser *parser)
{
    MHD_stop_daemon(parser->library);
    free(parser);
}

size_t qest_http_head_size(const char *bytes, size_t size)
{
    const char *end = bytes + size;
    for (const char *at = bytes; (at = memchr(at, '\n', (size_t)(end - at)));) {
        at++;
        at += at < end && *at == '\r';
        if (at < end && *at == '\n')
            return (size_t)(at + 1 - bytes);
    }
    return 0;
}

static bool is_busy(const qest_http_parser *parser)
{
    return MHD_get_daemon_info(parser->library, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)->num_connections > 0;
}

/* The library would take a NUL for a line's end, and join a folded line to the wrong part of its header. */
static bool is_plain(const char *head, size_t size)
{
    return !memchr(head, '\0', size) && !memmem(head, size, "\n ", 2) && !memmem(head, size, "\n\t", 2);
}

void qest_http_parse(qest_http_parser *parser, const char *head, size_t size, qest_http_request *request)
{
    *request = (qest_http_request){.method = "", .token = ""};
    if (!is_plain(head, size)) {
        reject(request, MHD_HTTP_BAD_REQUEST, "the request has a NUL, or a header folded over two lines");
        return;
    }
    reject(request, MHD_HTTP_SERVICE_UNAVAILABLE, "the daemon is out of memory or file descriptors");
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair) != 0)
        return;
    struct sockaddr nowhere = {.sa_family = AF_UNIX};
    /* The library closes its end, even if it fails. */
    if (MHD_add_connection(parser->library, pair[1], &nowhere, sizeof nowhere) == MHD_YES &&
        send(pair[0], head, size, MSG_NOSIGNAL) == (ssize_t)size) {
        reject(request, MHD_HTTP_BAD_REQUEST, "this is not a well-formed HTTP/1.1 request");
        parser->request = request;
        parser->used = 0;
        for (int i = 0; i < MOST_RUNS && parser->request && is_busy(parser); i++)
            MHD_run(parser->library);
        parser->request = NULL;
    }
    close(pair[0]);
    for (int i = 0; i < MOST_RUNS && is_busy(parser); i++)
        MHD_run(parser->library);
}

const char *qest_http_parameter(const qest_http_request *request, const char *key)
{
    for (size_t i = 0; i < request->parameter_count; i++)
        if (strcmp(request->parameters[i].key, key) == 0 && *request->parameters[i].value)
            return request->parameters[i].value;
    return NULL;
}
