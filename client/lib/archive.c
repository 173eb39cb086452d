/* What the daemon's store holds: pages of history, and backups. */
#include "client/lib/problem.h"
#include "client/lib/query.h"

static const double PING_SECONDS = 1;

qest_range qest_range_all(void)
{
    return (qest_range){.to_index = UINT64_MAX, .from_time = INT64_MIN, .to_time = INT64_MAX};
}

bool qest_client_queue_history(qest_client *client, const char *stream, const qest_range *range,
                               qest_problem *problem)
{
    Qest__V1__History__Place after = QEST__V1__HISTORY__PLACE__INIT;
    after.kind = (Qest__V1__Kind)range->after.kind;
    after.index = range->after.index;
    after.lag = range->after.lag;
    Qest__V1__Kind kind = range->filtered ? QEST__V1__KIND__FILTERED : QEST__V1__KIND__SMOOTHED;
    Qest__V1__History history = QEST__V1__HISTORY__INIT;
    history.stream = qest_link_bytes(stream);
    history.n_kinds = range->filtered != range->smoothed;
    history.kinds = &kind;
    history.from_index = range->from_index;
    history.to_index = range->to_index;
    history.since_case = QEST__V1__HISTORY__SINCE_FROM_TIME;
    history.from_time = range->from_time;
    history.until_case = QEST__V1__HISTORY__UNTIL_TO_TIME;
    history.to_time = range->to_time;
    history.after = &after;
    history.limit = range->limit;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_HISTORY;
    request.history = &history;
    return qest_link_queue(&client->link, &request, problem);
}

/* Gives up on an answer that is still owed, which would be taken for the next request's. */
static bool abandon(qest_client_link *link, qest_problem *problem)
{
    if (problem->code == QEST_PROBLEM_TIMEOUT)
        return qest_link_fail_silent(link, link->reply_seconds, problem);
    qest_link_drop(link);
    return false;
}

/* Fails for a response that is not the one hoped for. */
static bool reject(qest_client_link *link, const Qest__V1__Response *response, uint64_t id,
                   qest_problem *problem)
{
    if (response->id != id || response->body_case != QEST__V1__RESPONSE__BODY_ERROR)
        return qest_link_fail_protocol(link, "an answer that fits no request", problem);
    qest_link_explain(response->error, problem);
    return false;
}

bool qest_client_history(qest_client *client, const char *stream, qest_range *range,
                         qest_estimate_callback *callback, void *context, qest_page *page,
                         qest_problem *problem)
{
    qest_client_link *link = &client->link;
    if (!qest_client_connect(client, problem) || !qest_client_queue_history(client, stream, range, problem))
        return false;
    for (;;) {
        const Qest__V1__Response *response =
            qest_client_receive(client, qest_clock_after(link->reply_seconds), problem);
        if (!response)
            return abandon(link, problem);
        if (response->id == link->last_id && response->body_case == QEST__V1__RESPONSE__BODY_PAGE) {
            const Qest__V1__Page *given = response->page;
            *page = (qest_page){given->more, given->created, given->oldest_index, given->latest_index};
            return true;
        }
        if (response->id != link->last_id || response->body_case != QEST__V1__RESPONSE__BODY_ESTIMATES)
            return reject(link, response, link->last_id, problem);
        if (!qest_cursor_start(&client->cursor, link, response->estimates, problem))
            return false;
        while (client->cursor.row < client->cursor.rows) {
            const qest_estimate *estimate = qest_cursor_next(&client->cursor, link, problem);
            if (!estimate)
                return false;
            range->after = qest_place_of(estimate);
            callback(context, estimate);
        }
    }
}

static bool ping(qest_client_link *link, qest_problem *problem)
{
    Qest__V1__GetStatus status = QEST__V1__GET_STATUS__INIT;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_STATUS;
    request.status = &status;
    return qest_link_queue(link, &request, problem);
}

/* Waits for the answer to the latest request, for as long as the daemon answers pings meanwhile. *pinged is
 * the id of a ping that is still unanswered, or 0. */
static const Qest__V1__Response *await_patiently(qest_client *client, uint64_t *pinged, qest_problem *problem)
{
    qest_client_link *link = &client->link;
    for (uint64_t id = link->last_id;;) {
        double patience = *pinged ? link->reply_seconds : PING_SECONDS;
        const Qest__V1__Response *response = qest_client_receive(client, qest_clock_after(patience), problem);
        if (!response && !*pinged && problem->code == QEST_PROBLEM_TIMEOUT && ping(link, problem)) {
            *pinged = link->last_id;
        } else if (!response) {
            abandon(link, problem);
            return NULL;
        } else if (response->id == *pinged) {
            *pinged = 0;
        } else if (response->id == id && response->body_case == QEST__V1__RESPONSE__BODY_BACKUP) {
            return response;
        } else {
            reject(link, response, id, problem);
            return NULL;
        }
    }
}

static bool fetch_parts(qest_client *client, qest_bytes_callback *callback, void *context, uint64_t *pinged,
                        qest_problem *problem)
{
    Qest__V1__Backup backup = QEST__V1__BACKUP__INIT;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_BACKUP;
    request.backup = &backup;
    uint64_t size = 0;
    do {
        const Qest__V1__Response *response = qest_link_queue(&client->link, &request, problem)
                                                 ? await_patiently(client, pinged, problem)
                                                 : NULL;
        if (!response)
            return false;
        const Qest__V1__BackupPart *part = response->backup;
        size = backup.offset ? size : part->size;
        if (part->size != size || part->data.len == 0 || part->data.len > size - backup.offset)
            return qest_link_fail_protocol(&client->link, "parts that do not add up to a backup", problem);
        if (!callback(context, part->data.data, part->data.len))
            return qest_report(problem, CANCELLED, "the backup was abandoned");
        backup.offset += part->data.len;
    } while (backup.offset < size);
    return true;
}

bool qest_client_backup(qest_client *client, qest_bytes_callback *callback, void *context,
                        qest_problem *problem)
{
    uint64_t pinged = 0;
    bool done =
        qest_client_connect(client, problem) && fetch_parts(client, callback, context, &pinged, problem);
    if (!done || pinged) /* closing the connection frees the daemon's copy too */
        qest_link_drop(&client->link);
    return done;
}
