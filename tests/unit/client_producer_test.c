/* The producer, against a daemon that checks every reading and fails on cue. */
#include "tests/unit/scripted_daemon.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STREAMS = 300, REFUSED_EVERY = 97, NOTED_EVERY = 101, TAG_BASE = 5000, MOST_IN_BATCH = 4096 };

typedef enum { NONE, CLOSE_BEFORE, CLOSE_AFTER, UNAVAILABLE, IDLE_CLOSE, SILENCE, DENY, MISPLACED } fault;

/* Reading k has the value k, the time 10 k, the tag TAG_BASE + k and the stream "s<k mod STREAMS>". */
static struct {
    fault fault;
    unsigned fault_every; /* batches, on average */
    unsigned seed;
    size_t padding; /* bytes of each remark's message */
    uint8_t producer[QEST_PRODUCER_SIZE];
    unsigned streams[STREAMS]; /* by number */
    size_t numbered, names, faults, goodbyes;
    uint64_t sequence, taken;
} seen;

static struct {
    size_t refusals, notes, notices;
} told;

static scripted_daemon peer;
static qest_problem problem;

static void learn_names(const Qest__V1__Readings *batch)
{
    for (size_t i = 0; i < batch->n_names; i++, seen.names++) {
        const Qest__V1__Name *name = batch->names[i];
        char text[16] = "";
        memcpy(text, name->name.data, name->name.len);
        if (name->number > seen.numbered)
            ck_abort_msg("number %u skips ahead", name->number);
        seen.numbered += name->number == seen.numbered;
        seen.streams[name->number] = (unsigned)strtoul(text + 1, NULL, 10);
    }
}

static void take_batch(const Qest__V1__Readings *batch, Qest__V1__Remark *refusal, Qest__V1__Remark *note)
{
    ck_assert_uint_eq(batch->sequence, ++seen.sequence);
    ck_assert_uint_le(batch->n_stream, peer.max_batch ? peer.max_batch : MOST_IN_BATCH);
    for (uint32_t i = 0; i < batch->n_stream; i++, seen.taken++) {
        if (batch->values[i] != (double)seen.taken || batch->time[i] != 10 * (int64_t)seen.taken ||
            batch->stream[i] >= seen.numbered || seen.streams[batch->stream[i]] != seen.taken % STREAMS)
            ck_abort_msg("reading %lu is wrong or out of order", (unsigned long)seen.taken);
        Qest__V1__Remark *remark = seen.taken % REFUSED_EVERY == 0 ? refusal
                                   : seen.taken % NOTED_EVERY == 0 ? note
                                                                   : NULL;
        if (remark)
            remark->readings[remark->n_readings++] = seen.fault == MISPLACED ? MOST_IN_BATCH : i;
    }
}

static void acknowledge(uint64_t id, const Qest__V1__Readings *batch, bool reply)
{
    static uint32_t positions[2][MOST_IN_BATCH];
    static char message[1 << 16];
    memset(message, 'm', seen.padding);
    Qest__V1__Remark refusal = QEST__V1__REMARK__INIT, note = QEST__V1__REMARK__INIT;
    refusal.reason = (char *)"bad_value";
    refusal.message = message;
    refusal.readings = positions[0];
    note.reason = (char *)"late";
    note.readings = positions[1];
    Qest__V1__Ack ack = QEST__V1__ACK__INIT;
    ack.sequence = batch->sequence;
    ack.duplicate = batch->sequence <= seen.sequence;
    learn_names(batch);
    if (!ack.duplicate)
        take_batch(batch, &refusal, &note);
    ack.accepted = ack.duplicate ? 0 : (uint32_t)(batch->n_stream - refusal.n_readings);
    ack.n_refusals = ack.n_notes = 1;
    ack.refusals = &(Qest__V1__Remark *){&refusal};
    ack.notes = &(Qest__V1__Remark *){&note};
    if (reply)
        scripted_daemon_reply(&peer, id, &ack);
}

static bool script(scripted_daemon *daemon, const Qest__V1__Request *request)
{
    seen.goodbyes += request->body_case == QEST__V1__REQUEST__BODY_GOODBYE;
    if (request->body_case == QEST__V1__REQUEST__BODY_HELLO) {
        ck_assert_uint_eq(request->hello->producer.len, QEST_PRODUCER_SIZE);
        if (daemon->connections == 1)
            memcpy(seen.producer, request->hello->producer.data, QEST_PRODUCER_SIZE);
        ck_assert_mem_eq(seen.producer, request->hello->producer.data, QEST_PRODUCER_SIZE);
        seen.numbered = 0;
    }
    if (request->body_case != QEST__V1__REQUEST__BODY_READINGS)
        return true;
    bool gap = request->readings->sequence > seen.sequence + 1;
    fault now = !gap && rand_r(&seen.seed) % seen.fault_every == 0 ? seen.fault : NONE;
    seen.faults += now != NONE;
    if (now == UNAVAILABLE || (gap && seen.fault == UNAVAILABLE))
        scripted_daemon_refuse(daemon, request->id, QEST__V1__ERROR__CODE__UNAVAILABLE, "the disk is full");
    else if (now == DENY)
        scripted_daemon_refuse(daemon, request->id, QEST__V1__ERROR__CODE__DENIED, "not for you");
    else if (now != CLOSE_BEFORE && now != SILENCE)
        acknowledge(request->id, request->readings, now != CLOSE_AFTER);
    if (now == IDLE_CLOSE)
        scripted_daemon_refuse(daemon, 0, QEST__V1__ERROR__CODE__LIMIT, "idle for too long");
    return now != CLOSE_BEFORE && now != CLOSE_AFTER && now != IDLE_CLOSE;
}

static void on_remark(void *context, const qest_remark *remark)
{
    ck_assert_ptr_eq(context, &told);
    uint64_t reading = remark->tag - TAG_BASE;
    if (reading % (remark->refused ? REFUSED_EVERY : NOTED_EVERY) != 0 ||
        strtoul(remark->stream + 1, NULL, 10) != reading % STREAMS ||
        strcmp(remark->reason, remark->refused ? "bad_value" : "late") != 0)
        ck_abort_msg("a remark came with the wrong reading");
    ++*(remark->refused ? &told.refusals : &told.notes);
}

static void on_notice(void *context, const char *text)
{
    ck_assert(context && *text);
    told.notices++;
}

static qest_client_options start(fault kind, unsigned every)
{
    seen.fault = kind;
    seen.fault_every = every;
    peer.script = script;
    qest_client_options options = scripted_daemon_start(&peer);
    options.on_remark = on_remark;
    options.on_notice = on_notice;
    options.context = &told;
    return options;
}

static qest_producer *open_producer(const qest_client_options *options)
{
    qest_producer *producer = qest_producer_open(options, &problem);
    ck_assert_msg(producer, "%s", problem.text);
    return producer;
}

static bool add(qest_producer *producer, uint64_t from, uint64_t to)
{
    for (uint64_t k = from; k < to; k++) {
        char name[16];
        snprintf(name, sizeof name, "s%u", (unsigned)(k % STREAMS));
        qest_sample sample = {
            .time = 10 * (int64_t)k, .values = &(double){(double)k}, .value_count = 1, .tag = TAG_BASE + k};
        if (!qest_producer_add(producer, name, &sample, &problem))
            return false;
    }
    return true;
}

static qest_producer_counts finish(qest_producer *producer)
{
    qest_producer_counts counts = qest_producer_count(producer);
    qest_producer_close(producer);
    scripted_daemon_stop(&peer);
    return counts;
}

static qest_producer_counts deliver(const qest_client_options *options, uint64_t total)
{
    qest_producer *producer = open_producer(options);
    ck_assert_msg(add(producer, 0, total) && qest_producer_sync(producer, QEST_FOREVER, &problem), "%s",
                  problem.text);
    qest_producer_counts counts = finish(producer);
    ck_assert_uint_eq(seen.taken, total);
    ck_assert_uint_eq(counts.accepted + counts.refused + counts.repeated, total);
    ck_assert_uint_eq(counts.refused, told.refusals);
    ck_assert_uint_eq(counts.pending, 0);
    return counts;
}

START_TEST(delivers_in_order_within_the_limits)
{
    static const uint32_t limits[][3] = {{0, 0, 32768}, {300, 0, 1000}, {0, 7, 1000}, {0, 0, 1}};
    peer.max_frame = limits[_i][0];
    peer.max_batch = limits[_i][1];
    qest_client_options options = start(NONE, 1);
    options.in_flight = limits[_i][2];
    deliver(&options, 1000);
    ck_assert_uint_eq(seen.names, STREAMS);
    ck_assert_uint_eq(told.refusals, 11);
    ck_assert_uint_eq(told.notes, 9);
    ck_assert_uint_eq(seen.goodbyes, 1);
    ck_assert_uint_eq(told.notices, 0);
}
END_TEST

START_TEST(reads_while_it_writes)
{
    /* Each direction carries more than the kernel will hold, and the daemon does not read while it writes. */
    seen.padding = 60000;
    qest_client_options options = start(NONE, 1);
    options.in_flight = 1 << 20;
    ck_assert_uint_eq(deliver(&options, 600000).repeated, 0);
}
END_TEST

START_TEST(counts_each_reading_once_through_faults)
{
    peer.max_batch = 50;
    qest_client_options options = start(_i, 12);
    options.in_flight = 400;
    qest_producer_counts counts = deliver(&options, 4000);
    ck_assert_uint_gt(seen.faults, 2);
    if (_i == CLOSE_AFTER)
        ck_assert_uint_gt(counts.repeated, 0);
    if (_i == UNAVAILABLE) {
        ck_assert_uint_eq(peer.connections, 1);
        ck_assert_uint_eq(told.refusals, 42);
        ck_assert(told.notices > 0 && told.notices <= 2 * seen.faults);
    }
}
END_TEST

START_TEST(reconnects_silently_after_an_idle_close)
{
    qest_client_options options = start(IDLE_CLOSE, 1);
    options.retry_seconds = 0;
    qest_producer *producer = open_producer(&options);
    for (uint64_t k = 0; k < 3; k++) {
        ck_assert_msg(add(producer, k, k + 1) && qest_producer_flush(producer, &problem), "%s", problem.text);
        while (peer.closed <= k)
            usleep(1000);
    }
    ck_assert(qest_producer_sync(producer, QEST_FOREVER, &problem));
    ck_assert_uint_eq(finish(producer).accepted, 2);
    ck_assert_uint_eq(peer.connections, 3);
    ck_assert_uint_eq(told.notices, 0);
}
END_TEST

START_TEST(ends_with_the_cause)
{
    static const struct {
        fault fault;
        qest_problem_code code;
        const char *text;
        size_t most_notices;
    } cases[] = {{UNAVAILABLE, QEST_PROBLEM_UNAVAILABLE, "the disk is full; gave up after 0.1 s", 1},
                 {CLOSE_BEFORE, QEST_PROBLEM_CONNECTION, "gave up after 0.1 s", 1},
                 {DENY, QEST_PROBLEM_DENIED, "not for you", 0},
                 {MISPLACED, QEST_PROBLEM_PROTOCOL, "fits no batch", 0}};
    qest_client_options options = start(cases[_i].fault, 1);
    options.retry_seconds = 0.1;
    qest_producer *producer = open_producer(&options);
    ck_assert(add(producer, 0, 3));
    ck_assert(!qest_producer_sync(producer, QEST_FOREVER, &problem));
    ck_assert_msg(strstr(problem.text, cases[_i].text), "%s", problem.text);
    ck_assert(!add(producer, 3, 4));
    ck_assert_int_eq(problem.code, cases[_i].code);
    ck_assert_uint_le(told.notices, cases[_i].most_notices);
    ck_assert_uint_eq(finish(producer).pending, 3);
}
END_TEST

START_TEST(waits_end_on_time_input_or_cancellation)
{
    int cancel[2], input[2];
    ck_assert(pipe(cancel) == 0 && pipe(input) == 0);
    qest_client_options options = start(SILENCE, 1);
    options.cancel_descriptor = cancel[0];
    options.in_flight = 10;
    qest_producer *producer = open_producer(&options);
    ck_assert(add(producer, 0, 1));
    ck_assert(!qest_producer_sync(producer, 0.01, &problem));
    ck_assert_int_eq(problem.code, QEST_PROBLEM_TIMEOUT);
    ck_assert(write(input[1], "x", 1) == 1 && qest_producer_wait(producer, input[0], QEST_FOREVER, &problem));
    ck_assert(write(cancel[1], "x", 1) == 1 && !qest_producer_sync(producer, QEST_FOREVER, &problem));
    ck_assert_int_eq(problem.code, QEST_PROBLEM_CANCELLED);
    ck_assert_uint_eq(finish(producer).pending, 1);
    ck_assert_uint_eq(seen.goodbyes, 0);
}
END_TEST

START_TEST(turns_down_senseless_readings_and_goes_on)
{
    peer.max_frame = 300;
    qest_client_options options = start(NONE, 1);
    qest_producer *producer = open_producer(&options);
    double values[40] = {0};
    ck_assert(!qest_producer_add(producer, "s0", &(qest_sample){0}, &problem));
    ck_assert(
        !qest_producer_add(producer, "s0", &(qest_sample){.values = values, .value_count = 40}, &problem));
    ck_assert(
        !qest_producer_add_to(producer, 1, &(qest_sample){.values = values, .value_count = 1}, &problem));
    ck_assert_int_eq(problem.code, QEST_PROBLEM_ARGUMENT);
    ck_assert(add(producer, 0, 3) && qest_producer_sync(producer, QEST_FOREVER, &problem));
    ck_assert_uint_eq(finish(producer).accepted, 2);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("producer");
    TCase *tests = test_case(suite, "producer");
    tcase_add_loop_test(tests, delivers_in_order_within_the_limits, 0, 4);
    tcase_add_test(tests, reads_while_it_writes);
    tcase_add_loop_test(tests, counts_each_reading_once_through_faults, CLOSE_BEFORE, UNAVAILABLE + 1);
    tcase_add_test(tests, reconnects_silently_after_an_idle_close);
    tcase_add_loop_test(tests, ends_with_the_cause, 0, 4);
    tcase_add_test(tests, waits_end_on_time_input_or_cancellation);
    tcase_add_test(tests, turns_down_senseless_readings_and_goes_on);
    return suite;
}
