/* A connection's life: taking its requests one at a time, and timing it out. */
#include "net/http/http.h"

#include "net/http/exchange.h"

#include <stdlib.h>

/* Bytes of unread responses past which a client's next request waits. */
enum { MOST_BACKLOG = 256 << 10 };

static const char too_slow[] = "the request took too long to arrive (limits.handshake)";
static const char too_idle[] = "the connection was idle for too long (limits.idle)";

void *qest_http_new(void)
{
    qest_http_shared *shared = calloc(1, sizeof *shared);
    if (shared && (shared->parser = qest_http_parser_new()))
        return shared;
    free(shared);
    return NULL;
}

void qest_http_note_stopping(void *shared)
{
    ((qest_http_shared *)shared)->stopping = true;
}

void qest_http_free(void *shared)
{
    qest_http_parser_free(((qest_http_shared *)shared)->parser);
    free(shared);
}

/* Only a known client may rest between requests, and none may linger over one. */
static void watch_clock(qest_exchange *self, bool within_head)
{
    const qest_limits *limits = &qest_core_config(self->link.core)->limits;
    if (self->hurried)
        return;
    self->hurried = within_head || !self->link.grants;
    qest_link_time_out(&self->link, self->hurried ? limits->handshake : limits->idle, self->hurried,
                       self->hurried ? too_slow : too_idle);
}

static void opened(qest_link *link)
{
    watch_clock((qest_exchange *)link, true);
}

static void opened_on_loopback(qest_link *link)
{
    ((qest_exchange *)link)->loopback = true;
    opened(link);
}

static void take_request(qest_exchange *self, size_t size)
{
    qest_link *link = &self->link;
    const qest_http_shared *shared = link->shared;
    qest_http_request request;
    qest_http_parse(shared->parser, (const char *)link->input.bytes + link->input.start, size, &request);
    link->input.start += size;
    qest_link_time_out(link, 0, false, NULL);
    self->hurried = false;
    self->phase = QEST_HTTP_ANSWERING;
    self->last = request.last || request.fault;
    self->from_script = request.from_script;
    qest_http_route(self, &request);
}

static void read_head(qest_exchange *self)
{
    qest_link *link = &self->link;
    qest_buffer *input = &link->input;
    while (input->start < input->end &&
           (input->bytes[input->start] == '\r' || input->bytes[input->start] == '\n'))
        input->start++;
    size_t size = qest_buffer_size(input) < QEST_HTTP_MAX_HEAD ? qest_buffer_size(input) : QEST_HTTP_MAX_HEAD;
    size_t head = size ? qest_http_head_size((const char *)input->bytes + input->start, size) : 0;
    if (qest_link_backlog(link) > MOST_BACKLOG) {
        qest_link_pause(link, true);
        watch_clock(self, false);
    } else if (head) {
        take_request(self, head);
        qest_link_pause(link, qest_buffer_size(input) > 0 && self->phase != QEST_HTTP_STREAMING);
    } else if (size == QEST_HTTP_MAX_HEAD) {
        self->last = true;
        qest_http_fail(self, MHD_HTTP_REQUEST_HEADER_FIELDS_TOO_LARGE,
                       "the request's line and headers are longer than %d bytes", QEST_HTTP_MAX_HEAD);
    } else if (link->ended) {
        qest_link_finish(link);
    } else {
        qest_link_pause(link, false);
        watch_clock(self, size > 0);
    }
}

static void work(qest_link *link)
{
    qest_exchange *self = (qest_exchange *)link;
    void (*step)(qest_exchange *) = self->next_step;
    self->next_step = NULL;
    switch (self->phase) {
    case QEST_HTTP_READING:
        read_head(self);
        break;
    case QEST_HTTP_ANSWERING:
        qest_link_pause(link, qest_buffer_size(&link->input) > 0);
        if (step)
            step(self);
        break;
    case QEST_HTTP_STREAMING:
        link->input.start = link->input.end;
        if (link->ended)
            qest_link_finish(link);
        else
            qest_http_tend_events(self);
        break;
    }
}

static void refuse(qest_link *link, qest_result result, const char *message)
{
    qest_exchange *self = (qest_exchange *)link;
    bool late = message == too_slow || message == too_idle;
    /* Between requests, a client would take a last word for the answer to its next one. */
    if (self->phase == QEST_HTTP_READING && qest_buffer_size(&link->input) == 0 && (late || link->grants))
        return;
    self->last = true;
    qest_http_fail(self, late ? MHD_HTTP_REQUEST_TIMEOUT : qest_http_status(result), "%s", message);
}

static void closed(qest_link *link)
{
    qest_exchange *self = (qest_exchange *)link;
    qest_http_drop_events(self);
    qest_body_free(&self->body);
}

const qest_door qest_http_door = {sizeof(qest_exchange), opened, work, refuse, closed};
const qest_door qest_http_loopback_door = {sizeof(qest_exchange), opened_on_loopback, work, refuse, closed};
