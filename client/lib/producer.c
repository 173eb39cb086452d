/* A producer: it sends its outbox's batches without waiting for each answer, and reconnects and resends until
 * `retry_seconds` run out. */
#include "client/lib/outbox.h"
#include "client/lib/problem.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    BATCH_READINGS = 4096,   /* larger batches are no quicker, and delay their first reading */
    BATCHES_IN_WINDOW = 4,   /* at least, so that both sides work at once */
    MOST_BATCHES = 1024,     /* pending; bounds the memory that small ones take */
    MOST_NUMBERS = 1U << 24, /* values or inputs in a reading; keeps sizes from overflowing */
};

static const double FIRST_PAUSE_SECONDS = 0.05, LONGEST_PAUSE_SECONDS = 1;
static const double SHORTEST_CONNECT_SECONDS = 1, GOODBYE_SECONDS = 1;

struct qest_producer {
    qest_client_link link;
    qest_outbox outbox;
    qest_client_options options; /* without its strings */
    double owed_since;           /* when the daemon last went from owing no answer to owing one */
    bool turned_away;            /* a batch was not taken, so none is sent until all are answered */
    size_t setbacks;             /* failures since the daemon last took a batch */
    double give_up_at, resume_at, pause;
    bool told;            /* `on_notice` has been told of these failures */
    qest_problem refusal; /* why the producer is turned away */
    qest_problem ending;  /* why it can do no more, or code NONE */
};

typedef enum { UNTIL_ROOM, UNTIL_WRITTEN, UNTIL_ACKNOWLEDGED, UNTIL_READABLE } goal;

static void notify(const qest_producer *producer, const char *first, const char *second)
{
    char text[sizeof producer->ending.text + 64];
    snprintf(text, sizeof text, "%s%s", first, second);
    if (producer->options.on_notice)
        producer->options.on_notice(producer->options.context, text);
}

/* Plans to send everything again after `problem`. False once patience has run out. */
static bool plan_retry(qest_producer *producer, qest_problem *problem)
{
    double now = qest_clock_now(), patience = producer->options.retry_seconds;
    qest_outbox_rewind(&producer->outbox);
    producer->turned_away = false;
    if (producer->setbacks++ == 0) {
        producer->give_up_at = qest_clock_after(patience);
        producer->pause = FIRST_PAUSE_SECONDS;
        /* A connection that can be made again at once is not worth a word. */
        if (problem->code == QEST_PROBLEM_CONNECTION)
            return true;
    }
    if (now >= producer->give_up_at) {
        size_t used = strlen(problem->text);
        if (patience > 0)
            snprintf(problem->text + used, sizeof problem->text - used, "; gave up after %g s", patience);
        return false;
    }
    if (!producer->told)
        notify(producer, problem->text, "; retrying");
    producer->told = true;
    /* Scaling by a random byte keeps a fleet of sensors from coming back in step. */
    double share = 0.5 + producer->link.producer[producer->setbacks % QEST_PRODUCER_SIZE] / 510.0;
    producer->resume_at = qest_clock_earlier(now + share * producer->pause, producer->give_up_at);
    producer->pause = qest_clock_earlier(2 * producer->pause, LONGEST_PAUSE_SECONDS);
    return true;
}

static bool take_response(qest_producer *producer, const Qest__V1__Response *response, qest_problem *problem)
{
    if (!qest_outbox_answer(&producer->outbox, response, &producer->options))
        return qest_link_fail_protocol(&producer->link, "an answer that fits no batch", problem);
    if (response->body_case == QEST__V1__RESPONSE__BODY_ACK) {
        if (producer->told)
            notify(producer, producer->link.transport.address, " is taking readings again");
        producer->told = false;
        producer->setbacks = 0;
    } else if (!producer->turned_away) {
        qest_link_explain(response->error, problem);
        if (problem->code != QEST_PROBLEM_UNAVAILABLE)
            return false;
        producer->refusal = *problem;
        producer->turned_away = true;
    }
    return true;
}

static double silence_deadline(const qest_producer *producer)
{
    const qest_client_link *link = &producer->link;
    if (producer->outbox.awaited == 0 || link->reply_seconds < 0)
        return INFINITY;
    return (link->heard > producer->owed_since ? link->heard : producer->owed_since) + link->reply_seconds;
}

static bool send_batches(qest_producer *producer, double deadline, qest_problem *problem)
{
    qest_client_link *link = &producer->link;
    qest_outbox *outbox = &producer->outbox;
    if (!qest_link_is_up(link)) {
        qest_outbox_rewind(outbox);
        /* Connecting gets some time even past the deadline, or a caller that never waits could never
         * reconnect. */
        double soonest = qest_clock_after(SHORTEST_CONNECT_SECONDS);
        if (!qest_link_connect(link, deadline > soonest ? deadline : soonest, problem))
            return false;
    }
    if (outbox->awaited == 0)
        producer->owed_since = qest_clock_now();
    while (outbox->unsent)
        if (!qest_outbox_send(outbox, link, problem))
            return false;
    return true;
}

/* Writes what is queued, and takes the answers that have arrived. */
static bool take_responses(qest_producer *producer, qest_problem *problem)
{
    qest_client_link *link = &producer->link;
    while (producer->outbox.awaited > 0) {
        Qest__V1__Response *response = NULL;
        if (!qest_link_poll(link, &response, problem))
            return false;
        if (!response)
            return qest_clock_now() < silence_deadline(producer) ||
                   qest_link_fail_silent(link, link->reply_seconds, problem);
        if (!take_response(producer, response, problem))
            return false;
    }
    if (producer->turned_away)
        *problem = producer->refusal;
    return !producer->turned_away;
}

/* Does all that can be done without waiting, other than for a new connection. Answers come first: behind old
 * ones may lie the end of an idle connection, into which nothing should be sent. */
static bool exchange(qest_producer *producer, double deadline, qest_problem *problem)
{
    if (!take_responses(producer, problem))
        return false;
    if (producer->outbox.awaited == 0)
        qest_link_drop_if_stale(&producer->link);
    if (!producer->outbox.unsent || producer->turned_away || qest_clock_now() < producer->resume_at)
        return true;
    return send_batches(producer, deadline, problem) && take_responses(producer, problem);
}

static bool recover(qest_producer *producer, qest_problem *problem)
{
    qest_problem_code code = problem->code;
    bool lost = !qest_link_is_up(&producer->link);
    if (code == QEST_PROBLEM_CANCELLED || code == QEST_PROBLEM_NO_MEMORY) {
        if (lost) {
            qest_outbox_rewind(&producer->outbox);
            producer->turned_away = false;
        }
        return false;
    }
    /* A limit that ends or refuses a connection, such as on their number, may not hold for the next. */
    bool passing = code == QEST_PROBLEM_CONNECTION || code == QEST_PROBLEM_UNAVAILABLE ||
                   (code == QEST_PROBLEM_LIMIT && lost);
    if (passing && plan_retry(producer, problem))
        return true;
    producer->ending = *problem;
    return false;
}

static bool has_reached(const qest_producer *producer, goal until)
{
    const qest_outbox *outbox = &producer->outbox;
    if (until == UNTIL_ROOM)
        return outbox->counts.pending < producer->options.in_flight && outbox->batches < MOST_BATCHES;
    if (until == UNTIL_WRITTEN)
        return !outbox->unsent && !producer->turned_away && qest_buffer_size(&producer->link.output) == 0;
    return until == UNTIL_ACKNOWLEDGED && outbox->batches == 0;
}

static bool run(qest_producer *producer, goal until, int descriptor, double seconds, qest_problem *problem)
{
    if (producer->ending.code != QEST_PROBLEM_NONE) {
        *problem = producer->ending;
        return false;
    }
    qest_outbox_seal(&producer->outbox);
    if (!producer->outbox.unsent && has_reached(producer, until))
        return true;
    double deadline = qest_clock_after(seconds);
    for (;;) {
        if (!exchange(producer, deadline, problem) && !recover(producer, problem))
            return false;
        if (has_reached(producer, until))
            return true;
        bool resting = producer->outbox.unsent && !producer->turned_away;
        double next =
            qest_clock_earlier(deadline, resting ? producer->resume_at : silence_deadline(producer));
        qest_wake wake =
            qest_transport_wait(&producer->link.transport, qest_buffer_size(&producer->link.output) > 0,
                                descriptor, next, problem);
        if (wake == QEST_WAKE_FAILED || wake == QEST_WAKE_OTHER)
            return wake == QEST_WAKE_OTHER;
        if (wake == QEST_WAKE_DEADLINE && qest_clock_now() >= deadline)
            return qest_report(problem, TIMEOUT, "stopped waiting for %s after %g s",
                               producer->link.transport.address, seconds);
    }
}

qest_producer *qest_producer_open(const qest_client_options *options, qest_problem *problem)
{
    if (options->in_flight == 0) {
        qest_problem_set(problem, QEST_PROBLEM_ARGUMENT, "in_flight is 0; start from qest_client_defaults()");
        return NULL;
    }
    qest_producer *producer = calloc(1, sizeof *producer);
    if (!producer) {
        (void)qest_report_no_memory(problem);
        return NULL;
    }
    producer->options = *options;
    producer->options.server = producer->options.token = NULL;
    qest_outbox_init(&producer->outbox);
    if (qest_link_open(&producer->link, options, true, problem))
        return producer;
    qest_producer_close(producer);
    return NULL;
}

void qest_producer_close(qest_producer *producer)
{
    if (!producer)
        return;
    Qest__V1__Goodbye goodbye = QEST__V1__GOODBYE__INIT;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_GOODBYE;
    request.goodbye = &goodbye;
    qest_problem ignored;
    producer->link.reply_seconds = GOODBYE_SECONDS;
    if (qest_link_is_up(&producer->link) && producer->outbox.awaited == 0)
        qest_link_call(&producer->link, &request, QEST__V1__RESPONSE__BODY_DONE, &ignored);
    qest_link_free(&producer->link);
    qest_outbox_free(&producer->outbox);
    free(producer);
}

bool qest_producer_handle(qest_producer *producer, const char *stream, uint32_t *handle,
                          qest_problem *problem)
{
    return qest_keys_intern(&producer->outbox.streams, stream, strlen(stream), handle) ||
           qest_report_no_memory(problem);
}

static size_t least(size_t first, size_t second)
{
    return first < second ? first : second;
}

static bool begin_batch(qest_producer *producer, uint32_t handle, const qest_sample *sample,
                        qest_problem *problem)
{
    if (sample->value_count == 0 || sample->value_count > MOST_NUMBERS || sample->input_count > MOST_NUMBERS)
        return qest_report(problem, ARGUMENT, "a reading cannot have %zu values and %zu inputs",
                           sample->value_count, sample->input_count);
    if (!run(producer, UNTIL_ROOM, -1, QEST_FOREVER, problem))
        return false;
    qest_outbox *outbox = &producer->outbox;
    size_t window = producer->options.in_flight;
    size_t readings = least(least(BATCH_READINGS, producer->link.max_batch),
                            least((window - 1) / BATCHES_IN_WINDOW + 1, window - outbox->counts.pending));
    if (!qest_outbox_begin(outbox, sample, readings, producer->link.max_frame))
        return qest_report_no_memory(problem);
    return qest_outbox_fits(outbox, handle, sample) ||
           qest_report(problem, ARGUMENT,
                       "the reading and its name do not fit the daemon's frames of %zu bytes",
                       producer->link.max_frame);
}

bool qest_producer_add_to(qest_producer *producer, uint32_t handle, const qest_sample *sample,
                          qest_problem *problem)
{
    qest_outbox *outbox = &producer->outbox;
    if (handle >= outbox->streams.count)
        return qest_report(problem, ARGUMENT, "%u is not one of this producer's handles", handle);
    if (!qest_outbox_fits(outbox, handle, sample) && !begin_batch(producer, handle, sample, problem))
        return false;
    return qest_outbox_add(outbox, handle, sample) || qest_report_no_memory(problem);
}

bool qest_producer_add(qest_producer *producer, const char *stream, const qest_sample *sample,
                       qest_problem *problem)
{
    uint32_t handle = 0;
    return qest_producer_handle(producer, stream, &handle, problem) &&
           qest_producer_add_to(producer, handle, sample, problem);
}

bool qest_producer_flush(qest_producer *producer, qest_problem *problem)
{
    return run(producer, UNTIL_WRITTEN, -1, QEST_FOREVER, problem);
}

bool qest_producer_sync(qest_producer *producer, double seconds, qest_problem *problem)
{
    return run(producer, UNTIL_ACKNOWLEDGED, -1, seconds, problem);
}

bool qest_producer_wait(qest_producer *producer, int descriptor, double seconds, qest_problem *problem)
{
    return run(producer, UNTIL_READABLE, descriptor, seconds, problem);
}

qest_producer_counts qest_producer_count(const qest_producer *producer)
{
    return producer->outbox.counts;
}
