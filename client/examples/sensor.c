/* Sends each line of standard input to qestd as a reading, exactly once.
 *
 *     cc sensor.c $(pkg-config --cflags --libs qestclient) -o sensor
 *     ./sensor HOST:PORT STREAM
 *
 * A line is VALUE, or SECONDS,VALUE with whole seconds since 1970. `nan` is a missing value. */
#include <qest.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SECOND INT64_C(1000000000)
#define BLANKS " \t\r\n"

static void on_remark(void *context, const qest_remark *remark)
{
    (void)context;
    fprintf(stderr, "line %llu: %s: %s\n", (unsigned long long)remark->tag, remark->reason, remark->message);
}

static bool parse(const char *line, int64_t *time, double *value)
{
    char *end;
    long long seconds = strtoll(line, &end, 10);
    if (end != line && *end == ',') {
        if (seconds < 0 || seconds > INT64_MAX / SECOND)
            return false;
        *time = seconds * SECOND;
        line = end + 1;
    }
    *value = strtod(line, &end);
    return end != line && !end[strspn(end, BLANKS)];
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: sensor HOST:PORT STREAM\n", stderr);
        return 2;
    }
    qest_client_options options = qest_client_defaults();
    options.server = argv[1];
    options.on_remark = on_remark;
    qest_problem problem;
    qest_producer *producer = qest_producer_open(&options, &problem);
    bool working = producer != NULL, complete = true;

    char line[256];
    for (unsigned long long number = 1; working && fgets(line, sizeof line, stdin); number++) {
        double value;
        qest_sample sample = {.time = QEST_UNTIMED, .values = &value, .value_count = 1, .tag = number};
        if (parse(line, &sample.time, &value)) {
            /* The next line may be long in coming, so see this one acknowledged. */
            working = qest_producer_add(producer, argv[2], &sample, &problem) &&
                      qest_producer_sync(producer, QEST_FOREVER, &problem);
        } else if (line[strspn(line, BLANKS)]) {
            fprintf(stderr, "line %llu: expected VALUE or SECONDS,VALUE\n", number);
            complete = false;
        }
    }
    if (!working)
        fprintf(stderr, "%s\n", problem.text);
    complete = working && complete && qest_producer_count(producer).refused == 0;
    qest_producer_close(producer);
    return complete ? 0 : 1;
}
