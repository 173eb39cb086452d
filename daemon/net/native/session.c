/* A client's frames, from its hello to its close. */
#include "net/native/session.h"

#include "core/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_HELLO = 8 << 10,     /* bytes; a client that has not said who it is gets no large buffer */
    BACKLOG_PAUSE = 1 << 20, /* a client this far behind in reading is asked nothing more */
    REQUESTS_PER_TURN = 256, /* so that one client cannot hold the loop */
};

/* The least share of a session's load that a request takes. At a load of 1, no more requests are read. */
#define LEAST_LOAD (1.0 / 16384)

void *qest_native_new(void)
{
    return calloc(1, sizeof(qest_native));
}

void qest_native_free(void *shared)
{
    qest_native *native = shared;
    qest_decoder_free(&native->decoder);
    qest_buffer_free(&native->columns);
    free(native);
}

void qest_session_send(qest_session *session, Qest__V1__Response *response)
{
    if (session->connection.state == QEST_CONNECTION_OPEN)
        qest_connection_wrote(&session->connection,
                              qest_frame_encode(&session->connection.output, &response->base));
}

void qest_session_done(qest_session *session, uint64_t id)
{
    Qest__V1__Done done = QEST__V1__DONE__INIT;
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.body_case = QEST__V1__RESPONSE__BODY_DONE;
    response.done = &done;
    qest_session_send(session, &response);
}

void qest_session_error(qest_session *session, uint64_t id, Qest__V1__Error__Code code, const char *format,
                        ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    Qest__V1__Error error = QEST__V1__ERROR__INIT;
    error.code = code;
    error.message = message;
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.body_case = QEST__V1__RESPONSE__BODY_ERROR;
    response.error = &error;
    qest_session_send(session, &response);
}

_Static_assert((int)QEST_UNAVAILABLE == (int)QEST__V1__ERROR__CODE__UNAVAILABLE,
               "results are the wire's codes");

void qest_session_fail(qest_session *session, uint64_t id, qest_result result, const char *message)
{
    qest_session_error(session, id, (Qest__V1__Error__Code)result, "%s", message);
}

static void expel(qest_session *session, qest_result result, const char *message)
{
    qest_log_limited(LOG_NOTICE, "%s is cut off: %s", session->connection.peer, message);
    qest_session_fail(session, 0, result, message);
    qest_connection_finish(&session->connection);
}

void *qest_pending_new(qest_session *session, uint64_t id, size_t size)
{
    qest_pending *pending = calloc(1, size);
    if (!pending) {
        qest_session_fail(session, id, QEST_UNAVAILABLE, "the daemon is out of memory");
        qest_connection_finish(&session->connection);
        return NULL;
    }
    *pending = (qest_pending){session, id, 0};
    session->requests++;
    qest_pending_weigh(pending, LEAST_LOAD);
    qest_connection_hold(&session->connection);
    return pending;
}

void qest_pending_weigh(qest_pending *pending, double load)
{
    pending->load += load;
    pending->session->load += load;
}

void qest_pending_end(qest_pending *pending)
{
    qest_session *session = pending->session;
    session->load = --session->requests ? session->load - pending->load : 0;
    if (session->connection.paused || session->connection.ended)
        qest_connection_wake(&session->connection);
    qest_connection_release(&session->connection);
    free(pending);
}

bool qest_session_name(qest_session *session, uint64_t id, ProtobufCBinaryData given, bool pattern,
                       char name[QEST_MAX_NAME + 1])
{
    const char *fault = (pattern ? qest_pattern_fault : qest_name_fault)((const char *)given.data, given.len);
    if (fault) {
        qest_session_error(session, id, QEST__V1__ERROR__CODE__BAD_REQUEST, "the %s %s",
                           pattern ? "pattern" : "stream's name", fault);
        return false;
    }
    memcpy(name, given.data, given.len);
    name[given.len] = '\0';
    return true;
}

bool qest_session_may(qest_session *session, uint64_t id, qest_right right, const char *name)
{
    const qest_connection *connection = &session->connection;
    if (qest_grants_reach(connection->grants, right, name))
        return true;
    const char *holder = qest_grants_holder(connection->grants), *word = qest_right_word(right);
    qest_log_limited(LOG_NOTICE, "%s is denied: %s has no %s right on '%s'", connection->peer, holder, word,
                     name);
    qest_session_error(session, id, QEST__V1__ERROR__CODE__DENIED,
                       "permission denied: %s has no %s right on '%s'", holder, word, name);
    return false;
}

bool qest_session_kinds(qest_session *session, uint64_t id, size_t count, const Qest__V1__Kind *given,
                        unsigned *kinds)
{
    *kinds = count ? 0 : 1U << QEST_FILTERED | 1U << QEST_SMOOTHED;
    for (size_t i = 0; i < count; i++) {
        if (given[i] != QEST__V1__KIND__FILTERED && given[i] != QEST__V1__KIND__SMOOTHED) {
            qest_session_fail(session, id, QEST_BAD_REQUEST,
                              "only filtered and smoothed estimates are published");
            return false;
        }
        *kinds |= 1U << given[i];
    }
    return true;
}

void qest_session_watch_idle(qest_session *session)
{
    qest_connection_time_out(&session->connection,
                             session->feed_count ? 0
                                                 : qest_core_config(session->connection.core)->limits.idle,
                             false, "the connection was idle for too long (limits.idle)");
}

static void greet(qest_session *session, uint64_t id, const Qest__V1__Hello *hello)
{
    if (hello->version < 1) {
        expel(session, QEST_BAD_REQUEST, "the hello gives no protocol version; this daemon speaks version 1");
        return;
    }
    if (hello->producer.len != 0 && hello->producer.len != QEST_PRODUCER_SIZE) {
        expel(session, QEST_BAD_REQUEST, "the hello's producer must be 16 bytes, or empty");
        return;
    }
    const char *refusal = qest_connection_identify(&session->connection, hello->token.data, hello->token.len);
    if (refusal) {
        expel(session, QEST_DENIED, refusal);
        return;
    }
    session->greeted = true;
    session->identified = hello->producer.len > 0;
    if (session->identified)
        memcpy(session->producer, hello->producer.data, QEST_PRODUCER_SIZE);
    qest_session_watch_idle(session);

    const qest_limits *limits = &qest_core_config(session->connection.core)->limits;
    Qest__V1__Welcome welcome = QEST__V1__WELCOME__INIT;
    welcome.version = QEST_PROTOCOL_VERSION;
    welcome.software = (char *)"qestd " QEST_VERSION;
    welcome.max_frame = (uint32_t)limits->frame;
    welcome.max_batch = (uint32_t)limits->batch;
    welcome.durable = qest_core_is_durable(session->connection.core);
    welcome.idle_seconds = limits->idle;
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.body_case = QEST__V1__RESPONSE__BODY_WELCOME;
    response.welcome = &welcome;
    qest_session_send(session, &response);
}

static void handle(qest_session *session, const Qest__V1__Request *request)
{
    uint64_t id = request->id;
    if (!session->greeted) {
        if (request->body_case == QEST__V1__REQUEST__BODY_HELLO)
            greet(session, id, request->hello);
        else
            expel(session, QEST_BAD_REQUEST, "the first request must be a hello");
        return;
    }
    switch (request->body_case) {
    case QEST__V1__REQUEST__BODY_READINGS:
        qest_session_readings(session, id, request->readings);
        break;
    case QEST__V1__REQUEST__BODY_SUBSCRIBE:
        qest_session_subscribe(session, id, request->subscribe);
        break;
    case QEST__V1__REQUEST__BODY_UNSUBSCRIBE:
        qest_session_unsubscribe(session, id, request->unsubscribe);
        break;
    case QEST__V1__REQUEST__BODY_GET:
        qest_session_get(session, id, request->get);
        break;
    case QEST__V1__REQUEST__BODY_LIST:
        qest_session_list(session, id, request->list);
        break;
    case QEST__V1__REQUEST__BODY_STATUS:
        qest_session_status(session, id);
        break;
    case QEST__V1__REQUEST__BODY_CONTROL:
        qest_session_control(session, id, request->control);
        break;
    case QEST__V1__REQUEST__BODY_HISTORY:
        qest_session_history(session, id, request->history);
        break;
    case QEST__V1__REQUEST__BODY_BACKUP:
        qest_session_backup(session, id, request->backup);
        break;
    case QEST__V1__REQUEST__BODY_RULES:
        qest_session_rules(session, id, request->rules);
        break;
    case QEST__V1__REQUEST__BODY_GOODBYE:
        if (session->identified)
            qest_core_forget_producer(session->connection.core, session->producer);
        qest_session_done(session, id);
        break;
    case QEST__V1__REQUEST__BODY_HELLO:
        qest_session_fail(session, id, QEST_BAD_REQUEST, "a connection has only one hello");
        break;
    default:
        qest_session_fail(session, id, QEST_BAD_REQUEST, "the request has no body that this daemon knows");
    }
}

/* Queries are answered however busy the core is. What would add to its work waits in the input. */
static bool is_held_up(qest_session *session, const Qest__V1__Request *request)
{
    bool adds_work = request->body_case == QEST__V1__REQUEST__BODY_READINGS ||
                     request->body_case == QEST__V1__REQUEST__BODY_CONTROL;
    return session->greeted && adds_work && qest_core_congested(session->connection.core, &session->waiter);
}

/* Returns false if no whole frame is waiting. */
static bool take_frame(qest_session *session)
{
    qest_connection *connection = &session->connection;
    qest_native *native = connection->shared;
    size_t limit = session->greeted ? qest_core_config(connection->core)->limits.frame : MAX_HELLO;
    ProtobufCMessage *message = NULL;
    size_t start = connection->input.start;
    char text[200];
    switch (qest_frame_decode(&native->decoder, &connection->input, limit, &qest__v1__request__descriptor,
                              &message)) {
    case QEST_FRAME_MESSAGE:
        if (is_held_up(session, (Qest__V1__Request *)message))
            connection->input.start = start;
        else
            handle(session, (Qest__V1__Request *)message);
        return true;
    case QEST_FRAME_TOO_LARGE:
        snprintf(text, sizeof text, "a frame of %zu bytes is too large: the limit is %zu %s",
                 qest_frame_length(&connection->input), limit,
                 session->greeted ? "(limits.frame)"
                                  : "for a hello; is this client speaking the qest protocol?");
        expel(session, QEST_OVER_LIMIT, text);
        return false;
    case QEST_FRAME_MALFORMED:
        expel(session, QEST_BAD_REQUEST, "a frame is malformed: it is not a valid qest.v1.Request");
        return false;
    case QEST_FRAME_TOO_COSTLY:
        expel(session, QEST_OVER_LIMIT,
              "a frame has too many parts to decode within the memory allowed for it");
        return false;
    default:
        return false;
    }
}

static bool must_wait(qest_session *session)
{
    return session->load >= 1 || qest_connection_backlog(&session->connection) > BACKLOG_PAUSE ||
           !qest_list_alone(&session->waiter.link);
}

static void work(qest_connection *connection)
{
    qest_session *session = (qest_session *)connection;
    qest_session_send_held(session);
    for (int taken = 0; connection->state == QEST_CONNECTION_OPEN; taken++) {
        if (must_wait(session) || taken == REQUESTS_PER_TURN) {
            qest_connection_pause(connection, true);
            if (taken == REQUESTS_PER_TURN)
                qest_connection_wake(connection);
            return;
        }
        if (!take_frame(session))
            break;
    }
    qest_connection_pause(connection, false);
    if (connection->ended && session->requests == 0)
        qest_connection_finish(connection);
}

static void resume(qest_waiter *waiter)
{
    qest_connection_wake(&qest_owner_of(waiter, qest_session, waiter)->connection);
}

static void opened(qest_connection *connection)
{
    qest_session *session = (qest_session *)connection;
    session->waiter.resume = resume;
    qest_list_init(&session->waiter.link);
    qest_list_init(&session->feeds);
    qest_connection_time_out(connection, qest_core_config(connection->core)->limits.handshake, true,
                             "no hello came in time (limits.handshake)");
}

static void refuse(qest_connection *connection, qest_result result, const char *message)
{
    qest_session_fail((qest_session *)connection, 0, result, message);
}

static void closed(qest_connection *connection)
{
    qest_session *session = (qest_session *)connection;
    qest_list_remove(&session->waiter.link);
    qest_session_drop_feeds(session);
    qest_session_drop_aliases(session);
    qest_session_drop_backup(session);
}

const qest_protocol qest_native_protocol = {sizeof(qest_session), opened, work, refuse, closed};
