/* Addresses, subscriptions and queries. */
#include "client/lib/transport.h"
#include "tests/unit/scripted_daemon.h"
#include "tests/unit/suite.h"

#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static qest_problem problem;

START_TEST(parses_addresses)
{
    static const char *const good[][3] = {{"shed:80", "shed", "80"},
                                          {"shed", "shed", "7457"},
                                          {"[::1]:65535", "::1", "65535"},
                                          {"[::1]", "::1", "7457"}};
    static const char *const bad[] = {"",    ":80",  "a:",   "a:0",  "a:65536", "a:8o",
                                      "::1", "[::1", "[]:1", "a:+1", "[::1]80", "http://a:1"};
    qest_transport transport;
    for (size_t i = 0; i < sizeof good / sizeof *good; i++) {
        ck_assert(qest_transport_aim(&transport, good[i][0], &problem));
        ck_assert_str_eq(transport.host, good[i][1]);
        ck_assert_str_eq(transport.port, good[i][2]);
    }
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        ck_assert_msg(!qest_transport_aim(&transport, bad[i], &problem), "took '%s'", bad[i]);
}
END_TEST

START_TEST(says_what_to_check_when_no_daemon_answers)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int held = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(bind(held, (struct sockaddr *)&address, size) == 0);
    ck_assert(getsockname(held, (struct sockaddr *)&address, &size) == 0);
    char server[32];
    snprintf(server, sizeof server, "127.0.0.1:%u", ntohs(address.sin_port));
    qest_client_options options = qest_client_defaults();
    options.server = server;
    ck_assert_ptr_null(qest_producer_open(&options, &problem));
    ck_assert(strstr(problem.text, server) && strstr(problem.text, "check that qestd is running"));

    ck_assert(listen(held, 1) == 0);
    options.reply_seconds = 0.05;
    ck_assert_ptr_null(qest_client_open(&options, &problem));
    ck_assert_int_eq(problem.code, QEST_PROBLEM_CONNECTION);
    ck_assert_ptr_nonnull(strstr(problem.text, "no answer"));
    close(held);
}
END_TEST

typedef enum { SOUND, SHORT_COLUMN, UNNAMED, BAD_KIND, BAD_COMPONENTS, NOT_A_FRAME, FLAW_COUNT } flaw;
static flaw table_flaw;

/* Two rows of one state, with two quantiles each, and one and two components. */
static void send_table(scripted_daemon *daemon, uint64_t id, const char *stream, bool more)
{
    Qest__V1__Name name = QEST__V1__NAME__INIT;
    name.number = 4000000000U;
    name.name = (ProtobufCBinaryData){stream ? strlen(stream) : 0, (uint8_t *)stream};
    Qest__V1__Estimates table = QEST__V1__ESTIMATES__INIT;
    table.n_names = stream && table_flaw != UNNAMED;
    table.names = &(Qest__V1__Name *){&name};
    table.states = table.channels = 1;
    table.n_stream = table.n_index = table.n_time = table.n_lag = table.n_mean = table.n_readings = 2;
    table.n_covariance = table_flaw == SHORT_COLUMN ? 1 : 2;
    table.stream = (uint32_t[]){name.number, name.number};
    table.kind = (ProtobufCBinaryData){2, (uint8_t[]){0, table_flaw == BAD_KIND ? 9 : 1}};
    table.status = (ProtobufCBinaryData){2, (uint8_t[]){0, 2}};
    table.index = (uint64_t[]){9, 6};
    table.time = (int64_t[]){90, -60};
    table.lag = (uint32_t[]){0, 3};
    table.mean = (double[]){1, 2};
    table.covariance = (double[]){3, 4};
    table.readings = (double[]){5, 6};
    table.n_quantiles = 4;
    table.quantiles = (double[]){10, 11, 12, 13};
    table.n_component_count = 2;
    table.component_count = (uint32_t[]){1, table_flaw == BAD_COMPONENTS ? 3 : 2};
    table.n_components = 9;
    table.components = (double[]){1, 1, 3, 0.25, 7, 1, 0.75, 8, 2};
    table.more = more;
    if (table_flaw == NOT_A_FRAME)
        send(daemon->peer, "HTTP/1.1 400", 12, MSG_NOSIGNAL);
    scripted_daemon_reply(daemon, id, &table);
}

static void send_page(scripted_daemon *daemon, uint64_t id, uint64_t cursor)
{
    Qest__V1__StreamInfo info = QEST__V1__STREAM_INFO__INIT;
    info.name = (ProtobufCBinaryData){4, (uint8_t *)"shed"};
    info.index = 1 + cursor;
    Qest__V1__StreamList page = QEST__V1__STREAM_LIST__INIT;
    page.n_streams = cursor != 1;
    page.streams = &(Qest__V1__StreamInfo *){&info};
    page.next = (cursor + 1) % 3;
    scripted_daemon_reply(daemon, id, &page);
}

static bool script(scripted_daemon *daemon, const Qest__V1__Request *request)
{
    if (request->body_case == QEST__V1__REQUEST__BODY_SUBSCRIBE) {
        Qest__V1__Subscribed subscribed = QEST__V1__SUBSCRIBED__INIT;
        subscribed.states = 3;
        scripted_daemon_reply(daemon, request->id, &subscribed);
        if (request->subscribe->n_kinds == 1 && request->subscribe->kinds[0] == QEST__V1__KIND__SMOOTHED)
            return true;
        send_table(daemon, request->id, "shed", false);
        send_table(daemon, request->id, NULL, false);
        send_table(daemon, request->id, "barn", false);
        scripted_daemon_refuse(daemon, request->id, QEST__V1__ERROR__CODE__TOO_SLOW, "too far behind");
    } else if (request->body_case == QEST__V1__REQUEST__BODY_GET) {
        send_table(daemon, request->id, "shed", true);
        send_table(daemon, request->id, NULL, false);
    } else if (request->body_case == QEST__V1__REQUEST__BODY_LIST) {
        send_page(daemon, request->id, request->list->cursor);
    } else if (request->body_case == QEST__V1__REQUEST__BODY_CONTROL) {
        scripted_daemon_refuse(daemon, request->id, QEST__V1__ERROR__CODE__NOT_FOUND, "no such stream");
        return false;
    }
    return true;
}

static scripted_daemon peer = {.script = script};

static qest_subscriber *subscribe(qest_interest interest)
{
    qest_client_options options = scripted_daemon_start(&peer);
    qest_subscriber *subscriber = qest_subscriber_open(&options, &interest, &problem);
    ck_assert_msg(subscriber, "%s", problem.text);
    ck_assert_uint_eq(qest_subscriber_states(subscriber), 3);
    return subscriber;
}

static void expect_end(qest_subscriber *subscriber, double seconds, qest_problem_code code)
{
    for (int i = 0; i < 2; i++) {
        ck_assert_ptr_null(qest_subscriber_next(subscriber, seconds, &problem));
        ck_assert_int_eq(problem.code, code);
    }
    qest_subscriber_close(subscriber);
    scripted_daemon_stop(&peer);
}

START_TEST(turns_columns_into_rows)
{
    qest_subscriber *subscriber = subscribe((qest_interest){.pattern = "*"});
    for (int i = 0; i < 3; i++) {
        const qest_estimate *row = qest_subscriber_next(subscriber, QEST_FOREVER, &problem);
        ck_assert(row && row->index == 9 && row->component_count == 1 && row->quantiles[1] == 11);
        row = qest_subscriber_next(subscriber, 0, &problem);
        ck_assert_str_eq(row->stream, i < 2 ? "shed" : "barn");
        ck_assert(row->kind == QEST_KIND_SMOOTHED && row->status == QEST_STATUS_OUTLIER);
        ck_assert(row->index == 6 && row->time == -60 && row->lag == 3);
        ck_assert(row->mean[0] == 2 && row->covariance[0] == 4 && row->readings[0] == 6);
        ck_assert(row->quantile_count == 2 && row->quantiles[0] == 12);
        ck_assert(row->component_count == 2 && row->components[0] == 0.25 && row->components[4] == 8);
    }
    expect_end(subscriber, QEST_FOREVER, QEST_PROBLEM_TOO_SLOW);
}
END_TEST

START_TEST(a_quiet_subscription_times_out)
{
    expect_end(subscribe((qest_interest){.pattern = "*", .smoothed = true}), 0.01, QEST_PROBLEM_TIMEOUT);
}
END_TEST

START_TEST(rejects_flawed_tables)
{
    table_flaw = _i;
    expect_end(subscribe((qest_interest){.pattern = "*"}), QEST_FOREVER, QEST_PROBLEM_PROTOCOL);
}
END_TEST

static void sum_estimate(void *sum, const qest_estimate *estimate)
{
    *(uint64_t *)sum += estimate->index;
}

static void sum_stream(void *sum, const qest_stream_info *info)
{
    ck_assert_str_eq(info->name, "shed");
    *(uint64_t *)sum += info->index;
}

START_TEST(queries_follow_pages_and_outlive_a_connection)
{
    qest_client_options options = scripted_daemon_start(&peer);
    qest_client *client = qest_client_open(&options, &problem);
    uint64_t estimates = 0, streams = 0;
    ck_assert(client && qest_client_get(client, "shed", QEST_UNTIMED, sum_estimate, &estimates, &problem));
    ck_assert_uint_eq(estimates, 9 + 6 + 9 + 6);
    ck_assert(!qest_client_delete(client, "loft", &problem));
    ck_assert_int_eq(problem.code, QEST_PROBLEM_NOT_FOUND);
    ck_assert_str_eq(problem.text, "no such stream");
    while (peer.closed == 0)
        usleep(1000);
    ck_assert(qest_client_list(client, "*", sum_stream, &streams, &problem));
    ck_assert_uint_eq(streams, 1 + 3);
    qest_client_close(client);
    scripted_daemon_stop(&peer);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("client");
    TCase *tests = test_case(suite, "client");
    tcase_add_test(tests, parses_addresses);
    tcase_add_test(tests, says_what_to_check_when_no_daemon_answers);
    tcase_add_test(tests, turns_columns_into_rows);
    tcase_add_test(tests, a_quiet_subscription_times_out);
    tcase_add_loop_test(tests, rejects_flawed_tables, SHORT_COLUMN, FLAW_COUNT);
    tcase_add_test(tests, queries_follow_pages_and_outlive_a_connection);
    return suite;
}
