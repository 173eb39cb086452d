#include "net/http/request.h"

#include <ctype.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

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

size_t qest_http_unescape(char *text)
{
    char *out = text;
    for (const char *at = text; *at; at++) {
        if (*at == '%' && isxdigit((unsigned char)at[1]) && isxdigit((unsigned char)at[2])) {
            *out++ = (char)strtol((char[]){at[1], at[2], '\0'}, NULL, 16);
            at += 2;
        } else {
            *out++ = *at;
        }
    }
    *out = '\0';
    return (size_t)(out - text);
}

/* ---- The query ---- */

static const char *decode_parameter(qest_http_request *request, char *text)
{
    for (char *plus = text; (plus = strchr(plus, '+'));)
        *plus = ' ';
    size_t size = qest_http_unescape(text);
    if (size != strlen(text))
        request->fault = "a parameter holds %00";
    return text;
}

static void take_query(qest_http_request *request, char *query)
{
    while (query && *query) {
        char *value = strsep(&query, "&"), *key = strsep(&value, "=");
        if (request->parameter_count == QEST_HTTP_MAX_PARAMETERS) {
            request->fault = "the request has more than 16 parameters";
        } else if (*key) {
            request->parameters[request->parameter_count].key = decode_parameter(request, key);
            request->parameters[request->parameter_count++].value =
                value ? decode_parameter(request, value) : "";
        }
    }
}

const char *qest_http_parameter(const qest_http_request *request, const char *key)
{
    for (size_t i = 0; i < request->parameter_count; i++)
        if (strcmp(request->parameters[i].key, key) == 0 && *request->parameters[i].value)
            return request->parameters[i].value;
    return NULL;
}

/* ---- Headers ---- */

typedef struct {
    const char *at; /* NULL for none */
    size_t size;
} head_part;

/* The library is given the headers whole, so it reports each name and each value in one piece. */
typedef struct {
    qest_http_request *request;
    head_part name; /* of the header being read */
    head_part host;
    head_part bearer;        /* the last Authorization header that holds a bearer token */
    head_part authorization; /* the first Authorization header */
    bool complete;
} header_reader;

static bool starts_with(head_part text, const char *prefix)
{
    return text.size >= strlen(prefix) && strncasecmp(text.at, prefix, strlen(prefix)) == 0;
}

static bool is(head_part text, const char *word)
{
    return text.size == strlen(word) && starts_with(text, word);
}

static int on_name(http_parser *parser, const char *at, size_t size)
{
    header_reader *reader = parser->data;
    reader->name = (head_part){at, size};
    if (memchr(at, ' ', size))
        reader->request->fault = "a header's name holds a space";
    return 0;
}

static int on_value(http_parser *parser, const char *at, size_t size)
{
    header_reader *reader = parser->data;
    qest_http_request *request = reader->request;
    head_part name = reader->name, value = {at, size};
    if (is(name, "Host")) {
        if (reader->host.at)
            request->fault = "the request has two Host headers";
        reader->host = value;
    } else if (is(name, "Authorization")) {
        if (!reader->authorization.at)
            reader->authorization = value;
        if (starts_with(value, "Bearer "))
            reader->bearer = value;
    } else if (is(name, "Sec-Fetch-Mode")) {
        request->from_script = !is(value, "navigate");
    } else if (is(name, "Transfer-Encoding") || (is(name, "Content-Length") && !is(value, "0"))) {
        request->has_body = true;
    } else if (is(name, "Connection")) {
        for (; value.size; value.at++, value.size--)
            request->last |= starts_with(value, "close");
    }
    return 0;
}

static int on_complete(http_parser *parser)
{
    ((header_reader *)parser->data)->complete = true;
    return 0;
}

/* Makes a string of a part of the head, in place. Only for after the library has read the head. */
static char *terminate(char *head, head_part text)
{
    char *string = head + (text.at - head);
    string[text.size] = '\0';
    return string;
}

/* Decodes the base64 of USER:PASSWORD in place. NULL if it is not that. */
static const char *basic_password(char *text)
{
    size_t size = strlen(text), used = 0;
    if (size % 4)
        return NULL;
    for (size_t i = 0; i < size; i += 4, used += 3) {
        unsigned char bytes[3];
        if (EVP_DecodeBlock(bytes, (const unsigned char *)text + i, 4) != 3)
            return NULL;
        memcpy(text + used, bytes, 3); /* padding comes out as NULs */
    }
    text[used] = '\0';
    const char *colon = strchr(text, ':');
    return colon ? colon + 1 : NULL;
}

static void take_credentials(qest_http_request *request, char *head, const header_reader *reader)
{
    if (reader->bearer.at) {
        const char *token = terminate(head, reader->bearer) + strlen("Bearer ");
        request->token = token + strspn(token, " ");
    }
    if (starts_with(reader->authorization, "Basic ")) {
        const char *password = basic_password(terminate(head, reader->authorization) + strlen("Basic "));
        request->token = password ? password : request->token;
    }
}

/* ---- The whole head ---- */

static bool feed(header_reader *reader, const char *bytes, size_t size)
{
    static const http_parser_settings callbacks = {
        .on_header_field = on_name, .on_header_value = on_value, .on_headers_complete = on_complete};
    http_parser *parser = &reader->request->parser;
    parser->data = reader;
    size_t taken = http_parser_execute(parser, &callbacks, bytes, size);
    parser->data = NULL;
    return taken == size && HTTP_PARSER_ERRNO(parser) == HPE_OK;
}

/* The library knows a fixed list of methods, and refuses a target with a space. The API answers any method,
 * if only with 405, and a stream's name may hold a space. So the request line is split here, and the library
 * sees a stand-in up to the version. Returns false if the head is malformed. */
static bool take_head(qest_http_request *request, char *head, size_t size)
{
    size_t line = (size_t)((char *)memchr(head, '\n', size) - head);
    char *target = memchr(head, ' ', line), *version = memrchr(head, ' ', line);
    if (target == version || target == head || strncmp(version, " HTTP/1.", strlen(" HTTP/1.")) != 0)
        return false;
    *target++ = '\0';
    target += strspn(target, " ");
    if (target > version)
        return false;
    header_reader reader = {.request = request};
    http_parser_init(&request->parser, HTTP_REQUEST);
    if (!feed(&reader, "GET /", strlen("GET /")) ||
        !feed(&reader, version, size - (size_t)(version - head)) || !reader.complete)
        return false;
    *version = '\0';
    request->method = head;
    request->path = strsep(&target, "?");
    const char *header_fault = request->fault;
    take_query(request, target);
    request->fault = header_fault ? header_fault : request->fault;
    take_credentials(request, head, &reader);
    bool old = request->parser.http_minor == 0;
    request->last |= old;
    if (reader.host.at)
        request->host = terminate(head, reader.host);
    else if (!old)
        request->fault = "the request has no Host header";
    return true;
}

/* The library would take a CR that no line feed follows for the end of a line, and a proxy might not. */
static bool has_bare_return(const char *head, size_t size)
{
    for (const char *at = head; (at = memchr(at, '\r', size - (size_t)(at - head))); at++)
        if (at[1] != '\n')
            return true;
    return false;
}

void qest_http_parse(char *head, size_t size, qest_http_request *request)
{
    *request = (qest_http_request){.method = "", .token = ""};
    if (memchr(head, '\0', size) || memmem(head, size, "\n ", 2) || memmem(head, size, "\n\t", 2))
        request->fault = "the request has a NUL, or a header folded over two lines";
    else if (has_bare_return(head, size) || !take_head(request, head, size))
        request->fault = "this is not a well-formed HTTP/1.1 request";
}
