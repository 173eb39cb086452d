/* qest get: a stream's latest estimates, or a prediction. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"
#include "client/table/reader.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const qest_flag get_flags[] = {
    {"at", 0, QEST_FLAG_TEXT, 0, "TIME", "predict for a time, 'now', or +SECONDS after the latest reading", 0,
     0},
    {0},
};

static const qest_usage usage = {"qest get", "STREAM",
                                 "Prints the latest filtered and smoothed estimates of STREAM.", 1, 1};

typedef struct {
    int64_t time;  /* QEST_UNTIMED for no prediction */
    bool relative; /* the time counts from the latest reading */
} moment;

typedef struct {
    qest_rows rows;
    qest_estimate_columns columns;
    int64_t latest; /* the time of the filtered estimate */
    uint64_t index; /* and its index */
} answer;

static bool parse_moment(const char *text, moment *when, qest_error *error)
{
    if (strcmp(text, "now") == 0) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        when->time = (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
        return true;
    }
    if (text[0] != '+')
        return qest_time_parse(text, &when->time, error);
    char *end = NULL;
    double seconds = strtod(text, &end);
    if (*end || !(seconds < 9e9))
        return qest_fail(error, "'%s' is not a number of seconds below 9e9, such as +90", text);
    *when = (moment){llround(seconds * 1e9), true};
    return true;
}

static void keep(void *context, const qest_estimate *estimate)
{
    answer *kept = context;
    qest_remote_row(&kept->rows, estimate);
    if (estimate->states > kept->columns.states)
        kept->columns.states = estimate->states;
    kept->columns.channels = estimate->channels;
    if (estimate->kind == QEST_KIND_FILTERED) {
        kept->latest = estimate->time;
        kept->index = estimate->index;
    }
}

static void tell_age(uint64_t index, double seconds)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"days", 86400}, {"h", 3600}, {"min", 60}, {"s", 1}};
    size_t i = 0;
    while (units[i].seconds > 1 && seconds < 2 * units[i].seconds)
        i++;
    fprintf(stderr, "%s: predicted from reading %" PRIu64 ", which is %.4g %s old at that time\n", usage.name,
            index, seconds / units[i].seconds, units[i].name);
}

static bool fetch(qest_client *client, const char *stream, moment when, answer *kept, qest_problem *problem)
{
    if (!qest_client_get(client, stream, QEST_UNTIMED, keep, kept, problem))
        return false;
    if (when.time == QEST_UNTIMED)
        return true;
    kept->rows.used = 0;
    if (when.relative) {
        if (kept->latest == QEST_UNTIMED) {
            *problem =
                (qest_problem){QEST_PROBLEM_NOT_FOUND, "the stream has no timed reading to count from"};
            return false;
        }
        if (__builtin_add_overflow(when.time, kept->latest, &when.time)) {
            *problem =
                (qest_problem){QEST_PROBLEM_ARGUMENT, "--at lies after the year 2262, where times end"};
            return false;
        }
    }
    if (!qest_client_get(client, stream, when.time, keep, kept, problem))
        return false;
    if (kept->latest != QEST_UNTIMED && when.time >= kept->latest)
        tell_age(kept->index, (double)((uint64_t)when.time - (uint64_t)kept->latest) / 1e9);
    return true;
}

int qest_cmd_get(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    const char *at = NULL;
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {
        {qest_remote_flags, &options}, {get_flags, &at}, {qest_format_flags, &format}, {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    moment when = {.time = QEST_UNTIMED};
    qest_error error;
    if (at && !parse_moment(at, &when, &error))
        return qest_usage_error(&usage, "--at: %s", error.text);

    const char *stream = operands.items[0];
    answer kept = {.latest = QEST_UNTIMED};
    qest_writer *writer = NULL;
    qest_problem problem;
    qest_client *client = qest_client_open(&options, &problem);
    if (client && fetch(client, stream, when, &kept, &problem)) {
        problem = qest_remote_no_memory;
        writer = kept.rows.failed ? NULL : qest_writer_new_estimates(format, &kept.columns);
    }
    qest_client_close(client);
    for (const qest_row *row = NULL; writer && (row = qest_rows_next(&kept.rows, row));)
        qest_writer_estimate(writer, stream, row);
    qest_rows_free(&kept.rows);
    return qest_remote_finish(&usage, writer, writer ? NULL : &problem);
}
