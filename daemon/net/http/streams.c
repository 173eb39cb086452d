/* The routes under /api/v1/streams. A query to the core keeps the connection's memory alive until the answer
 * comes. */
#include "net/http/exchange.h"

#include <inttypes.h>
#include <string.h>
#include <xxhash.h>

/* Items in a page, which is written on the event loop. */
enum { USUAL_PAGE = 1000, LARGEST_PAGE = 10000 };

static void finish(qest_exchange *self, const char *ending)
{
    qest_output_add_string(&self->body, ending);
    qest_http_reply(self, HTTP_STATUS_OK, QEST_HTTP_JSON);
}

/* Other clients get a turn between the steps of a long search. */
static void go_on(qest_exchange *self, void (*step)(qest_exchange *))
{
    self->next_step = step;
    qest_connection_wake(&self->connection);
}

static void receive(qest_exchange *self, const qest_answer *answer,
                    void (*take)(qest_exchange *, const qest_answer *))
{
    if (self->connection.state == QEST_CONNECTION_OPEN && answer->result == QEST_DONE)
        take(self, answer);
    else if (self->connection.state == QEST_CONNECTION_OPEN)
        qest_http_fail(self, qest_http_status(answer->result), "%s", answer->error.text);
    qest_connection_release(&self->connection);
}

static bool read_limit(qest_exchange *self, const qest_http_request *request)
{
    self->search.limit = USUAL_PAGE;
    if (!qest_http_read_count(self, request, "limit", 1, &self->search.limit))
        return false;
    if (self->search.limit > LARGEST_PAGE)
        self->search.limit = LARGEST_PAGE;
    return true;
}

/* ---- The list ---- */

static uint64_t hash_of(const qest_stream_summary *info)
{
    const char *name = qest_entry_name(info->entry);
    return XXH3_64bits(name, strlen(name)) | 1;
}

static bool is_visible(const qest_exchange *self, const qest_stream_summary *info)
{
    return qest_grants_allow(self->connection.grants, QEST_RIGHT_READ, qest_entry_name(info->entry));
}

/* If the stream that was given last is gone, the core's page starts again, so that none is left out. */
static size_t first_to_give(const qest_exchange *self, const qest_answer *answer)
{
    for (size_t i = 0; self->search.after && i < answer->stream_count; i++)
        if (hash_of(&answer->streams[i]) == self->search.after && is_visible(self, &answer->streams[i]))
            return i + 1;
    return 0;
}

static void query_list(qest_exchange *self);

static void take_list(qest_exchange *self, const qest_answer *answer)
{
    for (size_t i = first_to_give(self, answer); i < answer->stream_count; i++) {
        const qest_stream_summary *info = &answer->streams[i];
        if (!is_visible(self, info))
            continue;
        if (self->search.count == self->search.limit) {
            qest_output_print(&self->body, "],\"next\":\"%" PRIu64 "-%" PRIu64, self->search.cursor,
                              self->search.after);
            finish(self, "\"}\n");
            return;
        }
        qest_http_json_stream(&self->body, self->search.count++ ? "," : "", info);
        qest_output_add_string(&self->body, "}");
        self->search.after = hash_of(info);
    }
    self->search.cursor = answer->next;
    self->search.after = 0;
    if (answer->next)
        go_on(self, query_list);
    else
        finish(self, "],\"next\":null}\n");
}

static void on_list(void *context, const qest_answer *answer)
{
    receive(context, answer, take_list);
}

static void query_list(qest_exchange *self)
{
    qest_connection_hold(&self->connection);
    qest_core_query(self->connection.core,
                    &(qest_query){QEST_QUERY_LIST, .name = self->name, .cursor = self->search.cursor},
                    on_list, self);
}

void qest_http_list(qest_exchange *self, const qest_http_request *request)
{
    uint64_t cursor[2] = {0};
    if (!qest_http_check_keys(self, request, "match, limit, cursor") || !qest_http_may_read(self, "*") ||
        !qest_http_read_pattern(self, request) || !read_limit(self, request) ||
        !qest_http_read_cursor(self, request, "cursor", 2, cursor))
        return;
    self->search.cursor = cursor[0];
    self->search.after = cursor[1];
    self->search.count = 0;
    qest_output_add_string(&self->body, "{\"streams\":[");
    query_list(self);
}

/* ---- One stream ---- */

static void add_row_of_kind(qest_exchange *self, const qest_answer *answer, qest_row_kind kind)
{
    const qest_row *row = qest_rows_next(&answer->rows, NULL);
    while (row && row->kind != kind)
        row = qest_rows_next(&answer->rows, row);
    qest_http_json_string(&self->body, ",", qest_row_kind_name(kind));
    if (row)
        qest_http_json_row(&self->body, ":", answer->entry, row);
    else
        qest_output_add_string(&self->body, ":null");
}

static void take_estimates(qest_exchange *self, const qest_answer *answer)
{
    if (self->search.at == QEST_NO_TIME) {
        add_row_of_kind(self, answer, QEST_FILTERED);
        add_row_of_kind(self, answer, QEST_SMOOTHED);
    } else {
        add_row_of_kind(self, answer, QEST_PREDICTED);
    }
    finish(self, "}\n");
}

/* The stream has just been listed, so "not found" says that it has no estimate, as after a reset. */
static void on_estimates(void *context, const qest_answer *answer)
{
    static const qest_answer no_rows = {.result = QEST_DONE};
    receive(context, answer->result == QEST_NOT_FOUND ? &no_rows : answer, take_estimates);
}

static void query_estimates(qest_exchange *self)
{
    qest_connection_hold(&self->connection);
    qest_core_query(self->connection.core,
                    &(qest_query){QEST_QUERY_GET, .name = self->name, .at = self->search.at}, on_estimates,
                    self);
}

static void query_stream(qest_exchange *self);

static void take_stream(qest_exchange *self, const qest_answer *answer)
{
    self->search.cursor = answer->next;
    if (answer->stream_count) {
        qest_http_json_stream(&self->body, "", &answer->streams[0]);
        qest_http_json_outputs(&self->body, ",\"outputs\":", answer->streams[0].model);
        go_on(self, query_estimates);
    } else if (answer->next) {
        go_on(self, query_stream);
    } else {
        qest_http_fail(self, HTTP_STATUS_NOT_FOUND, "there is no stream '%s'", self->name);
    }
}

static void on_stream(void *context, const qest_answer *answer)
{
    receive(context, answer, take_stream);
}

static void query_stream(qest_exchange *self)
{
    qest_connection_hold(&self->connection);
    qest_core_query(self->connection.core,
                    &(qest_query){QEST_QUERY_LIST, .name = self->name, .cursor = self->search.cursor},
                    on_stream, self);
}

void qest_http_stream(qest_exchange *self, const qest_http_request *request)
{
    self->search.at = QEST_NO_TIME;
    self->search.cursor = 0;
    if (qest_http_check_keys(self, request, "at") &&
        qest_http_read_time(self, request, "at", &self->search.at))
        query_stream(self);
}

/* ---- History ---- */

static void take_history(qest_exchange *self, const qest_answer *answer)
{
    const qest_row *last = NULL;
    qest_output_add_string(&self->body, "{\"rows\":[");
    for (const qest_row *row = NULL; (row = qest_rows_next(&answer->rows, row)); last = row)
        qest_http_json_row(&self->body, last ? "," : "", answer->entry, row);
    if (answer->next && last)
        qest_output_print(&self->body, "],\"next\":\"%" PRIu64 "-%d-%" PRIu64 "\"", last->index + last->lag,
                          last->kind, last->index);
    else
        qest_output_add_string(&self->body, "],\"next\":null");
    finish(self, "}\n");
}

static void on_history(void *context, const qest_answer *answer)
{
    receive(context, answer, take_history);
}

void qest_http_history(qest_exchange *self, const qest_http_request *request)
{
    qest_history_range range = qest_history_all();
    uint64_t after[3] = {0};
    if (!qest_http_check_keys(self, request, "kind, from, to, since, until, limit, after") ||
        !qest_http_read_kinds(self, request, &range.kinds) ||
        !qest_http_read_count(self, request, "from", 0, &range.from_index) ||
        !qest_http_read_count(self, request, "to", 0, &range.to_index) ||
        !qest_http_read_time(self, request, "since", &range.from_time) ||
        !qest_http_read_time(self, request, "until", &range.to_time) || !read_limit(self, request) ||
        !qest_http_read_cursor(self, request, "after", 3, after))
        return;
    range.limit = (size_t)self->search.limit;
    range.after = (qest_history_place){after[0], (unsigned)after[1], after[2]};
    qest_connection_hold(&self->connection);
    qest_core_query(self->connection.core,
                    &(qest_query){QEST_QUERY_HISTORY, .name = self->name, .range = range}, on_history, self);
}
