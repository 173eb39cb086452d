/* qest send: a file of readings, to the daemon. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"
#include "client/cmd/stop.h"
#include "client/cmd/tally.h"
#include "client/table/progress.h"
#include "client/table/reader.h"
#include "engine/estimate/model.h"

#include <inttypes.h>
#include <string.h>

enum { PROGRESS_EVERY = 1024 }; /* readings */
static const double WIND_DOWN_SECONDS = 2;

typedef struct {
    uint64_t channel, in_flight;
    double retry_seconds;
} send_settings;

static const qest_flag send_flags[] = {
    {"channel", 0, QEST_FLAG_COUNT, offsetof(send_settings, channel), "N",
     "the values start at channel N; the others are missing", 1, QEST_MAX_CHANNELS},
    {"retry", 0, QEST_FLAG_NUMBER, offsetof(send_settings, retry_seconds), "SECONDS",
     "how long to keep trying after losing the daemon (default: 30)", 0, 0},
    {"in-flight", 0, QEST_FLAG_COUNT, offsetof(send_settings, in_flight), "N",
     "the most readings sent but not acknowledged (default: 32768)", 1, UINT32_MAX},
    {0},
};

static const qest_usage usage = {"qest send", "FILE",
                                 "Sends the readings in FILE to the daemon, and waits until all are "
                                 "acknowledged.\nWith - as FILE, standard input is sent as lines arrive.",
                                 1, 1};

typedef struct {
    qest_reader *reader;
    qest_producer *producer;
    qest_reader_shape shape;
    qest_progress progress;
    qest_tally tally;
    uint64_t readings, bad_rows;
    uint64_t line; /* of the latest reading added */
} sending;

static void on_remark(void *context, const qest_remark *remark)
{
    sending *job = context;
    if (!qest_tally_add(&job->tally, remark->refused ? "refused readings" : "warnings", remark->reason))
        return;
    qest_progress_clear(&job->progress);
    fprintf(stderr, "%s:%" PRIu64 ": %s%s (%s, stream '%s')\n", job->shape.path, remark->tag,
            remark->refused ? "" : "warning: ", remark->message, remark->reason, remark->stream);
}

static void on_notice(void *context, const char *text)
{
    qest_progress_clear(&((sending *)context)->progress);
    fprintf(stderr, "%s: %s\n", usage.name, text);
}

static bool add_record(sending *job, const qest_record *record, uint32_t channel, qest_problem *problem)
{
    qest_sample sample = {.time = record->time,
                          .values = record->data,
                          .value_count = job->shape.values,
                          .inputs = record->data + job->shape.values,
                          .input_count = job->shape.inputs,
                          .channel = channel,
                          .tag = record->line};
    if (!qest_producer_add(job->producer, record->stream, &sample, problem))
        return false;
    job->line = record->line;
    if (++job->readings % PROGRESS_EVERY == 0)
        qest_progress_update(&job->progress, qest_reader_progress(job->reader), job->readings);
    return true;
}

/* True if all the input was taken: to its end, or to a request to stop that came while none was waiting. */
static bool add_all(sending *job, uint32_t channel, qest_problem *problem)
{
    while (!qest_stop_requested()) {
        qest_record record;
        qest_error error;
        switch (qest_reader_next(job->reader, false, &record, &error)) {
        case QEST_READ_RECORD:
            if (!add_record(job, &record, channel, problem))
                return false;
            break;
        case QEST_READ_WAITING:
            if (!qest_producer_wait(job->producer, qest_reader_descriptor(job->reader), QEST_FOREVER,
                                    problem))
                return problem->code == QEST_PROBLEM_CANCELLED;
            break;
        case QEST_READ_BAD_ROW:
            job->bad_rows++;
            if (qest_tally_add(&job->tally, "skipped rows", "unreadable")) {
                qest_progress_clear(&job->progress);
                fprintf(stderr, "%s\n", error.text);
            }
            break;
        case QEST_READ_FAILED:
            on_notice(job, error.text);
            return false;
        case QEST_READ_END:
            return true;
        }
    }
    return false;
}

static bool settle(sending *job, qest_problem *problem)
{
    if (!qest_stop_requested() && qest_producer_sync(job->producer, QEST_FOREVER, problem))
        return true;
    if (!qest_stop_requested())
        return false;
    qest_stop_acknowledge();
    return qest_producer_sync(job->producer, WIND_DOWN_SECONDS, problem);
}

static int send_all(sending *job, uint32_t channel)
{
    qest_problem adding = {0}, settling;
    bool complete = add_all(job, channel, &adding);
    bool settled = settle(job, &settling);
    qest_progress_clear(&job->progress);
    qest_tally_report(&job->tally, job->shape.path);
    if (!settled)
        on_notice(job, settling.text);
    else if (adding.code == QEST_PROBLEM_ARGUMENT || adding.code == QEST_PROBLEM_NO_MEMORY)
        on_notice(job, adding.text);
    if (!complete)
        fprintf(stderr, "%s: nothing after line %" PRIu64 " of %s was sent\n", usage.name, job->line,
                job->shape.path);

    qest_producer_counts counts = qest_producer_count(job->producer);
    if (counts.repeated)
        fprintf(stderr,
                "%s: %" PRIu64
                " resent readings had already arrived, and count once; any remarks on them were "
                "lost with the connection\n",
                usage.name, counts.repeated);
    if (complete && settled && !counts.refused && !job->bad_rows)
        return QEST_EXIT_DONE;
    fprintf(stderr, "%s: %" PRIu64 " accepted, %" PRIu64 " refused, %" PRIu64 " unreadable", usage.name,
            counts.accepted + counts.repeated, counts.refused, job->bad_rows);
    if (counts.pending)
        fprintf(stderr, ", %" PRIu64 " not acknowledged", counts.pending);
    fputc('\n', stderr);
    return QEST_EXIT_FAILED;
}

static bool open_input(sending *job, const char *path, const qest_reader_settings *columns)
{
    qest_error error;
    job->reader = qest_reader_open(path, columns, &error);
    if (job->reader)
        job->shape = qest_reader_shape_of(job->reader);
    else
        on_notice(job, error.text);
    return job->reader != NULL;
}

int qest_cmd_send(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    send_settings settings = {.in_flight = options.in_flight, .retry_seconds = options.retry_seconds};
    qest_reader_settings columns = {0};
    const qest_flag_group groups[] = {
        {qest_remote_flags, &options}, {qest_reader_flags, &columns}, {send_flags, &settings}, {0}};
    qest_words operands;
    int status = 0;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;

    sending job = {.progress = qest_progress_start("readings")};
    options.in_flight = settings.in_flight;
    options.retry_seconds = settings.retry_seconds;
    options.cancel_descriptor = qest_stop_descriptor();
    options.on_remark = on_remark;
    options.on_notice = on_notice;
    options.context = &job;

    /* Standard input may be quiet for long, and a wrong address should show at once. */
    const char *path = operands.items[0];
    if (strcmp(path, "-") != 0 && !open_input(&job, path, &columns))
        return QEST_EXIT_FAILED;
    qest_problem problem;
    job.producer = qest_producer_open(&options, &problem);
    if (!job.producer) {
        status = qest_remote_fail(&usage, &problem);
    } else if (job.reader || open_input(&job, path, &columns)) {
        qest_stop_catch();
        status = send_all(&job, (uint32_t)settings.channel);
    } else {
        status = QEST_EXIT_FAILED;
    }
    qest_producer_close(job.producer);
    if (job.reader)
        qest_reader_close(job.reader);
    return status;
}
