#include "client/lib/cursor.h"
#include "client/lib/problem.h"

#include <stdlib.h>

struct qest_subscriber {
    qest_link link;
    qest_cursor cursor;
    size_t states, channels;
    qest_problem ending; /* why the subscription is over, or code NONE */
};

static bool subscribe(qest_subscriber *subscriber, const qest_interest *interest, qest_problem *problem)
{
    Qest__V1__Kind kind = interest->filtered ? QEST__V1__KIND__FILTERED : QEST__V1__KIND__SMOOTHED;
    Qest__V1__Subscribe body = QEST__V1__SUBSCRIBE__INIT;
    body.pattern = qest_link_bytes(interest->pattern);
    body.n_kinds = interest->filtered != interest->smoothed;
    body.kinds = &kind;
    body.n_quantiles = interest->quantile_count;
    body.quantiles = (double *)interest->quantiles;
    body.components = interest->components;
    body.latest_only = interest->latest_only;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_SUBSCRIBE;
    request.subscribe = &body;
    const Qest__V1__Response *response =
        qest_link_call(&subscriber->link, &request, QEST__V1__RESPONSE__BODY_SUBSCRIBED, problem);
    if (!response)
        return false;
    subscriber->states = response->subscribed->states;
    subscriber->channels = response->subscribed->channels;
    return true;
}

qest_subscriber *qest_subscriber_open(const qest_client_options *options, const qest_interest *interest,
                                      qest_problem *problem)
{
    qest_subscriber *subscriber = calloc(1, sizeof *subscriber);
    if (!subscriber) {
        (void)qest_report_no_memory(problem);
        return NULL;
    }
    qest_cursor_init(&subscriber->cursor);
    if (qest_link_open(&subscriber->link, options, false, problem) &&
        subscribe(subscriber, interest, problem))
        return subscriber;
    qest_subscriber_close(subscriber);
    return NULL;
}

void qest_subscriber_close(qest_subscriber *subscriber)
{
    if (!subscriber)
        return;
    qest_link_free(&subscriber->link);
    qest_cursor_free(&subscriber->cursor);
    free(subscriber);
}

size_t qest_subscriber_states(const qest_subscriber *subscriber)
{
    return subscriber->states;
}

size_t qest_subscriber_channels(const qest_subscriber *subscriber)
{
    return subscriber->channels;
}

int qest_subscriber_descriptor(const qest_subscriber *subscriber)
{
    return subscriber->link.transport.socket;
}

static bool refill(qest_subscriber *subscriber, double deadline, qest_problem *problem)
{
    while (subscriber->cursor.row == subscriber->cursor.rows) {
        const Qest__V1__Response *response =
            qest_link_await(&subscriber->link, QEST__V1__RESPONSE__BODY_ESTIMATES, deadline, problem);
        if (!response ||
            !qest_cursor_start(&subscriber->cursor, &subscriber->link, response->estimates, problem))
            return false;
    }
    return true;
}

const qest_estimate *qest_subscriber_next(qest_subscriber *subscriber, double seconds, qest_problem *problem)
{
    if (subscriber->ending.code != QEST_PROBLEM_NONE) {
        *problem = subscriber->ending;
        return NULL;
    }
    qest_cursor *cursor = &subscriber->cursor;
    const qest_estimate *estimate = NULL;
    if (cursor->row < cursor->rows || refill(subscriber, qest_clock_after(seconds), problem))
        estimate = qest_cursor_next(cursor, &subscriber->link, problem);
    if (!estimate && problem->code != QEST_PROBLEM_TIMEOUT && problem->code != QEST_PROBLEM_CANCELLED)
        subscriber->ending = *problem;
    return estimate;
}
