/* A client's subscriptions, and what happens when it cannot keep up with them. */
#include "core/log.h"
#include "net/latest.h"
#include "net/native/session.h"

#include <stdlib.h>

typedef struct {
    qest_session *session;
    qest_subscription *subscription;
    qest_delivery delivery;
    bool latest_only;
    qest_latest latest;
    qest_list link;
} feed;

static feed *feed_of(qest_list *node)
{
    return qest_owner_of(node, feed, link);
}

static void cut_off(feed *self, const char *reason)
{
    qest_connection *connection = &self->session->connection;
    qest_core_counters(connection->core)->slow_subscribers++;
    qest_log_limited(LOG_WARNING, "subscriber %s is cut off: %s", connection->peer, reason);
    qest_session_error(self->session, 0, QEST__V1__ERROR__CODE__TOO_SLOW, "the subscriber is too slow: %s",
                       reason);
    qest_connection_finish(connection);
}

static void deliver(void *context, size_t count, const qest_row *const *rows)
{
    feed *self = context;
    qest_connection *connection = &self->session->connection;
    if (connection->state != QEST_CONNECTION_OPEN)
        return;
    if (!rows) {
        cut_off(self, "the daemon lost some of its estimates, for lack of memory or time");
    } else if (self->latest_only && qest_latest_is_behind(&self->latest, connection)) {
        if (!qest_latest_hold(&self->latest, connection, count, rows))
            cut_off(self, "even the latest estimates of its streams exceed limits.subscriber_buffer");
    } else if (qest_connection_backlog(connection) >
               qest_core_config(connection->core)->limits.subscriber_buffer) {
        cut_off(self, "it fell more than limits.subscriber_buffer behind");
    } else {
        qest_session_send_rows(self->session, &self->delivery, count, rows);
    }
}

static void deleted(void *context, uint32_t tag)
{
    feed *self = context;
    qest_session_forget_name(self->session, tag);
    qest_latest_forget(&self->latest, tag);
}

static bool permits(void *context, const char *name)
{
    const feed *self = context;
    return qest_grants_allow(self->session->connection.grants, QEST_RIGHT_READ, name);
}

void qest_session_send_held(qest_session *session)
{
    for (qest_list *node = session->feeds.next; node != &session->feeds; node = node->next) {
        feed *self = feed_of(node);
        if (self->latest.count == 0 || qest_buffer_size(&session->connection.sending))
            continue;
        size_t count = qest_latest_gather(&self->latest);
        if (count)
            qest_session_send_rows(session, &self->delivery, count,
                                   (const qest_row *const *)self->latest.places);
        qest_latest_clear(&self->latest, session->connection.core);
    }
}

/* The widest rows that a pattern can bring, so that a client can lay out its table before the first. */
static void measure(const qest_config *config, const char *pattern, Qest__V1__Subscribed *subscribed)
{
    for (size_t i = 0; i < config->rule_count; i++) {
        const qest_rule *rule = &config->rules[i];
        if (!qest_patterns_overlap(rule->match, pattern))
            continue;
        if (rule->model->states > subscribed->states)
            subscribed->states = (uint32_t)rule->model->states;
        if (rule->model->channels > subscribed->channels)
            subscribed->channels = (uint32_t)rule->model->channels;
        if (qest_pattern_matches(rule->match, pattern))
            return;
    }
}

void qest_session_subscribe(qest_session *session, uint64_t id, const Qest__V1__Subscribe *request)
{
    const qest_config *config = qest_core_config(session->connection.core);
    char pattern[QEST_MAX_NAME + 1];
    qest_selection selection = {.pattern = pattern,
                                .quantile_count = request->n_quantiles,
                                .quantiles = request->quantiles,
                                .components = request->components,
                                .deliver = deliver,
                                .deleted = deleted};
    if (!qest_session_name(session, id, request->pattern, true, pattern) ||
        !qest_session_may(session, id, QEST_RIGHT_READ, pattern) ||
        !qest_session_kinds(session, id, request->n_kinds, request->kinds, &selection.kinds))
        return;
    if (session->feed_count >= config->limits.subscriptions) {
        qest_session_error(session, id, QEST__V1__ERROR__CODE__LIMIT,
                           "a connection may have at most %zu subscriptions (limits.subscriptions)",
                           config->limits.subscriptions);
        return;
    }
    qest_error error = {.text = "the daemon is out of memory"};
    feed *self = selection.context = calloc(1, sizeof *self);
    if (self)
        self->session = session;
    if (!qest_grants_allow(session->connection.grants, QEST_RIGHT_READ, pattern))
        selection.permits = permits;
    if (!self || !(self->subscription = qest_core_subscribe(session->connection.core, &selection, &error))) {
        qest_session_fail(session, id, QEST_BAD_REQUEST, error.text);
        free(self);
        return;
    }
    self->latest_only = request->latest_only;
    self->delivery = (qest_delivery){
        id,   NULL, request->n_quantiles, qest_subscription_levels(self->subscription), request->components,
        false};
    qest_list_init(&self->link);
    qest_list_append(&session->feeds, &self->link);
    session->feed_count++;
    qest_session_watch_idle(session);

    Qest__V1__Subscribed subscribed = QEST__V1__SUBSCRIBED__INIT;
    measure(config, pattern, &subscribed);
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.body_case = QEST__V1__RESPONSE__BODY_SUBSCRIBED;
    response.subscribed = &subscribed;
    qest_session_send(session, &response);
}

static void drop(feed *self)
{
    qest_session *session = self->session;
    qest_core_unsubscribe(session->connection.core, self->subscription);
    qest_latest_clear(&self->latest, session->connection.core);
    free(self);
    /* With no subscription left, the session would not hear of deletions. */
    if (--session->feed_count == 0) {
        qest_core_refund(session->connection.core, session->named.size);
        free(session->named.bytes);
        session->named = (qest_tags){0};
    }
}

void qest_session_unsubscribe(qest_session *session, uint64_t id, const Qest__V1__Unsubscribe *request)
{
    for (qest_list *node = session->feeds.next; node != &session->feeds; node = node->next)
        if (feed_of(node)->delivery.id == request->subscription) {
            qest_list_remove(node);
            drop(feed_of(node));
            qest_session_watch_idle(session);
            qest_session_done(session, id);
            return;
        }
    qest_session_fail(session, id, QEST_NOT_FOUND, "this connection has no subscription with that id");
}

void qest_session_drop_feeds(qest_session *session)
{
    for (qest_list *node; (node = qest_list_pop(&session->feeds));)
        drop(feed_of(node));
}
