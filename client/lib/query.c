/* Requests that have one answer: estimates, lists, status and control. */
#include "client/lib/query.h"

#include "client/lib/problem.h"

#include <math.h>
#include <stdlib.h>

qest_client *qest_client_open(const qest_client_options *options, qest_problem *problem)
{
    qest_client *client = malloc(sizeof *client);
    if (!client) {
        (void)qest_report_no_memory(problem);
        return NULL;
    }
    qest_cursor_init(&client->cursor);
    client->listed = NULL;
    if (qest_link_open(&client->link, options, false, problem))
        return client;
    qest_client_close(client);
    return NULL;
}

void qest_client_close(qest_client *client)
{
    if (!client)
        return;
    qest_link_free(&client->link);
    qest_cursor_free(&client->cursor);
    free(client);
}

bool qest_client_connect(qest_client *client, qest_problem *problem)
{
    qest_link_drop_if_stale(&client->link);
    return qest_link_is_up(&client->link) || qest_link_connect(&client->link, INFINITY, problem);
}

Qest__V1__Response *qest_client_receive(qest_client *client, double deadline, qest_problem *problem)
{
    qest_client_link *link = &client->link;
    Qest__V1__Response *response = NULL;
    while (qest_link_poll(link, &response, problem)) {
        if (response)
            return response;
        qest_wake wake =
            qest_transport_wait(&link->transport, qest_buffer_size(&link->output) > 0, -1, deadline, problem);
        if (wake == QEST_WAKE_DEADLINE)
            qest_problem_set(problem, QEST_PROBLEM_TIMEOUT, "no answer from %s", link->transport.address);
        if (wake != QEST_WAKE_SOCKET)
            break;
    }
    return NULL;
}

static const Qest__V1__Response *call(qest_client *client, Qest__V1__Request *request,
                                      Qest__V1__Response__BodyCase body, qest_problem *problem)
{
    return qest_client_connect(client, problem) ? qest_link_call(&client->link, request, body, problem)
                                                : NULL;
}

bool qest_client_get(qest_client *client, const char *stream, int64_t at, qest_estimate_callback *callback,
                     void *context, qest_problem *problem)
{
    Qest__V1__Get get = QEST__V1__GET__INIT;
    get.stream = qest_link_bytes(stream);
    get.when_case = at == QEST_UNTIMED ? QEST__V1__GET__WHEN__NOT_SET : QEST__V1__GET__WHEN_AT;
    get.at = at;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_GET;
    request.get = &get;
    const Qest__V1__Response *response = call(client, &request, QEST__V1__RESPONSE__BODY_ESTIMATES, problem);
    while (response && qest_cursor_start(&client->cursor, &client->link, response->estimates, problem)) {
        while (client->cursor.row < client->cursor.rows) {
            const qest_estimate *estimate = qest_cursor_next(&client->cursor, &client->link, problem);
            if (!estimate)
                return false;
            callback(context, estimate);
        }
        if (!response->estimates->more)
            return true;
        response = qest_link_call(&client->link, NULL, QEST__V1__RESPONSE__BODY_ESTIMATES, problem);
    }
    return false;
}

static bool pass_stream(qest_client *client, const Qest__V1__StreamInfo *given,
                        qest_stream_callback *callback, void *context)
{
    char *name = strndup(given->name.len ? (char *)given->name.data : "", given->name.len);
    if (!name)
        return false;
    qest_stream_info info = {.name = name,
                             .model = given->model,
                             .estimator = given->estimator,
                             .health = given->health,
                             .states = given->states,
                             .channels = given->channels,
                             .lag = given->lag,
                             .created = given->created,
                             .time = given->time,
                             .age = given->age,
                             .fit = given->fit,
                             .index = given->index,
                             .missing = given->missing,
                             .late = given->late,
                             .dropped = given->dropped,
                             .outliers = given->outliers,
                             .off_grid = given->off_grid,
                             .clock_jumps = given->clock_jumps,
                             .restarts = given->restarts};
    client->listed = given;
    callback(context, &info);
    client->listed = NULL;
    free(name);
    return true;
}

bool qest_client_list(qest_client *client, const char *pattern, qest_stream_callback *callback, void *context,
                      qest_problem *problem)
{
    Qest__V1__List list = QEST__V1__LIST__INIT;
    list.pattern = qest_link_bytes(pattern);
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_LIST;
    request.list = &list;
    do {
        const Qest__V1__Response *response =
            call(client, &request, QEST__V1__RESPONSE__BODY_STREAMS, problem);
        if (!response)
            return false;
        for (size_t i = 0; i < response->streams->n_streams; i++)
            if (!pass_stream(client, response->streams->streams[i], callback, context))
                return qest_report_no_memory(problem);
        list.cursor = response->streams->next;
    } while (list.cursor != 0);
    return true;
}

double qest_client_listed_step(const qest_client *client)
{
    return client->listed && client->listed->step_if_known_case ? client->listed->step : NAN;
}

double qest_client_listed_noise(const qest_client *client)
{
    return client->listed && client->listed->noise_if_known_case ? client->listed->noise : NAN;
}

bool qest_client_status(qest_client *client, qest_status_callback *callback, void *context,
                        qest_problem *problem)
{
    Qest__V1__GetStatus status = QEST__V1__GET_STATUS__INIT;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_STATUS;
    request.status = &status;
    const Qest__V1__Response *response = call(client, &request, QEST__V1__RESPONSE__BODY_STATUS, problem);
    for (size_t i = 0; response && i < response->status->n_items; i++) {
        const Qest__V1__Status__Item *item = response->status->items[i];
        callback(context, item->key,
                 item->value_case == QEST__V1__STATUS__ITEM__VALUE_TEXT ? item->text : NULL,
                 item->value_case == QEST__V1__STATUS__ITEM__VALUE_NUMBER ? item->number : NAN);
    }
    return response != NULL;
}

static bool control(qest_client *client, Qest__V1__Control__Action action, const char *stream,
                    qest_problem *problem)
{
    Qest__V1__Control body = QEST__V1__CONTROL__INIT;
    body.action = action;
    body.stream = qest_link_bytes(stream);
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_CONTROL;
    request.control = &body;
    return call(client, &request, QEST__V1__RESPONSE__BODY_DONE, problem) != NULL;
}

bool qest_client_flush(qest_client *client, const char *stream, qest_problem *problem)
{
    return control(client, QEST__V1__CONTROL__ACTION__FLUSH, stream, problem);
}

bool qest_client_reset(qest_client *client, const char *stream, qest_problem *problem)
{
    return control(client, QEST__V1__CONTROL__ACTION__RESET, stream, problem);
}

bool qest_client_delete(qest_client *client, const char *stream, qest_problem *problem)
{
    return control(client, QEST__V1__CONTROL__ACTION__DELETE, stream, problem);
}
