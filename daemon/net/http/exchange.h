/* One HTTP connection and the request that it is on, shared by the files of this directory.
 *
 * A connection is reading a head, then answering it, and then reading again or streaming events until it
 * closes. Every request ends in one qest_http_reply or qest_http_fail, or in qest_http_begin_events. */
#ifndef QEST_HTTP_EXCHANGE_H
#define QEST_HTTP_EXCHANGE_H

#include "engine/stream/name.h"
#include "net/connection.h"
#include "net/http/json.h"
#include "net/http/request.h"
#include "net/latest.h"

#define QEST_HTTP_JSON "application/json"

typedef struct {
    bool stopping;
} qest_http_shared;

typedef enum { QEST_HTTP_READING, QEST_HTTP_ANSWERING, QEST_HTTP_STREAMING } qest_http_phase;

typedef struct qest_exchange {
    qest_connection connection;
    qest_http_phase phase;
    bool loopback;
    bool head_deadline; /* a deadline is running for the next head */
    bool head_only, last, from_script;
    qest_output body;
    char name[QEST_MAX_NAME + 1]; /* the stream or pattern that was asked for */
    void (*next_step)(
        struct qest_exchange *self); /* of the answer, for the connection's next turn; or NULL */

    struct {
        uint64_t cursor; /* at which the core's current page of streams starts */
        uint64_t after;  /* the hash of the last name given from that page, or 0 */
        uint64_t count, limit;
        int64_t at;
    } search;

    struct {
        qest_subscription *subscription;
        bool latest_only;
        qest_latest latest;
    } events;
} qest_exchange;

/* ---- reply.c ---- */

/* Sends self->body, and empties it. */
void qest_http_reply(qest_exchange *self, unsigned status, const char *type);

/* Sends an error in place of self->body. Returns false. */
bool qest_http_fail(qest_exchange *self, unsigned status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

unsigned qest_http_status(qest_result result);

void qest_http_begin_events(qest_exchange *self);

/* Sends self->body as a part of the events, and empties it. */
void qest_http_send_events(qest_exchange *self);

/* ---- parameters.c: each leaves its result alone if the parameter is absent. False means that it has failed
 * the request. ---- */

/* `known` is a list with a comma and a space between its keys. */
bool qest_http_check_keys(qest_exchange *self, const qest_http_request *request, const char *known);
bool qest_http_read_count(qest_exchange *self, const qest_http_request *request, const char *key,
                          uint64_t least, uint64_t *count);
bool qest_http_read_time(qest_exchange *self, const qest_http_request *request, const char *key,
                         int64_t *time);
bool qest_http_read_kinds(qest_exchange *self, const qest_http_request *request, unsigned *kinds);

/* Up to `most` whole numbers with hyphens between them, as in a `next`. */
bool qest_http_read_cursor(qest_exchange *self, const qest_http_request *request, const char *key,
                           size_t most, uint64_t *parts);

/* These two set self->name: to `match` or *, and to a name that the client may read. */
bool qest_http_read_pattern(qest_exchange *self, const qest_http_request *request);
bool qest_http_read_name(qest_exchange *self, char *encoded);

/* Fails the request unless the client may read some stream that the pattern matches. */
bool qest_http_may_read(qest_exchange *self, const char *pattern);

/* ---- The routes ---- */

void qest_http_route(qest_exchange *self, const qest_http_request *request);

void qest_http_list(qest_exchange *self, const qest_http_request *request);
void qest_http_stream(qest_exchange *self, const qest_http_request *request);
void qest_http_history(qest_exchange *self, const qest_http_request *request);
void qest_http_events(qest_exchange *self, const qest_http_request *request);
void qest_http_metrics(qest_exchange *self);
void qest_http_health(qest_exchange *self);
void qest_http_file(qest_exchange *self, const char *name);

/* Sends the rows that were held back, if the reader has caught up. */
void qest_http_send_held(qest_exchange *self);
void qest_http_drop_events(qest_exchange *self);

#endif
