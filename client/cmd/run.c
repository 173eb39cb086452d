/* qest run: the daemon's estimation, on a file. */
#include "client/cmd/commands.h"
#include "client/cmd/fallback.h"
#include "client/table/writer.h"

#include <unistd.h>

enum { ANY_KIND = -1 };

typedef struct {
    int kind, format;
    const char *at;
    qest_feed_settings feed;
    qest_writer *writer;
} run_command;

static const qest_usage usage = {
    "qest run", "FILE",
    "Estimates from a file of readings (- is standard input), with the same results as the daemon.\n"
    "Without -c, each stream is of kind auto, and learns as it goes. With --fit, --estimator, --input or\n"
    "several values a row, it first fits a fixed model to the file instead.",
    1, 1};

static const qest_flag flags[] = {
    {"kind", 0, QEST_FLAG_CHOICE, offsetof(run_command, kind), "filtered|smoothed",
     "print only these estimates", 0, 0},
    {"at", 0, QEST_FLAG_TEXT, offsetof(run_command, at), "TIME", "add each stream's prediction for this time",
     0, 0},
    {0},
};

static bool open_table(void *context, size_t states, size_t channels, qest_error *error)
{
    run_command *run = context;
    const qest_detail_settings *detail = &run->feed.detail;
    qest_estimate_columns columns = {states, channels, detail->quantile_count, detail->quantiles,
                                     detail->components};
    run->writer = qest_writer_new_estimates(run->format, &columns);
    return run->writer || qest_fail(error, "out of memory");
}

static void write_row(void *context, const char *name, const qest_stream *stream, const qest_row *row)
{
    (void)stream;
    const run_command *run = context;
    if (run->kind == ANY_KIND || row->kind == run->kind || row->kind == QEST_PREDICTED)
        qest_writer_estimate(run->writer, name, row);
}

/* A failed writer is closed at once, so that its failure is reported only once. */
static bool flush_table(void *context, qest_error *error)
{
    run_command *run = context;
    if (qest_writer_flush(run->writer, error))
        return true;
    qest_writer_close(run->writer, error);
    run->writer = NULL;
    return false;
}

int qest_cmd_run(int argc, char **argv)
{
    run_command run = {.kind = ANY_KIND, .format = QEST_FORMAT_AUTO, .feed.quiet = isatty(STDOUT_FILENO)};
    qest_models models = {0};
    const qest_flag_group groups[] = {
        {qest_model_flags, &models},
        {qest_estimation_flags, &models},
        {qest_fallback_flags, &models},
        {flags, &run},
        {qest_reader_flags, &run.feed.reader},
        {qest_feed_flags, &run.feed},
        {qest_detail_flags, &run.feed.detail},
        {qest_format_flags, &run.format},
        {0},
    };
    qest_words operands;
    int status;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    if (!qest_detail_parse(&run.feed.detail, &usage))
        return QEST_EXIT_USAGE;
    qest_error error;
    int64_t at = 0;
    if (run.at && !qest_time_parse(run.at, &at, &error))
        return qest_usage_error(&usage, "--at: %s", error.text);
    run.feed.predict_at = run.at ? &at : NULL;

    qest_fallback fallback = {0};
    status = qest_fallback_choose(&fallback, &usage, &models, &run.feed, &operands.items[0]);
    if (status == QEST_EXIT_DONE)
        status = qest_models_load(&models, &usage);
    if (status == QEST_EXIT_DONE)
        status = qest_feed_file(usage.name, operands.items[0], &run.feed, &models,
                                &(qest_sink){&run, open_table, write_row, flush_table});
    if (!qest_writer_close(run.writer, &error)) {
        fprintf(stderr, "%s: %s\n", usage.name, error.text);
        status = QEST_EXIT_FAILED;
    }
    qest_models_free(&models);
    qest_fallback_free(&fallback);
    return status;
}
