/* The head of an HTTP request: its line and its headers. Bytes in, a request out; no I/O, and no allocation.
 * libhttp-parser reads the headers, and decides how a body is framed. */
#ifndef QEST_HTTP_REQUEST_H
#define QEST_HTTP_REQUEST_H

#include <http_parser.h>
#include <stdbool.h>
#include <stddef.h>

enum { QEST_HTTP_MAX_HEAD = 32 << 10, QEST_HTTP_MAX_PARAMETERS = 16 };

/* Its strings point into the head that it was parsed from. */
typedef struct {
    const char *method;
    char *path;        /* still percent-encoded */
    const char *host;  /* NULL if there is no such header */
    const char *token; /* empty if there is none */
    bool last;         /* the client will send no more requests on this connection */
    bool from_script;  /* a browser sent it for a page, and not for its user */
    size_t parameter_count;
    struct {
        const char *key, *value;
    } parameters[QEST_HTTP_MAX_PARAMETERS];
    const char *fault; /* static text that says why it is a bad request; NULL if it is sound */
    bool has_body;
    /* Stands at the start of the body. A route that takes one keeps a copy, and passes it the bytes after the
     * head with http_parser_execute: it undoes any chunking, and reports where the body ends. */
    http_parser parser;
} qest_http_request;

/* The size of the head that starts these bytes, with its empty line, or 0 if it is incomplete. */
size_t qest_http_head_size(const char *bytes, size_t size);

/* Cuts up the head in place. `size` is what qest_http_head_size gave. */
void qest_http_parse(char *head, size_t size, qest_http_request *request);

/* Decodes each %XX in place, and returns the new length, which counts past any %00. A stray % stays. */
size_t qest_http_unescape(char *text);

/* NULL if the parameter is absent or empty. */
const char *qest_http_parameter(const qest_http_request *request, const char *key);

#endif
