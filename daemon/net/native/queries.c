/* Queries and commands that have one answer. */
#include "engine/estimate/method.h"
#include "net/native/session.h"

#include <stdlib.h>
#include <string.h>

/* A query's share of a session's load, so a client may have 32 under way. */
#define QUERY_LOAD (1.0 / 32)

enum { MOST_STATUS_ITEMS = 512 };

static qest_pending *begin_query(qest_session *session, uint64_t id)
{
    qest_pending *pending = qest_pending_new(session, id, sizeof *pending);
    if (pending)
        qest_pending_weigh(pending, QUERY_LOAD);
    return pending;
}

bool qest_pending_send_rows(const qest_pending *pending, const qest_answer *answer, bool more)
{
    size_t count = 0;
    const qest_row **rows = malloc((answer->rows.used / sizeof(qest_row) + 1) * sizeof(qest_row *));
    for (const qest_row *row = NULL; rows && (row = qest_rows_next(&answer->rows, row));)
        rows[count++] = row;
    bool sound = answer->result == QEST_DONE && rows;
    if (!sound)
        qest_session_fail(pending->session, pending->id, answer->result ? answer->result : QEST_UNAVAILABLE,
                          answer->result ? answer->error.text : "the daemon is out of memory");
    else if (count)
        qest_session_send_rows(pending->session,
                               &(qest_delivery){.id = pending->id, .entry = answer->entry, .more = more},
                               count, rows);
    free(rows);
    return sound;
}

static void answer_with_rows(void *context, const qest_answer *answer)
{
    qest_pending_send_rows(context, answer, false);
    qest_pending_end(context);
}

void qest_session_get(qest_session *session, uint64_t id, const Qest__V1__Get *request)
{
    char name[QEST_MAX_NAME + 1];
    qest_pending *pending = qest_session_name(session, id, request->stream, false, name) &&
                                    qest_session_may(session, id, QEST_RIGHT_READ, name)
                                ? begin_query(session, id)
                                : NULL;
    int64_t at = request->when_case == QEST__V1__GET__WHEN_AT ? request->at : QEST_NO_TIME;
    if (pending)
        qest_core_query(session->connection.core, &(qest_query){QEST_QUERY_GET, .name = name, .at = at},
                        answer_with_rows, pending);
}

static void describe(const qest_stream_summary *from, Qest__V1__StreamInfo *info)
{
    const char *name = qest_entry_name(from->entry);
    qest__v1__stream_info__init(info);
    info->name = (ProtobufCBinaryData){strlen(name), (uint8_t *)name};
    info->model = (char *)from->model->name;
    info->estimator = (char *)from->model->method->name;
    info->states = (uint32_t)from->model->states;
    info->channels = (uint32_t)from->model->channels;
    info->lag = (uint32_t)from->model->lag;
    info->created = from->created;
    info->index = from->health.index;
    info->time = from->health.time;
    info->age = from->age;
    info->health = (char *)qest_health_name(from->health.fit);
    info->fit = from->health.fit;
    info->missing = from->health.missing;
    info->late = from->health.late;
    info->dropped = from->health.dropped;
    info->outliers = from->health.outliers;
    info->off_grid = from->health.off_grid;
    info->clock_jumps = from->health.clock_jumps;
    info->restarts = from->health.restarts;
    if (!isnan(from->step))
        info->step_if_known_case = QEST__V1__STREAM_INFO__STEP_IF_KNOWN_STEP;
    if (!isnan(from->noise))
        info->noise_if_known_case = QEST__V1__STREAM_INFO__NOISE_IF_KNOWN_NOISE;
    info->step = from->step;
    info->noise = from->noise;
}

static void answer_with_streams(void *context, const qest_answer *answer)
{
    qest_pending *pending = context;
    size_t count = answer->stream_count;
    Qest__V1__StreamInfo *infos = malloc((count + 1) * (sizeof *infos + sizeof(Qest__V1__StreamInfo *)));
    if (answer->result != QEST_DONE) {
        qest_session_fail(pending->session, pending->id, answer->result, answer->error.text);
    } else if (!infos) {
        qest_session_fail(pending->session, pending->id, QEST_UNAVAILABLE, "the daemon is out of memory");
    } else {
        Qest__V1__StreamList list = QEST__V1__STREAM_LIST__INIT;
        list.streams = (Qest__V1__StreamInfo **)(infos + count);
        list.next = answer->next;
        for (size_t i = 0; i < count; i++) {
            if (!qest_grants_allow(pending->session->connection.grants, QEST_RIGHT_READ,
                                   qest_entry_name(answer->streams[i].entry)))
                continue;
            describe(&answer->streams[i], &infos[i]);
            list.streams[list.n_streams++] = &infos[i];
        }
        Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
        response.id = pending->id;
        response.body_case = QEST__V1__RESPONSE__BODY_STREAMS;
        response.streams = &list;
        qest_session_send(pending->session, &response);
    }
    free(infos);
    qest_pending_end(pending);
}

void qest_session_list(qest_session *session, uint64_t id, const Qest__V1__List *request)
{
    char pattern[QEST_MAX_NAME + 1] = "*";
    if (request->pattern.len && !qest_session_name(session, id, request->pattern, true, pattern))
        return;
    qest_pending *pending =
        qest_session_may(session, id, QEST_RIGHT_READ, pattern) ? begin_query(session, id) : NULL;
    if (pending)
        qest_core_query(session->connection.core,
                        &(qest_query){QEST_QUERY_LIST, .name = pattern, .cursor = request->cursor},
                        answer_with_streams, pending);
}

typedef struct {
    size_t count;
    Qest__V1__Status__Item items[MOST_STATUS_ITEMS];
    Qest__V1__Status__Item *pointers[MOST_STATUS_ITEMS];
} status_items;

static void add_item(void *context, const char *key, const char *text, double number)
{
    status_items *all = context;
    if (all->count == MOST_STATUS_ITEMS)
        return;
    Qest__V1__Status__Item *item = &all->items[all->count];
    qest__v1__status__item__init(item);
    item->key = strdup(key);
    item->value_case = text ? QEST__V1__STATUS__ITEM__VALUE_TEXT : QEST__V1__STATUS__ITEM__VALUE_NUMBER;
    if (text)
        item->text = strdup(text);
    else
        item->number = number;
    all->pointers[all->count++] = item;
}

void qest_session_status(qest_session *session, uint64_t id)
{
    status_items all = {0};
    qest_core_status(session->connection.core, add_item, &all);
    Qest__V1__Status status = QEST__V1__STATUS__INIT;
    status.n_items = all.count;
    status.items = all.pointers;
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.body_case = QEST__V1__RESPONSE__BODY_STATUS;
    response.status = &status;
    qest_session_send(session, &response);
    for (size_t i = 0; i < all.count; i++) {
        free(all.items[i].key);
        if (all.items[i].value_case == QEST__V1__STATUS__ITEM__VALUE_TEXT)
            free(all.items[i].text);
    }
}

static void answer_control(void *context, const qest_answer *answer)
{
    qest_pending *pending = context;
    if (answer->result == QEST_DONE)
        qest_session_done(pending->session, pending->id);
    else
        qest_session_fail(pending->session, pending->id, answer->result, answer->error.text);
    qest_pending_end(pending);
}

_Static_assert((int)QEST_DELETE == (int)QEST__V1__CONTROL__ACTION__DELETE, "actions are the wire's");

void qest_session_control(qest_session *session, uint64_t id, const Qest__V1__Control *request)
{
    if ((int)request->action <= QEST_READINGS || (int)request->action >= QEST_ACTION_COUNT) {
        qest_session_fail(session, id, QEST_BAD_REQUEST, "the action must be FLUSH, RESET or DELETE");
        return;
    }
    char name[QEST_MAX_NAME + 1];
    qest_pending *pending = qest_session_name(session, id, request->stream, false, name) &&
                                    qest_session_may(session, id, QEST_RIGHT_ADMIN, name)
                                ? begin_query(session, id)
                                : NULL;
    if (pending)
        qest_core_query(
            session->connection.core,
            &(qest_query){QEST_QUERY_COMMAND, .action = (qest_action)request->action, .name = name},
            answer_control, pending);
}
