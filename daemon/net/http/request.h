/* The head of an HTTP request, as libmicrohttpd reads it.
 *
 * The library reads only from sockets, so each head reaches it through a socket pair that lasts for that one
 * call. The client's own socket stays with its connection, which has the TLS, the limits and the memory
 * accounts.
 */
#ifndef QEST_HTTP_REQUEST_H
#define QEST_HTTP_REQUEST_H

#include <stdbool.h>
#include <stddef.h>

enum { QEST_HTTP_MAX_HEAD = 32 << 10, QEST_HTTP_MAX_PARAMETERS = 16 };

typedef struct qest_http_parser qest_http_parser;

/* Its text is the parser's, and lasts until the parser's next use. */
typedef struct {
    const char *method;
    char *path;        /* still percent-encoded */
    const char *host;  /* NULL if there is no such header */
    const char *token; /* empty if there is none */
    bool last;         /* no request can follow it on the connection */
    bool from_script;  /* a browser sent it for a page, and not for its user */
    size_t parameter_count;
    struct {
        const char *key, *value;
    } parameters[QEST_HTTP_MAX_PARAMETERS];
    unsigned status;   /* with which to refuse it, if there is a fault */
    const char *fault; /* static; NULL if the request is sound */
} qest_http_request;

qest_http_parser *qest_http_parser_new(void);
void qest_http_parser_free(qest_http_parser *parser);

/* The size of the head that starts these bytes, with its empty line, or 0 if it is incomplete. */
size_t qest_http_head_size(const char *bytes, size_t size);

void qest_http_parse(qest_http_parser *parser, const char *head, size_t size, qest_http_request *request);

/* NULL if the parameter is absent or empty. */
const char *qest_http_parameter(const qest_http_request *request, const char *key);

#endif
