#include "client/cmd/feed.h"

#include "client/cmd/tally.h"
#include "client/table/progress.h"

#include <inttypes.h>
#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

enum { BATCH = 256, BATCHES_PER_PAUSE = 16, MOST_DATA = QEST_MAX_CHANNELS + QEST_MAX_INPUTS };

const qest_flag qest_feed_flags[] = {
    {"channel", 0, QEST_FLAG_COUNT, offsetof(qest_feed_settings, channel), "N",
     "the values start at channel N; the others are missing", 1, QEST_MAX_CHANNELS},
    {0},
};

typedef struct {
    const char *name;
    qest_stream *stream;
    int64_t interval;  /* nanoseconds between rows of a file without times; 0 leaves them without */
    int64_t next_time; /* QEST_NO_TIME once the clock has run out */
} file_stream;

typedef struct {
    const char *command;
    const qest_feed_settings *settings;
    qest_models *models;
    const qest_sink *sink;
    qest_reader *reader;
    qest_reader_shape shape;
    qest_engine *engine;
    qest_rows rows;
    qest_progress progress;
    qest_tally tally;
    bool begun, warned_of_times;

    void *by_name;         /* a tsearch tree that owns the streams */
    file_stream **streams; /* by tag */
    size_t stream_count, stream_capacity;

    uint64_t total, skipped, batches;
    size_t count; /* readings in the batch */
    qest_reading readings[BATCH];
    uint64_t lines[BATCH];
    double data[BATCH][MOST_DATA];
} file_feed;

static bool deliver(file_feed *feed, qest_error *error)
{
    for (const qest_row *row = NULL; (row = qest_rows_next(&feed->rows, row));)
        feed->sink->row(feed->sink->context, feed->streams[row->tag]->name, feed->streams[row->tag]->stream,
                        row);
    feed->rows.used = 0;
    return !feed->rows.failed || qest_fail(error, "out of memory");
}

static bool pause_sink(file_feed *feed, qest_error *error)
{
    return !feed->begun || !feed->sink->pause || feed->sink->pause(feed->sink->context, error);
}

/* `line` is 0 if the cause already names its place. */
static void complain(file_feed *feed, bool skipped, const char *reason, uint64_t line, const char *cause)
{
    feed->skipped += skipped;
    if (!qest_tally_add(&feed->tally, skipped ? "skipped rows" : "warnings", reason))
        return;
    qest_progress_clear(&feed->progress);
    if (line)
        fprintf(stderr, "%s:%" PRIu64 ": ", feed->shape.path, line);
    fprintf(stderr, "%s%s\n", skipped ? "" : "warning: ", cause);
}

static void report_outcome(file_feed *feed, qest_outcome outcome, uint64_t line)
{
    if (outcome.verdict != QEST_ACCEPTED)
        complain(feed, true, qest_verdict_word(outcome.verdict), line, qest_verdict_text(outcome.verdict));
    for (unsigned note = 1; note <= outcome.notes; note <<= 1)
        if (outcome.notes & note)
            complain(feed, false, qest_note_word(note), line, qest_note_text(note));
}

static bool run_batch(file_feed *feed, qest_error *error)
{
    if (feed->count == 0)
        return true;
    qest_outcome outcomes[BATCH];
    /* One stream at a time, or the engine would take their rows out of the file's order. */
    for (size_t from = 0, to = 0; from < feed->count; from = to) {
        while (to < feed->count && feed->readings[to].stream == feed->readings[from].stream)
            to++;
        qest_engine_feed(feed->engine, to - from, feed->readings + from, outcomes + from, &feed->rows);
    }
    for (size_t i = 0; i < feed->count; i++)
        report_outcome(feed, outcomes[i], feed->lines[i]);
    feed->total += feed->count;
    feed->count = 0;
    qest_progress_update(&feed->progress, qest_reader_progress(feed->reader), feed->total);
    return deliver(feed, error) && (++feed->batches % BATCHES_PER_PAUSE || pause_sink(feed, error));
}

/* The batch runs first, to keep messages in order. */
static bool skip_row(file_feed *feed, const char *reason, uint64_t line, const char *cause, qest_error *error)
{
    if (!run_batch(feed, error))
        return false;
    complain(feed, true, reason, line, cause);
    return true;
}

static bool check_shape(const file_feed *feed, const qest_model *model, qest_error *error)
{
    size_t values = feed->shape.values, inputs = feed->shape.inputs, first = feed->settings->channel;
    if (first ? first - 1 + values > model->channels : values != model->channels)
        return qest_fail(
            error,
            "model '%s' has %zu channel%s, but the file has %zu value%s a row; check --value and --channel",
            model->name, model->channels, model->channels == 1 ? "" : "s", values, values == 1 ? "" : "s");
    if (model->inputs && inputs != model->inputs)
        return qest_fail(error,
                         "model '%s' has %zu input%s, but the file has %zu; name the columns with --input",
                         model->name, model->inputs, model->inputs == 1 ? "" : "s", inputs);
    return true;
}

/* Tells the sink the sizes of `only`, or of all the models that this file's streams could take. */
static bool begin(file_feed *feed, const qest_model *only, qest_error *error)
{
    const qest_config *config = feed->models->config;
    size_t states = 0, channels = 0;
    for (size_t i = 0; i < config->model_count; i++) {
        const qest_model *model = config->models[i];
        if ((only ? model != only : !qest_models_may_choose(feed->models, model)) ||
            !check_shape(feed, model, error))
            continue;
        states = model->states > states ? model->states : states;
        channels = model->channels > channels ? model->channels : channels;
    }
    feed->begun = states > 0 && feed->sink->begin(feed->sink->context, states, channels, error);
    return feed->begun;
}

static int64_t interval_for(file_feed *feed, const qest_model *model)
{
    if (feed->shape.has_time || !qest_model_is_timed(model) || model->kind == QEST_AUTO)
        return 0;
    double seconds = model->period > 0 ? model->period : 1;
    if (!feed->warned_of_times)
        fprintf(
            stderr,
            "%s: warning: %s has no times, so its rows are taken as %g s apart; use --interval or --time\n",
            feed->command, feed->shape.path, seconds);
    feed->warned_of_times = true;
    return llround(fmin(seconds, 1e9) * 1e9);
}

static int compare_names(const void *first, const void *second)
{
    return strcmp(((const file_stream *)first)->name, ((const file_stream *)second)->name);
}

static void free_stream(void *pointer)
{
    file_stream *entry = pointer;
    if (entry->stream)
        qest_stream_free(entry->stream);
    free(entry);
}

/* Returns NULL if memory is short. */
static file_stream *add_stream(file_feed *feed, const char *name, const qest_model *model)
{
    if (feed->stream_count == feed->stream_capacity) {
        size_t capacity = 2 * feed->stream_capacity + 16;
        file_stream **streams = reallocarray(feed->streams, capacity, sizeof(file_stream *));
        if (!streams)
            return NULL;
        feed->streams = streams;
        feed->stream_capacity = capacity;
    }
    size_t name_size = strlen(name) + 1;
    file_stream *entry = malloc(sizeof *entry + name_size);
    if (!entry)
        return NULL;
    *entry = (file_stream){.name = memcpy(entry + 1, name, name_size), .interval = interval_for(feed, model)};
    entry->stream = (feed->models->whole ? qest_stream_new_whole
                                         : qest_stream_new)(model, name, (uint32_t)feed->stream_count);
    if (!entry->stream || !tsearch(entry, &feed->by_name, compare_names)) {
        free_stream(entry);
        return NULL;
    }
    const qest_detail_settings *detail = &feed->settings->detail;
    qest_stream_set_detail(entry->stream, (detail->quantile_count ? QEST_DETAIL_QUANTILES : 0) |
                                              (detail->components ? QEST_DETAIL_COMPONENTS : 0));
    feed->streams[feed->stream_count++] = entry;
    return entry;
}

static int64_t next_time(file_stream *entry)
{
    int64_t time = entry->interval ? entry->next_time : QEST_NO_TIME;
    if (time != QEST_NO_TIME && __builtin_add_overflow(time, entry->interval, &entry->next_time))
        entry->next_time = QEST_NO_TIME;
    return time;
}

static bool add_reading(file_feed *feed, file_stream *entry, const qest_record *record, qest_error *error)
{
    const qest_model *model = qest_stream_model(entry->stream);
    double *data = feed->data[feed->count];
    size_t values = feed->shape.values, first = feed->settings->channel ? feed->settings->channel - 1 : 0;
    for (size_t i = 0; i < model->channels; i++)
        data[i] = i >= first && i < first + values ? record->data[i - first] : NAN;
    memcpy(data + model->channels, record->data + values, model->inputs * sizeof *data);
    feed->lines[feed->count] = record->line;
    feed->readings[feed->count++] =
        (qest_reading){entry->stream, feed->shape.has_time ? record->time : next_time(entry), data};
    return feed->count < BATCH || run_batch(feed, error);
}

static bool take_record(file_feed *feed, const qest_record *record, qest_error *error)
{
    file_stream **found = tfind(&(file_stream){.name = record->stream}, &feed->by_name, compare_names);
    if (found)
        return add_reading(feed, *found, record, error);

    const qest_model *model = qest_models_choose(feed->models, record->stream, error);
    if (!model || !check_shape(feed, model, error)) {
        qest_error cause = *error;
        bool others_may_fit = feed->shape.has_streams;
        return others_may_fit && skip_row(feed, "no_model", record->line, cause.text, error);
    }
    if (!feed->begun && !begin(feed, model, error))
        return false;
    file_stream *entry = add_stream(feed, record->stream, model);
    return entry ? add_reading(feed, entry, record, error) : qest_fail(error, "out of memory");
}

/* After a failure to read, what came before it is still estimated. */
static bool read_all(file_feed *feed, bool *complete, qest_error *error)
{
    bool going = true;
    for (qest_read_result result = QEST_READ_RECORD; going && result != QEST_READ_END;) {
        qest_record record;
        qest_error cause;
        result = qest_reader_next(feed->reader, result == QEST_READ_WAITING, &record, &cause);
        if (result == QEST_READ_RECORD) {
            going = take_record(feed, &record, error);
        } else if (result == QEST_READ_WAITING) {
            going = run_batch(feed, error) && pause_sink(feed, error);
        } else if (result == QEST_READ_BAD_ROW) {
            going = skip_row(feed, "unreadable", 0, cause.text, error);
        } else if (result == QEST_READ_FAILED) {
            qest_progress_clear(&feed->progress);
            fprintf(stderr, "%s: %s\n", feed->command, cause.text);
            *complete = false;
            break;
        }
    }
    return going && run_batch(feed, error);
}

static bool finish_streams(file_feed *feed, bool *complete, qest_error *error)
{
    const int64_t *time = feed->settings->predict_at;
    for (size_t i = 0; i < feed->stream_count; i++) {
        const file_stream *entry = feed->streams[i];
        qest_stream_flush(feed->engine, entry->stream, &feed->rows);
        if (time && !qest_stream_predict(feed->engine, entry->stream, *time, &feed->rows, error)) {
            qest_progress_clear(&feed->progress);
            fprintf(stderr, "%s: cannot predict '%s': %s\n", feed->command, entry->name, error->text);
            *complete = false;
        }
        if (!deliver(feed, error))
            return false;
    }
    return true;
}

static bool open_file(file_feed *feed, const char *path, qest_error *error)
{
    const qest_feed_settings *settings = feed->settings;
    feed->reader = settings->opened ? settings->opened : qest_reader_open(path, &settings->reader, error);
    if (!feed->reader)
        return false;
    feed->shape = qest_reader_shape_of(feed->reader);
    feed->engine = qest_engine_new();
    if (!feed->engine)
        return qest_fail(error, "out of memory");
    qest_engine_set_quantiles(feed->engine, settings->detail.quantile_count, settings->detail.quantiles);
    /* A file of one stream begins at its first row, which brings the name, and so the model. */
    return !feed->shape.has_streams || begin(feed, NULL, error);
}

int qest_feed_file(const char *command, const char *path, const qest_feed_settings *settings,
                   qest_models *models, const qest_sink *sink)
{
    file_feed *feed = calloc(1, sizeof *feed);
    if (!feed) {
        fprintf(stderr, "%s: out of memory\n", command);
        return QEST_EXIT_FAILED;
    }
    feed->command = command;
    feed->settings = settings;
    feed->models = models;
    feed->sink = sink;
    feed->progress = qest_progress_start("readings");
    feed->progress.enabled &= !settings->quiet;

    qest_error error;
    bool complete = true;
    bool done = open_file(feed, path, &error) && read_all(feed, &complete, &error) &&
                (feed->begun || begin(feed, NULL, &error)) && finish_streams(feed, &complete, &error);
    qest_progress_clear(&feed->progress);
    qest_tally_report(&feed->tally, feed->shape.path);
    if (feed->skipped)
        fprintf(stderr, "%s: %" PRIu64 " of the rows could not be used\n", command, feed->skipped);
    complete &= feed->skipped == 0;
    if (!done)
        fprintf(stderr, "%s: %s\n", command, error.text);

    tdestroy(feed->by_name, free_stream);
    free(feed->streams);
    qest_rows_free(&feed->rows);
    if (feed->engine)
        qest_engine_free(feed->engine);
    if (!settings->opened)
        qest_reader_close(feed->reader);
    free(feed);
    return done && complete ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}
