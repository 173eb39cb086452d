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
    return calloc(1, sizeof(qest_http_shared));
}

void qest_http_note_stopping(void *shared)
{
    ((qest_http_shared *)shared)->stopping = true;
}

/* Only a known client may rest between requests, and none may linger over one. */
static void watch_clock(qest_exchange *self, bool within_head)
{
    const qest_limits *limits = &qest_core_config(self->connection.core)->limits;
    if (self->head_deadline)
        return;
    self->head_deadline = within_head || !self->connection.grants;
    qest_connection_time_out(&self->connection, self->head_deadline ? limits->handshake : limits->idle,
                             self->head_deadline, self->head_deadline ? too_slow : too_idle);
}

static void opened(qest_connection *connection)
{
    watch_clock((qest_exchange *)connection, true);
}

static void opened_on_loopback(qest_connection *connection)
{
    ((qest_exchange *)connection)->loopback = true;
    opened(connection);
}

static void take_request(qest_exchange *self, size_t size)
{
    qest_connection *connection = &self->connection;
    qest_http_request request;
    qest_http_parse((char *)connection->input.bytes + connection->input.start, size, &request);
    connection->input.start += size;
    qest_connection_time_out(connection, 0, false, NULL);
    self->head_deadline = false;
    self->phase = QEST_HTTP_ANSWERING;
    /* No route reads a body, and one that is left unread must not be taken for the next request. */
    self->last = request.last || request.fault || request.has_body;
    self->from_script = request.from_script;
    qest_http_route(self, &request);
}

static void read_head(qest_exchange *self)
{
    qest_connection *connection = &self->connection;
    qest_buffer *input = &connection->input;
    while (input->start < input->end &&
           (input->bytes[input->start] == '\r' || input->bytes[input->start] == '\n'))
        input->start++;
    size_t size = qest_buffer_size(input) < QEST_HTTP_MAX_HEAD ? qest_buffer_size(input) : QEST_HTTP_MAX_HEAD;
    size_t head = size ? qest_http_head_size((const char *)input->bytes + input->start, size) : 0;
    if (qest_connection_backlog(connection) > MOST_BACKLOG) {
        qest_connection_pause(connection, true);
        watch_clock(self, false);
    } else if (head) {
        take_request(self, head);
        qest_connection_pause(connection, qest_buffer_size(input) > 0 && self->phase != QEST_HTTP_STREAMING);
    } else if (size == QEST_HTTP_MAX_HEAD) {
        self->last = true;
        qest_http_fail(self, HTTP_STATUS_REQUEST_HEADER_FIELDS_TOO_LARGE,
                       "the request's line and headers are longer than %d bytes", QEST_HTTP_MAX_HEAD);
    } else if (connection->ended) {
        qest_connection_finish(connection);
    } else {
        qest_connection_pause(connection, false);
        watch_clock(self, size > 0);
    }
}

static void work(qest_connection *connection)
{
    qest_exchange *self = (qest_exchange *)connection;
    void (*step)(qest_exchange *) = self->next_step;
    self->next_step = NULL;
    switch (self->phase) {
    case QEST_HTTP_READING:
        read_head(self);
        break;
    case QEST_HTTP_ANSWERING:
        qest_connection_pause(connection, qest_buffer_size(&connection->input) > 0);
        if (step)
            step(self);
        break;
    case QEST_HTTP_STREAMING:
        connection->input.start = connection->input.end;
        if (connection->ended)
            qest_connection_finish(connection);
        else
            qest_http_send_held(self);
        break;
    }
}

static void refuse(qest_connection *connection, qest_result result, const char *message)
{
    qest_exchange *self = (qest_exchange *)connection;
    bool late = message == too_slow || message == too_idle;
    /* Between requests, a client would take a last word for the answer to its next one. */
    if (self->phase == QEST_HTTP_READING && qest_buffer_size(&connection->input) == 0 &&
        (late || connection->grants))
        return;
    self->last = true;
    qest_http_fail(self, late ? HTTP_STATUS_REQUEST_TIMEOUT : qest_http_status(result), "%s", message);
}

static void closed(qest_connection *connection)
{
    qest_exchange *self = (qest_exchange *)connection;
    qest_http_drop_events(self);
    qest_output_free(&self->body);
}

const qest_protocol qest_http_protocol = {sizeof(qest_exchange), opened, work, refuse, closed};
const qest_protocol qest_http_loopback_protocol = {sizeof(qest_exchange), opened_on_loopback, work, refuse,
                                                   closed};
