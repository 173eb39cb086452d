/* qest watch: estimates, as the daemon makes them. */
#include "client/cmd/commands.h"
#include "client/cmd/detail.h"
#include "client/cmd/remote.h"
#include "client/cmd/stop.h"

typedef struct {
    int kind; /* qest_estimate_kind, or -1 for both */
    uint64_t count;
    bool latest_only;
} watch_settings;

static const qest_flag watch_flags[] = {
    {"kind", 0, QEST_FLAG_CHOICE, offsetof(watch_settings, kind), "filtered|smoothed",
     "only this kind of estimate (default: both)", 0, 0},
    {"count", 'n', QEST_FLAG_COUNT, offsetof(watch_settings, count), "N", "stop after N rows", 0, 0},
    {"latest-only", 0, QEST_FLAG_SWITCH, offsetof(watch_settings, latest_only), NULL,
     "on falling behind, skip ahead instead of being cut off", 0, 0},
    {0},
};

static const qest_usage usage = {"qest watch", "PATTERN",
                                 "Prints the estimates of the streams that match PATTERN as they are made.\n"
                                 "In it, * matches any run of characters; quote it from the shell.",
                                 1, 1};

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
    watch_settings settings = {.kind = -1, .count = UINT64_MAX};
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
                              .quantiles = detail.quantiles};
    options.cancel_descriptor = qest_stop_descriptor();
    qest_problem problem;
    qest_subscriber *subscriber = qest_subscriber_open(&options, &interest, &problem);
    if (!subscriber)
        return qest_remote_fail(&usage, &problem);
    qest_stop_catch();
    fputs("subscribed\n", stderr);

    qest_estimate_columns columns = {qest_subscriber_states(subscriber), qest_subscriber_channels(subscriber),
                                     detail.quantile_count, detail.quantiles, detail.components};
    qest_writer *writer = qest_writer_new_estimates(format, &columns);
    problem = qest_remote_no_memory;
    bool done = writer && print_rows(subscriber, writer, settings.count, &problem);
    qest_subscriber_close(subscriber);
    return qest_remote_finish(&usage, writer, done ? NULL : &problem);
}
