/* qest watch: estimates, as the daemon makes them. */
#include "client/cmd/commands.h"
#include "client/cmd/detail.h"
#include "client/cmd/remote.h"
#include "client/cmd/stop.h"

typedef struct {
    int kind; /* qest_estimate_kind, or -1 for both */
    uint64_t count;
    bool latest_only;
    uint64_t from_index;
    double retry_seconds;
} watch_settings;

static const qest_flag watch_flags[] = {
    {"kind", 0, QEST_FLAG_CHOICE, offsetof(watch_settings, kind), "filtered|smoothed",
     "only this kind of estimate (default: both)", 0, 0},
    {"count", 'n', QEST_FLAG_COUNT, offsetof(watch_settings, count), "N", "stop after N rows", 0, 0},
    {"latest-only", 0, QEST_FLAG_SWITCH, offsetof(watch_settings, latest_only), NULL,
     "on falling behind, skip ahead instead of being cut off", 0, 0},
    {"from", 0, QEST_FLAG_COUNT, offsetof(watch_settings, from_index), "INDEX",
     "start each stream at this reading, from the daemon's history", 1, 0},
    {"retry", 0, QEST_FLAG_NUMBER, offsetof(watch_settings, retry_seconds), "SECONDS",
     "how long to keep trying after losing the daemon (default: 30)", 0, 0},
    {0},
};

static const qest_usage usage = {"qest watch", "PATTERN",
                                 "Prints the estimates of the streams that match PATTERN as they are made.\n"
                                 "In it, * matches any run of characters; quote it from the shell.",
                                 1, 1};

/* A wait may follow a notice, so the rows so far go out first. */
static void print_notice(void *context, const char *text)
{
    qest_writer *const *writer = context;
    qest_error error;
    if (*writer)
        (void)qest_writer_flush(*writer, &error);
    fprintf(stderr, "%s: %s\n", usage.name, text);
}

/* True unless the subscription failed. The writer reports its own failure when it is closed. */
static bool print_rows(qest_subscriber *subscriber, qest_writer *writer, uint64_t count,
                       qest_problem *problem)
{
    qest_rows rows = {0};
    bool failed = false;
    for (uint64_t printed = 0; printed < count && !qest_stop_requested(); printed++) {
        const qest_estimate *estimate = qest_subscriber_next(subscriber, 0, problem);
        if (!estimate && problem->code == QEST_PROBLEM_TIMEOUT) {
            qest_error error;
            if (!qest_writer_flush(writer, &error))
                break;
            estimate = qest_subscriber_next(subscriber, QEST_FOREVER, problem);
        }
        rows.used = 0;
        const qest_row *row = estimate ? qest_remote_row(&rows, estimate) : NULL;
        if (!row) {
            if (estimate)
                *problem = qest_remote_no_memory;
            failed = problem->code != QEST_PROBLEM_CANCELLED;
            break;
        }
        qest_writer_estimate(writer, estimate->stream, row);
    }
    qest_rows_free(&rows);
    return !failed;
}

int qest_cmd_watch(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    watch_settings settings = {.kind = -1, .count = UINT64_MAX, .retry_seconds = options.retry_seconds};
    qest_detail_settings detail = {0};
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {{qest_remote_flags, &options},
                                      {watch_flags, &settings},
                                      {qest_detail_flags, &detail},
                                      {qest_format_flags, &format},
                                      {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    if (!qest_detail_parse(&detail, &usage))
        return QEST_EXIT_USAGE;

    qest_interest interest = {.pattern = operands.items[0],
                              .filtered = settings.kind == QEST_KIND_FILTERED,
                              .smoothed = settings.kind == QEST_KIND_SMOOTHED,
                              .latest_only = settings.latest_only,
                              .components = detail.components,
                              .quantile_count = detail.quantile_count,
                              .quantiles = detail.quantiles,
                              .resume = true,
                              .from_index = settings.from_index};
    qest_writer *writer = NULL;
    options.retry_seconds = settings.retry_seconds;
    options.on_notice = print_notice;
    options.context = (void *)&writer;
    options.cancel_descriptor = qest_stop_descriptor();
    qest_problem problem;
    qest_subscriber *subscriber = qest_subscriber_open(&options, &interest, &problem);
    if (!subscriber)
        return qest_remote_fail(&usage, &problem);
    qest_stop_catch();
    fputs("subscribed\n", stderr);

    qest_estimate_columns columns = {qest_subscriber_states(subscriber), qest_subscriber_channels(subscriber),
                                     detail.quantile_count, detail.quantiles, detail.components};
    writer = qest_writer_new_estimates(format, &columns);
    problem = qest_remote_no_memory;
    bool done = writer && print_rows(subscriber, writer, settings.count, &problem);
    qest_subscriber_close(subscriber);
    return qest_remote_finish(&usage, writer, done ? NULL : &problem);
}
