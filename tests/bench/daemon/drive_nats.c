/* drive_nats PORT STREAMS TOTAL: messages a second from a publisher to a subscriber, through NATS core.
 * The publisher's writes are buffered, and the subscriber is asynchronous with no limit on its queue. */
#include "tests/bench/daemon/drive.h"

#include <nats/nats.h>
#include <semaphore.h>

enum { SUBJECT_SIZE = 32, BUFFER_BYTES = 256 << 10 };

typedef struct {
    size_t left;
    sem_t finished;
} countdown;

static void check(natsStatus status)
{
    if (status != NATS_OK)
        drive_require(false, natsStatus_GetText(status));
}

static natsConnection *connect_to(const char *port)
{
    char url[64];
    snprintf(url, sizeof url, "nats://127.0.0.1:%zu", drive_count(port));
    natsOptions *options = NULL;
    natsConnection *connection = NULL;
    check(natsOptions_Create(&options));
    check(natsOptions_SetURL(options, url));
    check(natsOptions_SetIOBufSize(options, BUFFER_BYTES));
    check(natsConnection_Connect(&connection, options));
    natsOptions_Destroy(options);
    return connection;
}

static void on_message(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
                       void *context)
{
    (void)connection;
    (void)subscription;
    countdown *count = context;
    natsMsg_Destroy(message);
    if (--count->left == 0)
        sem_post(&count->finished);
}

int main(int argc, char **argv)
{
    drive_require(argc == 4, "usage: drive_nats PORT STREAMS TOTAL");
    size_t streams = drive_count(argv[2]), total = drive_count(argv[3]);
    char(*subjects)[SUBJECT_SIZE] = calloc(streams, sizeof *subjects);
    drive_require(subjects && streams, "out of memory");
    for (size_t i = 0; i < streams; i++)
        snprintf(subjects[i], sizeof *subjects, "load.%zu", i + 1);
    countdown count = {.left = total};
    sem_init(&count.finished, 0, 0);
    natsConnection *publisher = connect_to(argv[1]), *subscriber = connect_to(argv[1]);
    natsSubscription *subscription = NULL;
    check(natsConnection_Subscribe(&subscription, subscriber, "load.*", on_message, &count));
    check(natsSubscription_SetPendingLimits(subscription, -1, -1));
    check(natsConnection_Flush(subscriber));

    double start = drive_seconds();
    for (size_t i = 0; i < total; i++) {
        drive_reading reading = {(int64_t)i, 8, 0.5};
        check(natsConnection_Publish(publisher, subjects[i % streams], &reading, sizeof reading));
    }
    check(natsConnection_Flush(publisher));
    sem_wait(&count.finished);
    printf("%g\n", (double)total / (drive_seconds() - start));

    natsSubscription_Destroy(subscription);
    natsConnection_Destroy(subscriber);
    natsConnection_Destroy(publisher);
    free(subjects);
    return 0;
}
