/* When an allocation fails, the client library reports QEST_PROBLEM_NO_MEMORY or gives the right result, and
 * leaks nothing. A producer or a client can then go on. TLS is left out: that would be a test of OpenSSL. */
#include "tests/unit/failing_allocator.h"
#include "tests/unit/scripted_daemon.h"

#include <stdio.h>

/* Sixteen streams fill a table of keys to the brim, where finding one of them must still allocate nothing. */
enum { STREAMS = 16, READINGS = 40, CREATED = 5 };

static scripted_daemon peer;
static qest_client_options options;
static qest_problem problem;
static atomic_size_t received; /* readings that the daemon took, each under its right name */

static void name_of(size_t number, char name[8])
{
    snprintf(name, 8, "s%zu", number % STREAMS);
}

/* A row of this index for each stream from `first` to before `end`, whose mean is the stream's number. */
static void send_rows(uint64_t id, uint32_t first, uint32_t end, uint64_t index)
{
    for (uint32_t number = first; number < end; number++) {
        char text[8];
        name_of(number, text);
        Qest__V1__Name name = QEST__V1__NAME__INIT;
        name.number = number;
        name.created = CREATED;
        name.name = (ProtobufCBinaryData){strlen(text), (uint8_t *)text};
        Qest__V1__Estimates table = QEST__V1__ESTIMATES__INIT;
        table.n_names = table.n_stream = table.n_index = table.n_time = table.n_lag = 1;
        table.n_mean = table.n_covariance = table.n_readings = table.states = table.channels = 1;
        table.names = &(Qest__V1__Name *){&name};
        table.stream = &number;
        table.kind = table.status = (ProtobufCBinaryData){1, (uint8_t[]){0}};
        table.index = &index;
        table.time = (int64_t[]){1};
        table.lag = (uint32_t[]){0};
        table.mean = table.covariance = table.readings = (double[]){number};
        table.more = number + 1 < end;
        scripted_daemon_reply(&peer, id, &table);
    }
}

/* Each reading's value is its stream's number. A batch that was taken before is not counted again. */
static void take_readings(const Qest__V1__Request *request, uint64_t *sequence)
{
    static char names[STREAMS][8];
    const Qest__V1__Readings *batch = request->readings;
    for (size_t i = 0; i < batch->n_names; i++)
        snprintf(names[batch->names[i]->number % STREAMS], 8, "%.*s", (int)batch->names[i]->name.len,
                 batch->names[i]->name.data);
    Qest__V1__Ack ack = QEST__V1__ACK__INIT;
    ack.duplicate = batch->sequence <= *sequence;
    for (size_t i = 0; !ack.duplicate && i < batch->n_stream; i++) {
        char name[8];
        name_of((size_t)batch->values[i], name);
        ack.accepted += strcmp(names[batch->stream[i] % STREAMS], name) == 0;
    }
    *sequence += !ack.duplicate;
    received += ack.accepted;
    scripted_daemon_reply(&peer, request->id, &ack);
}

static void list_one(uint64_t id)
{
    Qest__V1__StreamInfo info = QEST__V1__STREAM_INFO__INIT;
    info.name = (ProtobufCBinaryData){2, (uint8_t *)"s0"};
    info.created = CREATED;
    info.index = 1;
    Qest__V1__StreamList streams = QEST__V1__STREAM_LIST__INIT;
    streams.n_streams = 1;
    streams.streams = &(Qest__V1__StreamInfo *){&info};
    scripted_daemon_reply(&peer, id, &streams);
}

/* History holds index 1 of the first stream. A subscription gets index 2 of it, and 1 of each other. */
static bool answer(scripted_daemon *daemon, const Qest__V1__Request *request)
{
    static uint8_t producer[QEST_PRODUCER_SIZE];
    static uint64_t sequence;
    Qest__V1__Page page = QEST__V1__PAGE__INIT;
    page.created = CREATED;
    page.oldest_index = page.latest_index = 1;
    Qest__V1__BackupPart part = QEST__V1__BACKUP_PART__INIT;
    part.size = 2;
    part.data = (ProtobufCBinaryData){1, (uint8_t *)"b"};
    switch (request->body_case) {
    case QEST__V1__REQUEST__BODY_HELLO:
        if (request->hello->producer.len &&
            memcmp(producer, request->hello->producer.data, sizeof producer) != 0) {
            memcpy(producer, request->hello->producer.data, sizeof producer);
            received = sequence = 0;
        }
        break;
    case QEST__V1__REQUEST__BODY_READINGS:
        take_readings(request, &sequence);
        break;
    case QEST__V1__REQUEST__BODY_SUBSCRIBE:
        scripted_daemon_reply(daemon, request->id, &(Qest__V1__Subscribed)QEST__V1__SUBSCRIBED__INIT);
        send_rows(request->id, 0, 1, 2);
        send_rows(request->id, 1, STREAMS, 1);
        break;
    case QEST__V1__REQUEST__BODY_GET:
        send_rows(request->id, 0, STREAMS, 1);
        break;
    case QEST__V1__REQUEST__BODY_HISTORY:
        send_rows(request->id, 0, 1, 1);
        scripted_daemon_reply(daemon, request->id, &page);
        break;
    case QEST__V1__REQUEST__BODY_LIST:
        list_one(request->id);
        break;
    case QEST__V1__REQUEST__BODY_STATUS:
        scripted_daemon_reply(daemon, request->id, &(Qest__V1__Status)QEST__V1__STATUS__INIT);
        break;
    case QEST__V1__REQUEST__BODY_BACKUP:
        scripted_daemon_reply(daemon, request->id, &part);
        break;
    case QEST__V1__REQUEST__BODY_CONTROL:
        scripted_daemon_reply(daemon, request->id, &(Qest__V1__Done)QEST__V1__DONE__INIT);
        break;
    default:
        break;
    }
    return true;
}

static bool succeeded(bool done)
{
    REQUIRE(done || (allocation_failed() && problem.code == QEST_PROBLEM_NO_MEMORY), problem.text);
    return done;
}

/* A call that ran short of memory must succeed when it is repeated with enough. */
#define TWICE(call) (succeeded(call) || succeeded_again(call))

static bool succeeded_again(bool done)
{
    REQUIRE(done || allocator.lasting, problem.text);
    return succeeded(done);
}

static void produce(void)
{
    qest_producer *producer = qest_producer_open(&options, &problem);
    bool done = succeeded(producer);
    for (size_t i = 0; done && i < READINGS; i++) {
        char name[8];
        name_of(i, name);
        double value = (double)i;
        qest_sample sample = {
            .time = 1, .values = &value, .value_count = 1, .inputs = &value, .input_count = 1};
        done = TWICE(qest_producer_add(producer, name, &sample, &problem));
    }
    if (done && TWICE(qest_producer_sync(producer, QEST_FOREVER, &problem))) {
        qest_producer_counts counts = qest_producer_count(producer);
        REQUIRE(counts.accepted + counts.repeated == READINGS && received == READINGS, "lost or doubled");
    }
    qest_producer_close(producer);
}

static void check_estimate(void *count, const qest_estimate *estimate)
{
    char name[8];
    name_of((size_t)estimate->mean[0], name);
    REQUIRE(strcmp(estimate->stream, name) == 0, "another stream's name");
    ++*(size_t *)count;
}

static void count_stream(void *count, const qest_stream_info *info)
{
    *(size_t *)count += strcmp(info->name, "s0") == 0;
}

static bool count_bytes(void *count, const void *bytes, size_t size)
{
    *(size_t *)count += bytes ? size : 0;
    return true;
}

static bool query_all(qest_client *client)
{
    qest_range range = qest_range_all();
    qest_page page;
    size_t latest = 0, stored = 0, streams = 0, bytes = 0;
    bool done = qest_client_get(client, "s0", QEST_UNTIMED, check_estimate, &latest, &problem) &&
                qest_client_history(client, "s0", &range, check_estimate, &stored, &page, &problem) &&
                qest_client_list(client, "*", count_stream, &streams, &problem) &&
                qest_client_status(client, NULL, NULL, &problem) &&
                qest_client_backup(client, count_bytes, &bytes, &problem) &&
                qest_client_flush(client, "s0", &problem);
    REQUIRE(!done || (latest == STREAMS && stored == 1 && streams == 1 && bytes == 2), "a wrong answer");
    return done;
}

static void query(void)
{
    qest_client *client = qest_client_open(&options, &problem);
    if (succeeded(client))
        (void)TWICE(query_all(client));
    qest_client_close(client);
}

static qest_interest interest;

static void subscribe(void)
{
    qest_subscriber *subscriber = qest_subscriber_open(&options, &interest, &problem);
    bool open = succeeded(subscriber);
    for (size_t count = 0; open && count < (interest.from_index ? 1 : STREAMS);) {
        const qest_estimate *estimate = qest_subscriber_next(subscriber, 60, &problem);
        if ((open = succeeded(estimate))) {
            REQUIRE(estimate->mean[0] == (double)count, "a gap");
            REQUIRE(estimate->index == (count || interest.from_index ? 1 : 2), "a gap");
            check_estimate(&count, estimate);
        }
    }
    qest_subscriber_close(subscriber);
}

static void run_against_a_daemon(void (*scenario)(void))
{
    peer = (scripted_daemon){.script = answer};
    options = scripted_daemon_start(&peer);
    options.in_flight = 32;
    fail_each_allocation(scenario);
    scripted_daemon_stop(&peer);
}

START_TEST(a_producer)
{
    run_against_a_daemon(produce);
}
END_TEST

START_TEST(a_client)
{
    run_against_a_daemon(query);
}
END_TEST

/* Live; ready to resume; and starting from history. */
START_TEST(a_subscriber)
{
    interest = (qest_interest){.pattern = "s*", .filtered = true, .resume = _i == 1, .from_index = _i == 2};
    run_against_a_daemon(subscribe);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("client allocation");
    TCase *tests = test_case(suite, "each fails in turn");
    tcase_add_test(tests, a_producer);
    tcase_add_test(tests, a_client);
    tcase_add_loop_test(tests, a_subscriber, 0, 3);
    return suite;
}
