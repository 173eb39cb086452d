#include "net/text/text.h"

#include "core/log.h"
#include "net/intake.h"
#include "net/text/line.h"

#include <inttypes.h>
#include <string.h>

enum { LINES_PER_TURN = 8192 };

static const char token_line[] = "#token ";

typedef struct {
    qest_link link;
    qest_intake intake;
    uint64_t lines;
    bool skipping; /* the rest of a line that is too long */
} sender;

static void refuse(qest_link *link, qest_result result, const char *message)
{
    (void)result;
    qest_link_wrote(link, qest_buffer_append(&link->output, "error: ", 7) &&
                              qest_buffer_append(&link->output, message, strlen(message)) &&
                              qest_buffer_append(&link->output, "\n", 1));
}

static void expel(qest_link *link, const char *message)
{
    qest_log_limited(LOG_NOTICE, "%s is cut off from the text port: %s", link->peer, message);
    refuse(link, QEST_DENIED, message);
    qest_link_finish(link);
}

static void note_bad_line(sender *self, const char *cause)
{
    qest_core_counters(self->link.core)->bad_lines++;
    qest_log_limited(LOG_WARNING, "%s, line %" PRIu64 ": %s", self->link.peer, self->lines, cause);
}

static const char *identify(qest_link *link, const char *token)
{
    const char *refusal = qest_link_identify(link, token, strlen(token));
    if (!refusal)
        qest_link_time_out(link, qest_core_config(link->core)->limits.idle, false,
                           "the connection was idle for too long (limits.idle)");
    return refusal;
}

static void take_line(sender *self, char *text, size_t size)
{
    qest_link *link = &self->link;
    bool has_token = self->lines == 1 && strncmp(text, token_line, sizeof token_line - 1) == 0;
    const char *refusal =
        has_token || !link->grants ? identify(link, has_token ? text + sizeof token_line - 1 : "") : NULL;
    if (refusal) {
        expel(link, refusal);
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
        qest_intake_add(&self->intake, link->grants, name,
                        &(qest_measurement){line.time, line.channel, 1, 0, &line.fields[i].value, NULL});
    }
}

/* Returns false if no whole line is waiting. The last line of a connection needs no line end. */
static bool next_line(sender *self)
{
    qest_link *link = &self->link;
    qest_buffer *input = &link->input;
    size_t held = qest_buffer_size(input);
    if (held == 0)
        return false;
    char *text = (char *)input->bytes + input->start, *end = memchr(text, '\n', held);
    if (!end && link->ended)
        return qest_link_wrote(link, qest_buffer_append(input, "\n", 1));
    size_t size = end ? (size_t)(end - text) : held, limit = qest_core_config(link->core)->limits.frame;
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
        expel(link, "this port takes Graphite or InfluxDB lines, and does not speak HTTP");
    } else if (starts_here && too_long) {
        note_bad_line(self, "it is longer than 64 KiB, or than limits.frame");
    } else if (starts_here) {
        text[size] = '\0';
        take_line(self, text, size);
    }
    return link->state == QEST_LINK_OPEN;
}

static void work(qest_link *link)
{
    sender *self = (sender *)link;
    bool waiting = qest_intake_must_wait(&self->intake);
    int taken = 0;
    while (!waiting && taken < LINES_PER_TURN && next_line(self))
        waiting = ++taken % 256 == 0 && qest_intake_must_wait(&self->intake);
    qest_intake_submit(&self->intake);
    qest_link_pause(link, waiting || taken == LINES_PER_TURN);
    if (taken == LINES_PER_TURN)
        qest_link_wake(link);
    /* Closing only now tells a sender that waits for it, such as nc -N, that its readings are stored. */
    if (link->ended && qest_buffer_size(&link->input) == 0 && self->intake.batches == 0)
        qest_link_finish(link);
}

static void on_intake(qest_intake *intake, qest_intake_event event)
{
    qest_link *link = &qest_owner_of(intake, sender, intake)->link;
    if (event == QEST_INTAKE_SUBMITTED) {
        qest_link_hold(link);
        return;
    }
    if (link->paused || link->ended)
        qest_link_wake(link);
    if (event == QEST_INTAKE_ANSWERED)
        qest_link_release(link);
}

static void opened(qest_link *link)
{
    qest_intake_init(&((sender *)link)->intake, link->core, link->peer, on_intake);
    if (identify(link, ""))
        qest_link_time_out(link, qest_core_config(link->core)->limits.handshake, true,
                           "no `#token` line came in time (limits.handshake)");
}

static void closed(qest_link *link)
{
    qest_intake_close(&((sender *)link)->intake);
}

const qest_door qest_text_door = {sizeof(sender), opened, work, refuse, closed};
