/* Responses, written to the connection. */
#include "net/http/exchange.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static const char safeguards[] =
    "Cache-Control: no-store\r\n"
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n"
    "Referrer-Policy: no-referrer\r\n"
    "X-Content-Type-Options: nosniff\r\n";

static void send_text(qest_connection *connection, qest_output *text)
{
    if (connection->state == QEST_CONNECTION_OPEN && (text->used || text->failure))
        qest_connection_wrote(
            connection, !text->failure && qest_buffer_append(&connection->output, text->bytes, text->used));
    qest_output_free(text);
}

static void send_head(qest_exchange *self, unsigned status, const char *type)
{
    char date[40];
    struct tm now;
    strftime(date, sizeof date, "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&(time_t){time(NULL)}, &now));
    qest_output head = {0};
    qest_output_print(&head, "HTTP/1.1 %u %s\r\nDate: %s\r\nContent-Type: %s\r\n%s", status,
                      http_status_str(status), date, type, safeguards);
    if (self->phase == QEST_HTTP_STREAMING)
        qest_output_add_string(&head, "X-Accel-Buffering: no\r\n"); /* or nginx holds events back */
    else
        qest_output_print(&head, "Content-Length: %zu\r\n", self->body.used);
    if (status == HTTP_STATUS_METHOD_NOT_ALLOWED)
        qest_output_add_string(&head, "Allow: GET, HEAD\r\n");
    if (status == HTTP_STATUS_UNAUTHORIZED)
        qest_output_add_string(&head, "WWW-Authenticate: Bearer realm=\"qest\"\r\n");
    /* This makes a browser ask for a password, over a page that asks for the token itself. */
    if (status == HTTP_STATUS_UNAUTHORIZED && !self->from_script)
        qest_output_add_string(&head, "WWW-Authenticate: Basic realm=\"qest\"\r\n");
    qest_output_add_string(&head, self->last ? "Connection: close\r\n\r\n" : "\r\n");
    send_text(&self->connection, &head);
}

void qest_http_reply(qest_exchange *self, unsigned status, const char *type)
{
    if (self->body.failure) {
        qest_output_free(&self->body);
        qest_output_add_string(&self->body, "{\"error\":\"the daemon is out of memory\"}\n");
        status = HTTP_STATUS_SERVICE_UNAVAILABLE;
        type = QEST_HTTP_JSON;
    }
    send_head(self, status, type);
    if (self->head_only)
        qest_output_free(&self->body);
    send_text(&self->connection, &self->body);
    self->phase = QEST_HTTP_READING;
    self->head_only = false;
    if (self->last)
        qest_connection_finish(&self->connection);
    else
        qest_connection_wake(&self->connection);
}

bool qest_http_fail(qest_exchange *self, unsigned status, const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    qest_output_free(&self->body);
    if (self->phase == QEST_HTTP_STREAMING) {
        qest_http_json_string(&self->body, "event: error\ndata: {\"error\":", message);
        qest_output_add_string(&self->body, "}\n\n");
        qest_http_send_events(self);
        qest_connection_finish(&self->connection);
    } else {
        qest_http_json_string(&self->body, "{\"error\":", message);
        qest_output_add_string(&self->body, "}\n");
        qest_http_reply(self, status, QEST_HTTP_JSON);
    }
    return false;
}

unsigned qest_http_status(qest_result result)
{
    static const unsigned statuses[] = {
        [QEST_DONE] = HTTP_STATUS_OK,
        [QEST_BAD_REQUEST] = HTTP_STATUS_BAD_REQUEST,
        [QEST_NOT_FOUND] = HTTP_STATUS_NOT_FOUND,
        [QEST_OVER_LIMIT] = HTTP_STATUS_SERVICE_UNAVAILABLE,
        [QEST_DENIED] = HTTP_STATUS_FORBIDDEN,
        [QEST_UNAVAILABLE] = HTTP_STATUS_SERVICE_UNAVAILABLE,
    };
    return statuses[result];
}

void qest_http_begin_events(qest_exchange *self)
{
    self->phase = QEST_HTTP_STREAMING;
    self->last = true;
    send_head(self, HTTP_STATUS_OK, "text/event-stream");
    if (self->head_only)
        qest_connection_finish(&self->connection);
}

void qest_http_send_events(qest_exchange *self)
{
    send_text(&self->connection, &self->body);
}
