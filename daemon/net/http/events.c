/* Server-sent events, and what happens to a reader that cannot keep up with them. */
#include "core/log.h"
#include "net/http/exchange.h"

#include <string.h>

static void cut_off(qest_exchange *self, const char *reason)
{
    qest_latest_clear(&self->events.latest, self->connection.core);
    qest_core_counters(self->connection.core)->slow_subscribers++;
    qest_log_limited(LOG_WARNING, "subscriber %s is cut off: %s", self->connection.peer, reason);
    qest_http_fail(self, HTTP_STATUS_SERVICE_UNAVAILABLE, "the subscriber is too slow: %s", reason);
}

static void send_row(qest_exchange *self, const qest_row *row)
{
    qest_http_json_row(&self->body, "data: ", qest_core_entry_of(self->connection.core, row), row);
    qest_output_add_string(&self->body, "\n\n");
    qest_http_send_events(self);
}

/* Being behind is judged once for all these rows, as the reader has had no chance to take any of them. */
static void deliver(void *context, size_t count, const qest_row *const *rows)
{
    qest_exchange *self = context;
    qest_connection *connection = &self->connection;
    if (connection->state != QEST_CONNECTION_OPEN)
        return;
    if (!rows) {
        cut_off(self, "the daemon ran out of memory for its estimates");
    } else if (self->events.latest_only && qest_latest_is_behind(&self->events.latest, connection)) {
        if (!qest_latest_hold(&self->events.latest, connection, count, rows))
            cut_off(self, "even the latest estimates of its streams exceed limits.subscriber_buffer");
    } else if (qest_connection_backlog(connection) >
               qest_core_config(connection->core)->limits.subscriber_buffer) {
        cut_off(self, "it fell more than limits.subscriber_buffer behind; latest=1 skips instead");
    } else {
        for (size_t i = 0; i < count && connection->state == QEST_CONNECTION_OPEN; i++)
            send_row(self, rows[i]);
    }
}

void qest_http_send_held(qest_exchange *self)
{
    qest_latest *latest = &self->events.latest;
    if (latest->count == 0 || qest_buffer_size(&self->connection.sending))
        return;
    size_t count = qest_latest_gather(latest);
    for (size_t i = 0; i < count; i++)
        send_row(self, latest->places[i]);
    qest_latest_clear(&self->events.latest, self->connection.core);
}

static void deleted(void *context, uint32_t tag)
{
    qest_latest_forget(&((qest_exchange *)context)->events.latest, tag);
}

static bool permits(void *context, const char *name)
{
    return qest_grants_allow(((qest_connection *)context)->grants, QEST_RIGHT_READ, name);
}

static bool read_latest(qest_exchange *self, const qest_http_request *request)
{
    const char *text = qest_http_parameter(request, "latest");
    self->events.latest_only = text && strcmp(text, "1") == 0;
    return !text || self->events.latest_only || strcmp(text, "0") == 0 ||
           qest_http_fail(self, HTTP_STATUS_BAD_REQUEST, "'latest' must be 0 or 1, not '%.64s'", text);
}

void qest_http_events(qest_exchange *self, const qest_http_request *request)
{
    qest_selection selection = {.pattern = self->name,
                                .kinds = 1U << QEST_FILTERED | 1U << QEST_SMOOTHED,
                                .deliver = deliver,
                                .deleted = deleted,
                                .context = self};
    if (!qest_http_check_keys(self, request, "match, kind, latest") ||
        !qest_http_read_pattern(self, request) || !qest_http_may_read(self, self->name) ||
        !qest_http_read_kinds(self, request, &selection.kinds) || !read_latest(self, request))
        return;
    if (!qest_grants_allow(self->connection.grants, QEST_RIGHT_READ, self->name))
        selection.permits = permits;
    qest_error error;
    self->events.subscription = qest_core_subscribe(self->connection.core, &selection, &error);
    if (!self->events.subscription) {
        qest_http_fail(self, HTTP_STATUS_SERVICE_UNAVAILABLE, "%s", error.text);
        return;
    }
    qest_http_begin_events(self);
    /* Some clients report the response only once its body has begun. */
    qest_output_add_string(&self->body, ": subscribed\n\n");
    qest_http_send_events(self);
    qest_connection_wake(&self->connection);
}

void qest_http_drop_events(qest_exchange *self)
{
    if (self->events.subscription)
        qest_core_unsubscribe(self->connection.core, self->events.subscription);
    qest_latest_clear(&self->events.latest, self->connection.core);
}
