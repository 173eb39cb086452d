#include "net/connections.h"

#include "core/log.h"
#include "proto/tls.h"

#include <stdlib.h>
#include <string.h>

enum {
    SMALL_BUFFER = 2 << 10, /* an empty buffer is kept if no larger, and is never charged for */
    FINISH_MS = 60000,      /* for a client to read its last bytes */
    TURN_AWAY_MS = 1000,    /* the same, for one that was never admitted */
};

static uv_stream_t *stream_of(qest_connection *connection)
{
    return (uv_stream_t *)&connection->socket;
}

void qest_connection_hold(qest_connection *connection)
{
    connection->holders++;
}

void qest_connection_release(qest_connection *connection)
{
    if (--connection->holders > 0)
        return;
    qest_buffer_free(&connection->output);
    qest_tls_free(connection->tls);
    qest_buffer_free(&connection->encrypted);
    qest_grants_release(connection->grants);
    free(connection);
}

static void on_socket_closed(uv_handle_t *handle)
{
    qest_connection *connection = handle->data;
    if (connection->begun)
        connection->protocol->closed(connection);
    qest_buffer_free(&connection->input);
    qest_buffer_free(&connection->output);
    qest_buffer_free(&connection->sending);
    qest_connection_release(connection);
}

static void on_timer_closed(uv_handle_t *handle)
{
    qest_connection_release(handle->data);
}

void qest_connection_close(qest_connection *connection)
{
    if (connection->state == QEST_CONNECTION_CLOSING)
        return;
    connection->state = QEST_CONNECTION_CLOSING;
    qest_core_refund(connection->core, connection->charged);
    connection->charged = 0;
    if (connection->admitted)
        qest_core_counters(connection->core)->connections--;
    else
        connection->connections->turned_away--;
    qest_list_remove(&connection->link);
    qest_list_remove(&connection->due);
    uv_close((uv_handle_t *)&connection->socket, on_socket_closed);
    uv_close((uv_handle_t *)&connection->timer, on_timer_closed);
}

static void make_due(qest_connection *connection)
{
    if (connection->state != QEST_CONNECTION_CLOSING && qest_list_alone(&connection->due))
        qest_list_append(&connection->connections->due, &connection->due);
}

void qest_connection_wake(qest_connection *connection)
{
    connection->woken = true;
    make_due(connection);
}

static size_t chargeable(const qest_buffer *buffer)
{
    return buffer->capacity > SMALL_BUFFER ? buffer->capacity : 0;
}

static size_t held_by(const qest_connection *connection)
{
    return chargeable(&connection->input) + chargeable(&connection->output) +
           chargeable(&connection->encrypted) + chargeable(&connection->sending) +
           (connection->tls ? QEST_TLS_FOOTPRINT : 0);
}

/* Charges the connection's buffers to limits.memory. They may grow only while a quarter of the connections'
 * share stays free for names and subscriptions, which cannot evict a buffer. */
static bool settle_charge(qest_connection *connection)
{
    size_t held = held_by(connection), spare = qest_core_config(connection->core)->limits.memory / 32;
    if (held > connection->charged) {
        if (!qest_core_charge(connection->core, held - connection->charged + spare))
            return false;
        connection->charged = held + spare;
    }
    qest_core_refund(connection->core, connection->charged - held);
    connection->charged = held;
    return true;
}

static void trim(qest_buffer *buffer)
{
    if (qest_buffer_size(buffer) == 0 && buffer->capacity > SMALL_BUFFER)
        qest_buffer_free(buffer);
}

void qest_connection_turn_away(qest_connection *connection, qest_result result, const char *message)
{
    if (connection->state != QEST_CONNECTION_OPEN)
        return;
    connection->protocol->refuse(connection, result, message);
    qest_connection_finish(connection);
}

static void out_of_memory(qest_connection *connection)
{
    qest_log_limited(LOG_WARNING, "%s is cut off: connections have used their share of limits.memory",
                     connection->peer);
    qest_connection_turn_away(connection, QEST_OVER_LIMIT,
                              "the daemon has no memory left for this connection's buffers (limits.memory)");
}

/* Frees memory by ending the connection with the largest buffers, so that clients that hoard cannot crowd out
 * the one that happens to need memory next. A client that is not reading is closed without a message. */
static void evict_largest(qest_connection *asking)
{
    qest_connection *largest = asking;
    for (qest_list *at = asking->connections->all.next; at != &asking->connections->all; at = at->next)
        if (held_by(qest_owner_of(at, qest_connection, link)) > held_by(largest))
            largest = qest_owner_of(at, qest_connection, link);
    bool hopeless = largest->state != QEST_CONNECTION_OPEN || qest_buffer_size(&largest->sending);
    out_of_memory(largest);
    trim(&largest->input);
    if (hopeless || !settle_charge(largest))
        qest_connection_close(largest);
}

bool qest_connection_wrote(qest_connection *connection, bool succeeded)
{
    if (!succeeded)
        qest_connection_close(connection);
    make_due(connection);
    return connection->state != QEST_CONNECTION_CLOSING;
}

static void on_written(uv_write_t *request, int status)
{
    qest_connection *connection = request->data;
    connection->sending.start = connection->sending.end;
    if (status < 0)
        qest_connection_close(connection);
    qest_connection_wake(connection);
}

static void on_shutdown(uv_shutdown_t *request, int status)
{
    qest_connection *connection = request->data;
    if (status < 0 || connection->ended)
        qest_connection_close(connection);
}

static uv_buf_t contents(const qest_buffer *buffer)
{
    return (uv_buf_t){.base = (char *)buffer->bytes + buffer->start, .len = qest_buffer_size(buffer)};
}

/* Encrypts a part at a time, so that a backlog is never held twice. */
static bool encrypt_output(qest_connection *connection)
{
    if (!qest_tls_send(connection->tls, &connection->output, QEST_CONNECTION_READ_SIZE))
        return false;
    if (connection->state == QEST_CONNECTION_FINISHING && qest_buffer_size(&connection->output) == 0)
        qest_tls_end(connection->tls);
    return true;
}

/* Sends until the kernel takes no more, and leaves the rest in `wire`. False if the connection has failed. */
static bool write_at_once(qest_connection *connection, qest_buffer *wire)
{
    do {
        if (connection->tls && !encrypt_output(connection))
            return false;
        if (qest_buffer_size(wire) == 0)
            return true;
        uv_buf_t bytes = contents(wire);
        int sent = uv_try_write(stream_of(connection), &bytes, 1);
        if (sent < 0)
            return sent == UV_EAGAIN;
        wire->start += (size_t)sent;
    } while (qest_buffer_size(wire) == 0);
    return true;
}

/* Only one write is ever queued in libuv, whose own queue has no limit. */
void qest_connection_send_output(qest_connection *connection)
{
    if (qest_buffer_size(&connection->sending))
        return;
    qest_buffer *wire = connection->tls ? &connection->encrypted : &connection->output;
    size_t backlog = qest_connection_backlog(connection);
    if (!write_at_once(connection, wire)) {
        qest_connection_close(connection);
        return;
    }
    if (qest_buffer_size(wire) == 0) {
        /* The protocol may have stopped reading because of the backlog. */
        if (connection->paused && backlog > QEST_CONNECTION_READ_SIZE)
            qest_connection_wake(connection);
        return;
    }
    qest_buffer spare = connection->sending;
    connection->sending = *wire;
    *wire = spare;
    uv_buf_t bytes = contents(&connection->sending);
    if (uv_write(&connection->write, stream_of(connection), &bytes, 1, on_written) != 0)
        qest_connection_close(connection);
}

void qest_connection_serve(qest_connection *connection)
{
    if (connection->woken && connection->state == QEST_CONNECTION_OPEN) {
        connection->woken = false;
        if (connection->begun)
            connection->protocol->work(connection);
    }
    if (connection->state == QEST_CONNECTION_CLOSING)
        return;
    if (!connection->woken)
        qest_list_remove(&connection->due);
    qest_connection_send_output(connection);
    trim(&connection->input);
    trim(&connection->output);
    trim(&connection->encrypted);
    trim(&connection->sending);
    while (connection->state != QEST_CONNECTION_CLOSING && !settle_charge(connection))
        evict_largest(connection);
    /* Closing with input unread would reset the connection, and could lose the client our last words. So we
     * end our side, and read on until it ends its own. */
    if (connection->state == QEST_CONNECTION_FINISHING && qest_connection_backlog(connection) == 0 &&
        !connection->shut) {
        connection->shut = true;
        if (uv_shutdown(&connection->shutdown, stream_of(connection), on_shutdown) != 0)
            qest_connection_close(connection);
    }
}

static void on_alloc(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    const qest_connection *connection = handle->data;
    *buffer = (uv_buf_t){.base = connection->connections->incoming, .len = QEST_CONNECTION_READ_SIZE};
}

void qest_connection_begin(qest_connection *connection)
{
    connection->begun = true;
    qest_connection_time_out(connection, 0, false, NULL);
    connection->protocol->opened(connection);
}

/* A client that is wrong about TLS is told so in the clear. */
static void check_first_bytes(qest_connection *connection, const char *bytes, size_t size)
{
    bool handshake = bytes[0] == QEST_TLS_HANDSHAKE && (size < 2 || bytes[1] == SSL3_VERSION_MAJOR);
    connection->heard = true;
    if (handshake == (connection->tls != NULL))
        return;
    const char *message =
        handshake ? "this port does not speak TLS, but the client does"
                  : "this port speaks TLS, but the client does not (for qest, add --tls or --tls-ca FILE)";
    qest_log_limited(LOG_NOTICE, "%s is refused: %s", connection->peer, message);
    qest_tls_free(connection->tls);
    connection->tls = NULL;
    qest_connection_turn_away(connection, QEST_DENIED, message);
}

static void note_end(qest_connection *connection)
{
    connection->ended = true;
    connection->reading = false;
    uv_read_stop(stream_of(connection));
    if (connection->shut || (connection->tls && !qest_tls_is_ready(connection->tls)))
        qest_connection_close(connection);
}

static void decrypt_input(qest_connection *connection, const char *bytes, size_t size)
{
    const char *failure = NULL;
    qest_tls_progress progress = qest_tls_receive(connection->tls, bytes, size, &connection->input, &failure);
    if (progress == QEST_TLS_FAILED) {
        qest_log_limited(LOG_NOTICE, "%s is cut off: TLS failed: %s", connection->peer, failure);
        qest_connection_finish(connection);
        return;
    }
    if (connection->state != QEST_CONNECTION_OPEN)
        connection->input.start = connection->input.end;
    else if (!connection->begun && qest_tls_is_ready(connection->tls))
        qest_connection_begin(connection);
    if (progress == QEST_TLS_ENDED)
        note_end(connection);
}

static void take_bytes(qest_connection *connection, const char *bytes, size_t size)
{
    if (!connection->heard)
        check_first_bytes(connection, bytes, size);
    bool open = connection->state == QEST_CONNECTION_OPEN;
    /* A client that is being turned away must finish its handshake to hear why. */
    if (connection->tls &&
        (open || (!qest_tls_is_ready(connection->tls) && qest_buffer_size(&connection->output))))
        decrypt_input(connection, bytes, size);
    else if (open && !qest_buffer_append(&connection->input, bytes, size))
        out_of_memory(connection);
}

static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *buffer)
{
    qest_connection *connection = stream->data;
    if (count == 0)
        return;
    if (count > 0)
        take_bytes(connection, buffer->base, (size_t)count);
    else if (count == UV_EOF)
        note_end(connection);
    else
        qest_connection_close(connection);
    if (connection->state == QEST_CONNECTION_OPEN && connection->begun) {
        connection->heard_ms = uv_now(stream->loop);
        connection->protocol->work(connection);
        trim(&connection->input);
    }
    make_due(connection);
}

void qest_connection_pause(qest_connection *connection, bool paused)
{
    connection->paused = paused;
    bool reading = !connection->ended && (!paused || connection->state == QEST_CONNECTION_FINISHING);
    if (connection->state == QEST_CONNECTION_CLOSING || reading == connection->reading)
        return;
    connection->reading = reading;
    connection->heard_ms = uv_now(connection->socket.loop);
    if (reading)
        uv_read_start(stream_of(connection), on_alloc, on_read);
    else
        uv_read_stop(stream_of(connection));
}

static void on_timer(uv_timer_t *timer)
{
    qest_connection *connection = timer->data;
    if (connection->state != QEST_CONNECTION_OPEN) {
        qest_connection_close(connection);
        return;
    }
    /* A client that we are keeping waiting is not idle, unless it is because it does not read. */
    uint64_t quiet = connection->paused && !qest_connection_backlog(connection)
                         ? 0
                         : uv_now(timer->loop) - connection->heard_ms;
    if (connection->deadline_fixed || quiet >= connection->timeout_ms)
        qest_connection_turn_away(connection, QEST_OVER_LIMIT, connection->timeout_message);
    else
        uv_timer_start(timer, on_timer, connection->timeout_ms - quiet, 0);
}

void qest_connection_time_out(qest_connection *connection, double seconds, bool fixed, const char *message)
{
    if (connection->state != QEST_CONNECTION_OPEN)
        return;
    connection->timeout_ms = (uint64_t)(seconds * 1000);
    connection->deadline_fixed = fixed;
    connection->timeout_message = message;
    if (seconds > 0)
        uv_timer_start(&connection->timer, on_timer, connection->timeout_ms, 0);
    else
        uv_timer_stop(&connection->timer);
}

void qest_connection_finish(qest_connection *connection)
{
    if (connection->state != QEST_CONNECTION_OPEN)
        return;
    connection->state = QEST_CONNECTION_FINISHING;
    connection->input.start = connection->input.end;
    uv_timer_start(&connection->timer, on_timer,
                   connection->admitted && qest_connection_backlog(connection) > SMALL_BUFFER ? FINISH_MS
                                                                                              : TURN_AWAY_MS,
                   0);
    qest_connection_pause(connection, false);
    make_due(connection);
}
