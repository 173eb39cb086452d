/* drive_qest SERVER listen ROWS: says "subscribed", and exits once it has had that many estimates.
 * drive_qest SERVER trip COUNT: seconds from a reading to its estimates at the subscriber.
 * drive_qest SERVER history STREAMS READINGS: seconds to fetch the start of one stream's history. */
#include "client/lib/qest.h"
#include "tests/bench/daemon/drive.h"

#include <string.h>

enum { LAG = 10, PATIENCE_SECONDS = 60, QUERIES = 500 };

typedef struct {
    qest_producer *producer;
    qest_subscriber *subscriber;
    qest_client *client;
    size_t streams, readings, rows;
    qest_problem problem;
} session;

static void take_rows(session *self, size_t count)
{
    for (size_t i = 0; i < count; i++)
        drive_require(qest_subscriber_next(self->subscriber, PATIENCE_SECONDS, &self->problem),
                      self->problem.text);
}

static double trip(void *context, size_t number)
{
    session *self = context;
    double value = number % 4 ? 0 : 8, input = 0.5;
    qest_sample sample = {
        .time = (int64_t)number, .values = &value, .value_count = 1, .inputs = &input, .input_count = 1};
    double start = drive_seconds();
    drive_require(qest_producer_add(self->producer, "load.1", &sample, &self->problem) &&
                      qest_producer_flush(self->producer, &self->problem),
                  self->problem.text);
    take_rows(self, number < LAG ? 1 : 2);
    double seconds = drive_seconds() - start;
    drive_require(qest_producer_sync(self->producer, PATIENCE_SECONDS, &self->problem), self->problem.text);
    return seconds;
}

static void count_row(void *context, const qest_estimate *estimate)
{
    (void)estimate;
    ((session *)context)->rows++;
}

static double query(void *context, size_t number)
{
    session *self = context;
    char name[32];
    snprintf(name, sizeof name, "load.%zu", number * 7919 % self->streams + 1);
    qest_range range = qest_range_all();
    range.from_index = 1;
    range.to_index = self->readings;
    qest_page page;
    self->rows = 0;
    double start = drive_seconds();
    drive_require(qest_client_history(self->client, name, &range, count_row, self, &page, &self->problem),
                  self->problem.text);
    drive_require(self->rows == 2 * self->readings, "the history is not complete");
    return drive_seconds() - start;
}

int main(int argc, char **argv)
{
    static const char usage[] =
        "usage: drive_qest SERVER listen ROWS | trip COUNT | history STREAMS READINGS";
    drive_require(argc >= 4, usage);
    qest_client_options options = qest_client_defaults();
    options.server = argv[1];
    session self = {0};
    if (argc == 5 && strcmp(argv[2], "history") == 0) {
        self.streams = drive_count(argv[3]);
        self.readings = drive_count(argv[4]);
        self.client = qest_client_open(&options, &self.problem);
        drive_require(self.client, self.problem.text);
        drive_time_trips(QUERIES, query, &self);
        qest_client_close(self.client);
        return 0;
    }
    self.subscriber = qest_subscriber_open(&options, &(qest_interest){.pattern = "load.*"}, &self.problem);
    drive_require(self.subscriber, self.problem.text);
    if (strcmp(argv[2], "trip") == 0) {
        self.producer = qest_producer_open(&options, &self.problem);
        drive_require(self.producer, self.problem.text);
        drive_time_trips(drive_count(argv[3]), trip, &self);
    } else {
        drive_require(strcmp(argv[2], "listen") == 0, usage);
        puts("subscribed");
        fflush(stdout);
        take_rows(&self, drive_count(argv[3]));
    }
    qest_producer_close(self.producer);
    qest_subscriber_close(self.subscriber);
    return 0;
}
