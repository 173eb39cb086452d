#include "net/links.h"

#include "core/log.h"
#include "proto/tls.h"

#include <stdlib.h>
#include <string.h>

enum {
    SMALL_BUFFER = 2 << 10, /* an empty buffer is kept if no larger, and is never charged for */
    FINISH_MS = 60000,      /* for a client to read its last bytes */
    TURN_AWAY_MS = 1000,    /* the same, for one that was never admitted */
};

static uv_stream_t *stream_of(qest_link *link)
{
    return (uv_stream_t *)&link->socket;
}

void qest_link_hold(qest_link *link)
{
    link->holders++;
}

void qest_link_release(qest_link *link)
{
    if (--link->holders > 0)
        return;
    qest_buffer_free(&link->output);
    qest_tls_free(link->tls);
    qest_buffer_free(&link->sealed);
    qest_grants_release(link->grants);
    free(link);
}

static void on_socket_closed(uv_handle_t *handle)
{
    qest_link *link = handle->data;
    if (link->introduced)
        link->door->closed(link);
    qest_buffer_free(&link->input);
    qest_buffer_free(&link->output);
    qest_buffer_free(&link->sending);
    qest_link_release(link);
}

static void on_timer_closed(uv_handle_t *handle)
{
    qest_link_release(handle->data);
}

void qest_link_close(qest_link *link)
{
    if (link->state == QEST_LINK_CLOSING)
        return;
    link->state = QEST_LINK_CLOSING;
    qest_core_refund(link->core, link->charged);
    link->charged = 0;
    if (link->admitted)
        qest_core_counters(link->core)->connections--;
    else
        link->links->turned_away--;
    qest_list_remove(&link->link);
    qest_list_remove(&link->due);
    uv_close((uv_handle_t *)&link->socket, on_socket_closed);
    uv_close((uv_handle_t *)&link->timer, on_timer_closed);
}

static void make_due(qest_link *link)
{
    if (link->state != QEST_LINK_CLOSING && qest_list_alone(&link->due))
        qest_list_append(&link->links->due, &link->due);
}

void qest_link_wake(qest_link *link)
{
    link->woken = true;
    make_due(link);
}

static size_t chargeable(const qest_buffer *buffer)
{
    return buffer->capacity > SMALL_BUFFER ? buffer->capacity : 0;
}

static size_t held_by(const qest_link *link)
{
    return chargeable(&link->input) + chargeable(&link->output) + chargeable(&link->sealed) +
           chargeable(&link->sending) + (link->tls ? QEST_TLS_FOOTPRINT : 0);
}

/* Buffers leave a quarter of their share to names and subscriptions, which cannot push a buffer out. */
static bool settle_charge(qest_link *link)
{
    size_t held = held_by(link), spare = qest_core_config(link->core)->limits.memory / 32;
    if (held > link->charged) {
        if (!qest_core_charge(link->core, held - link->charged + spare))
            return false;
        link->charged = held + spare;
    }
    qest_core_refund(link->core, link->charged - held);
    link->charged = held;
    return true;
}

static void trim(qest_buffer *buffer)
{
    if (qest_buffer_size(buffer) == 0 && buffer->capacity > SMALL_BUFFER)
        qest_buffer_free(buffer);
}

void qest_link_turn_away(qest_link *link, qest_result result, const char *message)
{
    if (link->state != QEST_LINK_OPEN)
        return;
    link->door->refuse(link, result, message);
    qest_link_finish(link);
}

static void out_of_memory(qest_link *link)
{
    qest_log_limited(LOG_WARNING, "%s is cut off: connections have used their share of limits.memory",
                     link->peer);
    qest_link_turn_away(link, QEST_OVER_LIMIT,
                        "the daemon has no memory left for this connection's buffers (limits.memory)");
}

/* Whoever holds the most goes, so that clients that hoard cannot crowd out the one that happens to ask next.
 * One that is not reading could not be told. */
static void evict_largest(qest_link *asking)
{
    qest_link *largest = asking;
    for (qest_list *at = asking->links->all.next; at != &asking->links->all; at = at->next)
        if (held_by(qest_owner_of(at, qest_link, link)) > held_by(largest))
            largest = qest_owner_of(at, qest_link, link);
    bool hopeless = largest->state != QEST_LINK_OPEN || qest_buffer_size(&largest->sending);
    out_of_memory(largest);
    trim(&largest->input);
    if (hopeless || !settle_charge(largest))
        qest_link_close(largest);
}

bool qest_link_wrote(qest_link *link, bool succeeded)
{
    if (!succeeded)
        qest_link_close(link);
    make_due(link);
    return link->state != QEST_LINK_CLOSING;
}

static void on_written(uv_write_t *request, int status)
{
    qest_link *link = request->data;
    link->sending.start = link->sending.end;
    if (status < 0)
        qest_link_close(link);
    qest_link_wake(link);
}

static void on_shutdown(uv_shutdown_t *request, int status)
{
    qest_link *link = request->data;
    if (status < 0 || link->ended)
        qest_link_close(link);
}

static uv_buf_t contents(const qest_buffer *buffer)
{
    return (uv_buf_t){.base = (char *)buffer->bytes + buffer->start, .len = qest_buffer_size(buffer)};
}

/* A part at a time, so that a backlog is never held twice. */
static bool seal(qest_link *link)
{
    if (!qest_tls_seal(link->tls, &link->output, QEST_LINK_READ_SIZE))
        return false;
    if (link->state == QEST_LINK_FINISHING && qest_buffer_size(&link->output) == 0)
        qest_tls_end(link->tls);
    return true;
}

/* Sends until the kernel takes no more, and leaves the rest in `wire`. False if the connection has failed. */
static bool write_at_once(qest_link *link, qest_buffer *wire)
{
    do {
        if (link->tls && !seal(link))
            return false;
        if (qest_buffer_size(wire) == 0)
            return true;
        uv_buf_t bytes = contents(wire);
        int sent = uv_try_write(stream_of(link), &bytes, 1);
        if (sent < 0)
            return sent == UV_EAGAIN;
        wire->start += (size_t)sent;
    } while (qest_buffer_size(wire) == 0);
    return true;
}

/* Only one write is ever queued in libuv, whose own queue has no limit. */
void qest_link_send_output(qest_link *link)
{
    if (qest_buffer_size(&link->sending))
        return;
    qest_buffer *wire = link->tls ? &link->sealed : &link->output;
    size_t backlog = qest_link_backlog(link);
    if (!write_at_once(link, wire)) {
        qest_link_close(link);
        return;
    }
    if (qest_buffer_size(wire) == 0) {
        /* The door may have stopped reading because of the backlog. */
        if (link->paused && backlog > QEST_LINK_READ_SIZE)
            qest_link_wake(link);
        return;
    }
    qest_buffer spare = link->sending;
    link->sending = *wire;
    *wire = spare;
    uv_buf_t bytes = contents(&link->sending);
    if (uv_write(&link->write, stream_of(link), &bytes, 1, on_written) != 0)
        qest_link_close(link);
}

void qest_link_serve(qest_link *link)
{
    if (link->woken && link->state == QEST_LINK_OPEN) {
        link->woken = false;
        if (link->introduced)
            link->door->work(link);
    }
    if (link->state == QEST_LINK_CLOSING)
        return;
    if (!link->woken)
        qest_list_remove(&link->due);
    qest_link_send_output(link);
    trim(&link->input);
    trim(&link->output);
    trim(&link->sealed);
    trim(&link->sending);
    while (link->state != QEST_LINK_CLOSING && !settle_charge(link))
        evict_largest(link);
    /* Closing with input unread would reset the connection, and could lose the client our last words. So we
     * end our side, and read on until it ends its own. */
    if (link->state == QEST_LINK_FINISHING && qest_link_backlog(link) == 0 && !link->shut) {
        link->shut = true;
        if (uv_shutdown(&link->shutdown, stream_of(link), on_shutdown) != 0)
            qest_link_close(link);
    }
}

static void on_alloc(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    const qest_link *link = handle->data;
    *buffer = (uv_buf_t){.base = link->links->incoming, .len = QEST_LINK_READ_SIZE};
}

void qest_link_introduce(qest_link *link)
{
    link->introduced = true;
    qest_link_time_out(link, 0, false, NULL);
    link->door->opened(link);
}

/* A client that is wrong about TLS is told so in the clear. */
static void check_first_bytes(qest_link *link, const char *bytes, size_t size)
{
    bool handshake = bytes[0] == QEST_TLS_HANDSHAKE && (size < 2 || bytes[1] == SSL3_VERSION_MAJOR);
    link->heard = true;
    if (handshake == (link->tls != NULL))
        return;
    const char *message =
        handshake ? "this port does not speak TLS, but the client does"
                  : "this port speaks TLS, but the client does not (for qest, add --tls or --tls-ca FILE)";
    qest_log_limited(LOG_NOTICE, "%s is refused: %s", link->peer, message);
    qest_tls_free(link->tls);
    link->tls = NULL;
    qest_link_turn_away(link, QEST_DENIED, message);
}

static void note_end(qest_link *link)
{
    link->ended = true;
    link->reading = false;
    uv_read_stop(stream_of(link));
    if (link->shut || (link->tls && !qest_tls_is_ready(link->tls)))
        qest_link_close(link);
}

static void unseal(qest_link *link, const char *bytes, size_t size)
{
    const char *failure = NULL;
    qest_tls_progress progress = qest_tls_unseal(link->tls, bytes, size, &link->input, &failure);
    if (progress == QEST_TLS_FAILED) {
        qest_log_limited(LOG_NOTICE, "%s is cut off: TLS failed: %s", link->peer, failure);
        qest_link_finish(link);
        return;
    }
    if (link->state != QEST_LINK_OPEN)
        link->input.start = link->input.end;
    else if (!link->introduced && qest_tls_is_ready(link->tls))
        qest_link_introduce(link);
    if (progress == QEST_TLS_ENDED)
        note_end(link);
}

static void take_bytes(qest_link *link, const char *bytes, size_t size)
{
    if (!link->heard)
        check_first_bytes(link, bytes, size);
    bool open = link->state == QEST_LINK_OPEN;
    /* A client that is being turned away must finish its handshake to hear why. */
    if (link->tls && (open || (!qest_tls_is_ready(link->tls) && qest_buffer_size(&link->output))))
        unseal(link, bytes, size);
    else if (open && !qest_buffer_append(&link->input, bytes, size))
        out_of_memory(link);
}

static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *buffer)
{
    qest_link *link = stream->data;
    if (count == 0)
        return;
    if (count > 0)
        take_bytes(link, buffer->base, (size_t)count);
    else if (count == UV_EOF)
        note_end(link);
    else
        qest_link_close(link);
    if (link->state == QEST_LINK_OPEN && link->introduced) {
        link->heard_ms = uv_now(stream->loop);
        link->door->work(link);
        trim(&link->input);
    }
    make_due(link);
}

void qest_link_pause(qest_link *link, bool paused)
{
    link->paused = paused;
    bool reading = !link->ended && (!paused || link->state == QEST_LINK_FINISHING);
    if (link->state == QEST_LINK_CLOSING || reading == link->reading)
        return;
    link->reading = reading;
    link->heard_ms = uv_now(link->socket.loop);
    if (reading)
        uv_read_start(stream_of(link), on_alloc, on_read);
    else
        uv_read_stop(stream_of(link));
}

static void on_timer(uv_timer_t *timer)
{
    qest_link *link = timer->data;
    if (link->state != QEST_LINK_OPEN) {
        qest_link_close(link);
        return;
    }
    /* A client that we are keeping waiting is not idle, unless it is because it does not read. */
    uint64_t quiet = link->paused && !qest_link_backlog(link) ? 0 : uv_now(timer->loop) - link->heard_ms;
    if (link->deadline_fixed || quiet >= link->patience_ms)
        qest_link_turn_away(link, QEST_OVER_LIMIT, link->timeout_message);
    else
        uv_timer_start(timer, on_timer, link->patience_ms - quiet, 0);
}

void qest_link_time_out(qest_link *link, double seconds, bool fixed, const char *message)
{
    if (link->state != QEST_LINK_OPEN)
        return;
    link->patience_ms = (uint64_t)(seconds * 1000);
    link->deadline_fixed = fixed;
    link->timeout_message = message;
    if (seconds > 0)
        uv_timer_start(&link->timer, on_timer, link->patience_ms, 0);
    else
        uv_timer_stop(&link->timer);
}

void qest_link_finish(qest_link *link)
{
    if (link->state != QEST_LINK_OPEN)
        return;
    link->state = QEST_LINK_FINISHING;
    link->input.start = link->input.end;
    uv_timer_start(&link->timer, on_timer,
                   link->admitted && qest_link_backlog(link) > SMALL_BUFFER ? FINISH_MS : TURN_AWAY_MS, 0);
    qest_link_pause(link, false);
    make_due(link);
}
