/* A subscription, and the steps that resume it. docs/protocol.md explains them. */
#include "client/lib/problem.h"
#include "client/lib/query.h"
#include "client/lib/replay.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { NEARLY_CURRENT = 4096 }; /* rows in a pass through history */
static const double FIRST_PAUSE_SECONDS = 0.05, LONGEST_PAUSE_SECONDS = 1;

typedef enum {
    LIVE,
    DOWN,
    APPROACHING, /* reading history, with no subscription to fall behind on */
    SETTLING,    /* subscribed, and reading what came before that */
    FINISHING,   /* subscribed, and reading streams that were too new for the last list */
} phase;

struct qest_subscriber {
    qest_client_link link;
    qest_cursor cursor;
    qest_interest interest; /* its pattern and quantiles are copies */
    size_t states, channels;
    qest_problem ending; /* why the subscription is over, or code NONE */

    /* The rest is for resuming. */
    phase phase;
    qest_client *client; /* connected only while it is needed */
    qest_offsets offsets;
    qest_replay replay;
    const qest_estimate *waiting; /* a live row that history has to precede */
    uint64_t rows, rows_before;   /* in this pass through history, and in the last */
    bool has_history, has_resumed;
    bool told_of_loss, told_of_detail;
    double retry_seconds, give_up_at;
    double pause; /* before the next try; 0 while all is well */
};

static bool subscribe(qest_subscriber *subscriber, qest_problem *problem)
{
    const qest_interest *interest = &subscriber->interest;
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
    qest_offsets_unsettle(&subscriber->offsets);
    return true;
}

static bool resubscribe(qest_subscriber *subscriber, qest_problem *problem)
{
    return qest_link_connect(&subscriber->link, INFINITY, problem) && subscribe(subscriber, problem);
}

static void ignore(void *context, const qest_estimate *estimate)
{
    (void)context;
    (void)estimate;
}

/* Sets has_history, by querying a name that the pattern matches. If has_history is false, `problem` says why.
 * Returns false if the query got no answer. */
static bool probe_history(qest_subscriber *subscriber, qest_problem *problem)
{
    char name[256];
    snprintf(name, sizeof name, "%s", subscriber->interest.pattern);
    for (char *star = name; (star = strchr(star, '*'));)
        *star = '_';
    qest_range range = qest_range_all();
    range.limit = 1;
    qest_page page;
    bool found = qest_client_history(subscriber->client, name, &range, ignore, NULL, &page, problem);
    subscriber->has_history = found || problem->code != QEST_PROBLEM_BAD_REQUEST;
    return found || (qest_link_is_up(&subscriber->client->link) && problem->code != QEST_PROBLEM_NO_MEMORY);
}

static void start_replay(qest_subscriber *subscriber, size_t position, size_t end)
{
    subscriber->replay = (qest_replay){
        .client = subscriber->client, .offsets = &subscriber->offsets, .position = position, .end = end};
    subscriber->rows = 0;
}

static bool survey(qest_subscriber *subscriber, qest_survey purpose, qest_problem *problem)
{
    if (!qest_offsets_survey(&subscriber->offsets, subscriber->client, subscriber->interest.pattern, purpose,
                             problem))
        return false;
    start_replay(subscriber, 0, subscriber->offsets.streams.count);
    return true;
}

/* Takes each stream's offset. This comes before subscribing, since an offset taken later could lie beyond
 * rows that are still in flight. */
static bool note_positions(qest_subscriber *subscriber, qest_problem *problem)
{
    if (!probe_history(subscriber, problem))
        return false;
    if (subscriber->interest.from_index)
        return subscriber->has_history;
    if (!survey(subscriber, QEST_SURVEY_START, problem))
        return false;
    const qest_estimate *none = NULL;
    subscriber->replay.only_flushes = true;
    return !subscriber->has_history || qest_replay_next(&subscriber->replay, &none, problem);
}

static bool prepare(qest_subscriber *subscriber, const qest_client_options *options,
                    const qest_interest *interest, qest_problem *problem)
{
    size_t count = interest->quantile_count;
    double *quantiles = calloc(count + 1, sizeof *quantiles);
    subscriber->interest = *interest;
    subscriber->interest.quantiles = quantiles;
    subscriber->interest.pattern = strdup(interest->pattern ? interest->pattern : "");
    if (!quantiles || !subscriber->interest.pattern)
        return qest_report_no_memory(problem);
    if (count)
        memcpy(quantiles, interest->quantiles, count * sizeof *quantiles);
    subscriber->retry_seconds = interest->resume ? options->retry_seconds : 0;
    subscriber->offsets = (qest_offsets){.filtered = interest->filtered || !interest->smoothed,
                                         .smoothed = interest->smoothed || !interest->filtered,
                                         .from_index = interest->from_index,
                                         .on_notice = options->on_notice,
                                         .context = options->context,
                                         .streams.record_size = sizeof(qest_offset)};
    if (interest->latest_only && interest->from_index)
        return qest_report(problem, ARGUMENT,
                           "a subscriber that skips to the latest cannot start from an index");
    if (interest->latest_only || (subscriber->retry_seconds == 0 && !interest->from_index))
        return true;
    subscriber->client = qest_client_open(options, problem);
    if (!subscriber->client || !note_positions(subscriber, problem))
        return false;
    qest_link_drop(&subscriber->client->link);
    return true;
}

static void go_down(qest_subscriber *subscriber)
{
    qest_link_drop(&subscriber->link);
    if (subscriber->client)
        qest_link_drop(&subscriber->client->link);
    subscriber->cursor.row = subscriber->cursor.rows;
    subscriber->waiting = NULL;
    subscriber->phase = DOWN;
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
    subscriber->link.transport.socket = -1;
    if (!prepare(subscriber, options, interest, problem) ||
        !qest_link_open(&subscriber->link, options, false, problem) || !subscribe(subscriber, problem)) {
        qest_subscriber_close(subscriber);
        return NULL;
    }
    if (interest->from_index) /* this subscription only served to check the interest, and give the widths */
        go_down(subscriber);
    return subscriber;
}

void qest_subscriber_close(qest_subscriber *subscriber)
{
    if (!subscriber)
        return;
    qest_link_free(&subscriber->link);
    qest_cursor_free(&subscriber->cursor);
    qest_client_close(subscriber->client);
    qest_keys_free(&subscriber->offsets.streams);
    free((char *)subscriber->interest.pattern);
    free((double *)subscriber->interest.quantiles);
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

static void note_progress(qest_subscriber *subscriber)
{
    if (subscriber->told_of_loss)
        qest_offsets_tell(&subscriber->offsets, "connected again");
    subscriber->told_of_loss = false;
    subscriber->pause = 0;
}

static void go_live(qest_subscriber *subscriber)
{
    if (subscriber->client)
        qest_link_drop(&subscriber->client->link);
    subscriber->phase = LIVE;
    subscriber->has_resumed = true;
    note_progress(subscriber);
}

static bool reconnect(qest_subscriber *subscriber, qest_problem *problem)
{
    double until = qest_clock_earlier(qest_clock_after(subscriber->pause), subscriber->give_up_at);
    if (subscriber->pause > 0 &&
        qest_transport_wait(&subscriber->link.transport, false, -1, until, problem) == QEST_WAKE_FAILED)
        return false;
    if (subscriber->client && !probe_history(subscriber, problem))
        return false;
    if (subscriber->has_history) {
        subscriber->phase = APPROACHING;
        subscriber->rows_before = UINT64_MAX;
        return survey(subscriber, QEST_SURVEY_BEHIND, problem);
    }
    if ((subscriber->client && !survey(subscriber, QEST_SURVEY_SKIP, problem)) ||
        !resubscribe(subscriber, problem))
        return false;
    if (subscriber->client)
        qest_offsets_tell(&subscriber->offsets,
                          "the daemon keeps no history, so what it estimated meanwhile is missed");
    go_live(subscriber);
    return true;
}

static bool end_pass(qest_subscriber *subscriber, qest_problem *problem)
{
    if (subscriber->phase == FINISHING) {
        go_live(subscriber);
        return true;
    }
    if (subscriber->phase == SETTLING) {
        subscriber->phase = FINISHING;
        return survey(subscriber, QEST_SURVEY_SETTLE, problem);
    }
    if (subscriber->rows > NEARLY_CURRENT && subscriber->rows < subscriber->rows_before) {
        subscriber->rows_before = subscriber->rows;
        return survey(subscriber, QEST_SURVEY_BEHIND, problem);
    }
    subscriber->phase = SETTLING;
    return resubscribe(subscriber, problem) && survey(subscriber, QEST_SURVEY_SETTLE, problem);
}

/* step_stored and step_live each take one step, which may or may not set *estimate. */
static bool step_stored(qest_subscriber *subscriber, const qest_estimate **estimate, qest_problem *problem)
{
    if (!qest_replay_next(&subscriber->replay, estimate, problem))
        return false;
    if (!*estimate)
        return end_pass(subscriber, problem);
    subscriber->rows++;
    note_progress(subscriber);
    if (!subscriber->told_of_detail &&
        (subscriber->interest.quantile_count || subscriber->interest.components))
        qest_offsets_tell(&subscriber->offsets,
                          "estimates that come from history have no quantiles or components");
    subscriber->told_of_detail = true;
    return true;
}

static const qest_estimate *receive(qest_subscriber *subscriber, double seconds, qest_problem *problem)
{
    qest_cursor *cursor = &subscriber->cursor;
    double deadline = cursor->row == cursor->rows ? qest_clock_after(seconds) : 0;
    while (cursor->row == cursor->rows) {
        const Qest__V1__Response *response =
            qest_link_await(&subscriber->link, QEST__V1__RESPONSE__BODY_ESTIMATES, deadline, problem);
        if (!response || !qest_cursor_start(cursor, &subscriber->link, response->estimates, problem))
            return NULL;
    }
    return qest_cursor_next(cursor, &subscriber->link, problem);
}

static bool step_live(qest_subscriber *subscriber, double seconds, const qest_estimate **estimate,
                      qest_problem *problem)
{
    const qest_estimate *row =
        subscriber->waiting ? subscriber->waiting : receive(subscriber, seconds, problem);
    subscriber->waiting = NULL;
    if (!row || !subscriber->client) {
        *estimate = row;
        return row != NULL;
    }
    qest_offsets *offsets = &subscriber->offsets;
    uint32_t position = 0;
    if (!qest_offsets_find(offsets, row->stream, &position))
        return qest_report_no_memory(problem);
    qest_offset *offset = qest_offsets_at(offsets, position);
    if (row->created != offset->created) {
        if (offset->retired && row->created == offset->retired)
            return true;
        qest_offset_renew(offset, row->created);
        /* A stream whose first readings were still queued when the subscription resumed was in no list, so
         * its start has to come from history. */
        if (subscriber->has_resumed && subscriber->has_history &&
            (row->index > offset->next || !qest_offsets_leads(offsets, row))) {
            offset->due = true;
            subscriber->waiting = row;
            subscriber->phase = FINISHING;
            start_replay(subscriber, position, position + 1);
            return qest_client_connect(subscriber->client, problem);
        }
    }
    if (qest_offsets_advance(offsets, offset, row) || !subscriber->has_resumed)
        *estimate = row;
    return true;
}

/* False if the problem is not one that passes, or once patience has run out. */
static bool plan_retry(qest_subscriber *subscriber, qest_problem *problem)
{
    bool passes = problem->code == QEST_PROBLEM_CONNECTION || problem->code == QEST_PROBLEM_UNAVAILABLE ||
                  (problem->code == QEST_PROBLEM_LIMIT && subscriber->phase != LIVE);
    if (!passes || subscriber->retry_seconds == 0)
        return false;
    go_down(subscriber);
    if (subscriber->pause == 0) {
        subscriber->give_up_at = qest_clock_after(subscriber->retry_seconds);
        subscriber->pause = FIRST_PAUSE_SECONDS;
        subscriber->told_of_loss = true;
        qest_offsets_tell(&subscriber->offsets, "%s; retrying", problem->text);
        return true;
    }
    subscriber->pause = qest_clock_earlier(1.5 * subscriber->pause, LONGEST_PAUSE_SECONDS);
    if (qest_clock_now() < subscriber->give_up_at)
        return true;
    qest_problem cause = *problem;
    qest_problem_set(problem, cause.code, "%s; gave up after %g s", cause.text, subscriber->retry_seconds);
    return false;
}

const qest_estimate *qest_subscriber_next(qest_subscriber *subscriber, double seconds, qest_problem *problem)
{
    while (subscriber->ending.code == QEST_PROBLEM_NONE) {
        const qest_estimate *estimate = NULL;
        bool stepped = subscriber->phase == LIVE   ? step_live(subscriber, seconds, &estimate, problem)
                       : subscriber->phase == DOWN ? reconnect(subscriber, problem)
                                                   : step_stored(subscriber, &estimate, problem);
        if (stepped && estimate)
            return estimate;
        if (stepped)
            continue;
        if (problem->code == QEST_PROBLEM_TIMEOUT || problem->code == QEST_PROBLEM_CANCELLED) {
            if (subscriber->phase != LIVE || subscriber->pause > 0)
                go_down(subscriber); /* the offsets are all that a later call needs */
            return NULL;
        }
        if (!plan_retry(subscriber, problem))
            subscriber->ending = *problem;
    }
    *problem = subscriber->ending;
    return NULL;
}
