/* drive_redis PORT append STREAMS TOTAL IN_FLIGHT: acknowledged XADDs a second.
 * drive_redis PORT trip COUNT: seconds from PUBLISH to the subscriber. */
#include "tests/bench/daemon/drive.h"

#include <hiredis/hiredis.h>
#include <string.h>

/* As in redis-benchmark. Redis reads 16 KiB from each client between syncs, so one pipeline would starve it.
 */
enum { CONNECTIONS = 50 };

static redisContext *connect_to(const char *port)
{
    redisContext *redis = redisConnect("127.0.0.1", (int)drive_count(port));
    drive_require(redis && !redis->err, "cannot connect to Redis");
    return redis;
}

static void write_out(redisContext *redis)
{
    for (int done = 0; !done;)
        drive_require(redisBufferWrite(redis, &done) == REDIS_OK, redis->errstr);
}

static void take_reply(redisContext *redis, int type)
{
    void *reply = NULL;
    drive_require(redisGetReply(redis, &reply) == REDIS_OK, redis->errstr);
    drive_require(((redisReply *)reply)->type == type, "Redis gave an unexpected reply");
    freeReplyObject(reply);
}

static void append(const char *port, size_t streams, size_t total, size_t in_flight)
{
    redisContext *connections[CONNECTIONS];
    size_t owed[CONNECTIONS] = {0}, sent = 0, acknowledged = 0;
    for (size_t i = 0; i < CONNECTIONS; i++)
        connections[i] = connect_to(port);
    double start = drive_seconds();
    for (size_t i = 0; acknowledged < total; i = (i + 1) % CONNECTIONS) {
        for (; owed[i] > 0; owed[i]--, acknowledged++)
            take_reply(connections[i], REDIS_REPLY_STRING);
        for (; owed[i] * CONNECTIONS < in_flight && sent < total; owed[i]++, sent++) {
            char key[32];
            drive_reading reading = {(int64_t)sent, 8, 0.5};
            const char *words[] = {"XADD", key, "*", "r", (const char *)&reading};
            size_t key_size = (size_t)snprintf(key, sizeof key, "load.%zu", sent % streams + 1);
            redisAppendCommandArgv(connections[i], 5, words, (size_t[]){4, key_size, 1, 1, sizeof reading});
        }
        write_out(connections[i]);
    }
    printf("%g\n", (double)total / (drive_seconds() - start));
    for (size_t i = 0; i < CONNECTIONS; i++)
        redisFree(connections[i]);
}

typedef struct {
    redisContext *publisher, *subscriber;
} pair;

static double trip(void *context, size_t number)
{
    const pair *ends = context;
    drive_reading reading = {(int64_t)number, 8, 0.5};
    const char *words[] = {"PUBLISH", "load.1", (const char *)&reading};
    double start = drive_seconds();
    redisAppendCommandArgv(ends->publisher, 3, words, (size_t[]){7, 6, sizeof reading});
    write_out(ends->publisher);
    take_reply(ends->subscriber, REDIS_REPLY_ARRAY);
    double seconds = drive_seconds() - start;
    take_reply(ends->publisher, REDIS_REPLY_INTEGER);
    return seconds;
}

int main(int argc, char **argv)
{
    if (argc == 6 && strcmp(argv[2], "append") == 0) {
        append(argv[1], drive_count(argv[3]), drive_count(argv[4]), drive_count(argv[5]));
        return 0;
    }
    drive_require(argc == 4 && strcmp(argv[2], "trip") == 0,
                  "usage: drive_redis PORT append STREAMS TOTAL IN_FLIGHT | PORT trip COUNT");
    pair ends = {connect_to(argv[1]), connect_to(argv[1])};
    redisAppendCommand(ends.subscriber, "SUBSCRIBE load.1");
    take_reply(ends.subscriber, REDIS_REPLY_ARRAY);
    drive_time_trips(drive_count(argv[3]), trip, &ends);
    redisFree(ends.publisher);
    redisFree(ends.subscriber);
    return 0;
}
