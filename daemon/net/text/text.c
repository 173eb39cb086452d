#include "net/text/text.h"

#include "core/log.h"
#include "net/intake.h"
#include "net/text/line.h"

#include <inttypes.h>
#include <string.h>

enum { LINES_PER_TURN = 8192 };

static const char token_line[] = "#token ";

typedef struct {
    qest_connection connection;
    qest_intake intake;
    uint64_t lines;
    bool skipping; /* the rest of a line that is too long */
} sender;

static void refuse(qest_connection *connection, qest_result result, const char *message)
{
    (void)result;
    qest_connection_wrote(connection, qest_buffer_append(&connection->output, "error: ", 7) &&
                                          qest_buffer_append(&connection->output, message, strlen(message)) &&
                                          qest_buffer_append(&connection->output, "\n", 1));
}

static void expel(qest_connection *connection, const char *message)
{
    qest_log_limited(LOG_NOTICE, "%s is cut off from the text port: %s", connection->peer, message);
    refuse(connection, QEST_DENIED, message);
    qest_connection_finish(connection);
}

static void note_bad_line(sender *self, const char *cause)
{
    qest_core_counters(self->connection.core)->bad_lines++;
    qest_log_limited(LOG_WARNING, "%s, line %" PRIu64 ": %s", self->connection.peer, self->lines, cause);
}

static const char *identify(qest_connection *connection, const char *token)
{
    const char *refusal = qest_connection_identify(connection, token, strlen(token));
    if (!refusal)
        qest_connection_time_out(connection, qest_core_config(connection->core)->limits.idle, false,
                                 "the connection was idle for too long (limits.idle)");
    return refusal;
}

static void take_line(sender *self, char *text, size_t size)
{
    qest_connection *connection = &self->connection;
    bool has_token = self->lines == 1 && strncmp(text, token_line, sizeof token_line - 1) == 0;
    const char *refusal = has_token || !connection->grants
                              ? identify(connection, has_token ? text + sizeof token_line - 1 : "")
                              : NULL;
    if (refusal) {
        expel(connection, refusal);
        return;
    }
    qest_text_line line;
    qest_error error;
    if (strlen(text) != size) {
        note_bad_line(self, "it has a NUL byte");
        return;
    }
    if (!qest_line_parse(text, &line, &error))
        note_bad_line(self, error.text);
    for (size_t i = 0; i < line.count; i++) {
        char name[QEST_MAX_NAME + 1];
        qest_line_name(&line, i, name);
        qest_intake_add(&self->intake, connection->grants, name,
                        &(qest_measurement){line.time, line.channel, 1, 0, &line.fields[i].value, NULL});
    }
}

/* Returns false if no whole line is waiting. The last line of a connection needs no line end. */
static bool next_line(sender *self)
{
    qest_connection *connection = &self->connection;
    qest_buffer *input = &connection->input;
    size_t held = qest_buffer_size(input);
    if (held == 0)
        return false;
    char *text = (char *)input->bytes + input->start, *end = memchr(text, '\n', held);
    if (!end && connection->ended)
        return qest_connection_wrote(connection, qest_buffer_append(input, "\n", 1));
    size_t size = end ? (size_t)(end - text) : held, limit = qest_core_config(connection->core)->limits.frame;
    bool too_long = size > (limit < QEST_MAX_LINE ? limit : QEST_MAX_LINE);
    if (!end && !too_long && !self->skipping)
        return false;
    input->start += size + (end != NULL);
    size -= size > 0 && text[size - 1] == '\r';

    bool starts_here = !self->skipping;
    self->skipping = !end;
    self->lines += starts_here;
    /* A web page can make a browser post to this port, with lines of its own choosing in the body. */
    if (starts_here && qest_line_is_http(text, size)) {
        expel(connection, "this port takes Graphite or InfluxDB lines, and does not speak HTTP");
    } else if (starts_here && too_long) {
        note_bad_line(self, "it is longer than 64 KiB, or than limits.frame");
    } else if (starts_here) {
        text[size] = '\0';
        take_line(self, text, size);
    }
    return connection->state == QEST_CONNECTION_OPEN;
}

static void work(qest_connection *connection)
{
    sender *self = (sender *)connection;
    bool waiting = qest_intake_must_wait(&self->intake);
    int taken = 0;
    while (!waiting && taken < LINES_PER_TURN && next_line(self))
        waiting = ++taken % 256 == 0 && qest_intake_must_wait(&self->intake);
    qest_intake_submit(&self->intake);
    qest_connection_pause(connection, waiting || taken == LINES_PER_TURN);
    if (taken == LINES_PER_TURN)
        qest_connection_wake(connection);
    /* Closing only now tells a sender that waits for it, such as nc -N, that its readings are stored. */
    if (connection->ended && qest_buffer_size(&connection->input) == 0 && self->intake.batches == 0)
        qest_connection_finish(connection);
}

static void on_intake(qest_intake *intake, qest_intake_event event)
{
    qest_connection *connection = &qest_owner_of(intake, sender, intake)->connection;
    if (event == QEST_INTAKE_SUBMITTED) {
        qest_connection_hold(connection);
        return;
    }
    if (connection->paused || connection->ended)
        qest_connection_wake(connection);
    if (event == QEST_INTAKE_ANSWERED)
        qest_connection_release(connection);
}

static void opened(qest_connection *connection)
{
    qest_intake_init(&((sender *)connection)->intake, connection->core, connection->peer, on_intake);
    if (identify(connection, ""))
        qest_connection_time_out(connection, qest_core_config(connection->core)->limits.handshake, true,
                                 "no `#token` line came in time (limits.handshake)");
}

static void closed(qest_connection *connection)
{
    qest_intake_close(&((sender *)connection)->intake);
}

const qest_protocol qest_text_protocol = {sizeof(sender), opened, work, refuse, closed};
