/* qest history: a stream's stored estimates. */
#include "client/cmd/commands.h"
#include "client/cmd/holdback.h"
#include "client/cmd/remote.h"
#include "client/table/reader.h"

#include <inttypes.h>

typedef struct {
    int kind; /* qest_estimate_kind, or -1 for both */
    qest_range range;
    const char *since, *until;
    uint64_t count;
    bool superseded;
} history_settings;

#define FIELD(name) offsetof(history_settings, name)

static const qest_flag history_flags[] = {
    {"kind", 0, QEST_FLAG_CHOICE, FIELD(kind), "filtered|smoothed", "one kind of estimate (default: both)", 0,
     0},
    {"from", 0, QEST_FLAG_COUNT, FIELD(range.from_index), "INDEX", "the first reading, counting from 1", 0,
     0},
    {"to", 0, QEST_FLAG_COUNT, FIELD(range.to_index), "INDEX", "the last reading", 1, 0},
    {"since", 0, QEST_FLAG_TEXT, FIELD(since), "TIME", "only readings at or after this time", 0, 0},
    {"until", 0, QEST_FLAG_TEXT, FIELD(until), "TIME", "only readings at or before this time", 0, 0},
    {"count", 'n', QEST_FLAG_COUNT, FIELD(count), "N", "print the first N rows", 0, 0},
    {"superseded", 0, QEST_FLAG_SWITCH, FIELD(superseded), NULL,
     "keep the smoothed rows of a flush that later ones replaced", 0, 0},
    {0},
};

static const qest_usage usage = {"qest history", "STREAM",
                                 "Prints the estimates of STREAM that the daemon has stored, oldest first.",
                                 1, 1};

typedef struct {
    const char *stream;
    history_settings settings; /* `count` and `range` follow what is left to do */
    qest_estimate_columns columns;
    qest_writer *writer;
    qest_holdback held;
    qest_rows scratch;
    uint64_t oldest_index; /* of the oldest stored row, or 0 */
    int64_t oldest_time;
    bool told_of_width;
} history_printer;

static bool parse_range(history_settings *settings, qest_error *error)
{
    qest_range *range = &settings->range;
    qest_error cause;
    range->filtered = settings->kind == QEST_KIND_FILTERED;
    range->smoothed = settings->kind == QEST_KIND_SMOOTHED;
    if (settings->since && !qest_time_parse(settings->since, &range->from_time, &cause))
        return qest_fail(error, "--since: %s", cause.text);
    if (settings->until && !qest_time_parse(settings->until, &range->to_time, &cause))
        return qest_fail(error, "--until: %s", cause.text);
    if (range->from_index > range->to_index)
        return qest_fail(error, "--from is after --to");
    return range->from_time <= range->to_time || qest_fail(error, "--since is after --until");
}

static void widen(history_printer *list, size_t states, size_t channels)
{
    if (states > list->columns.states)
        list->columns.states = states;
    if (channels > list->columns.channels)
        list->columns.channels = channels;
}

static void note_model(void *context, const qest_stream_info *info)
{
    widen(context, info->states, info->channels);
}

static void note_oldest(void *context, const qest_estimate *estimate)
{
    history_printer *list = context;
    list->oldest_index = estimate->index;
    list->oldest_time = estimate->time;
    widen(list, estimate->states, estimate->channels); /* the model may have changed since */
}

static void note_first(void *context, const qest_estimate *estimate)
{
    widen(context, estimate->states, estimate->channels);
}

static void tell_expired(const history_printer *list, uint64_t index)
{
    fprintf(stderr, "%s: the estimates of '%s' before index %" PRIu64 " have expired\n", usage.name,
            list->stream, index);
}

/* Learns the columns, and where the history starts and ends. */
static bool survey(qest_client *client, history_printer *list, qest_page *page, qest_problem *problem)
{
    qest_range *range = &list->settings.range, first = qest_range_all();
    first.smoothed = range->smoothed;
    first.filtered = !range->smoothed; /* of one reading's two rows, this one expires first */
    first.limit = 1;
    if (!qest_client_history(client, list->stream, &first, note_oldest, list, page, problem) ||
        !qest_client_list(client, list->stream, note_model, list, problem))
        return false;
    first = *range;
    first.limit = 1;
    if (!qest_client_history(client, list->stream, &first, note_first, list, &(qest_page){0}, problem))
        return false;
    uint64_t oldest = list->oldest_index ? list->oldest_index : page->oldest_index;
    if (oldest > 1 && oldest > range->from_index && range->from_time < list->oldest_time)
        tell_expired(list, oldest);
    /* Stop at the index that was latest at first, or a busy stream would be followed for ever. */
    if (page->latest_index > 0 && page->latest_index < range->to_index)
        range->to_index = page->latest_index;
    return true;
}

static void print_row(void *context, const qest_row *row)
{
    history_printer *list = context;
    if (list->settings.count == 0)
        return;
    list->settings.count--;
    if (!list->told_of_width &&
        (row->states > list->columns.states || row->channels > list->columns.channels)) {
        fprintf(stderr,
                "%s: warning: from index %" PRIu64
                " the model was wider than this table; ask again with --from %" PRIu64 "\n",
                usage.name, row->index, row->index);
        list->told_of_width = true;
    }
    qest_writer_estimate(list->writer, list->stream, row);
}

static void take_estimate(void *context, const qest_estimate *estimate)
{
    history_printer *list = context;
    list->scratch.used = 0;
    const qest_row *row = qest_remote_row(&list->scratch, estimate);
    if (row && list->settings.superseded)
        print_row(list, row);
    else if (row && !qest_holdback_add(&list->held, row))
        list->scratch.failed = true;
}

/* The writer reports its own failure when it is closed. */
static bool print_pages(qest_client *client, history_printer *list, qest_page page, qest_problem *problem)
{
    qest_range *range = &list->settings.range;
    qest_error error;
    do {
        qest_page before = page;
        uint64_t seen = range->after.index + range->after.lag;
        if (!qest_client_history(client, list->stream, range, take_estimate, list, &page, problem))
            return false;
        if (list->scratch.failed) {
            *problem = qest_remote_no_memory;
            return false;
        }
        if (page.created != before.created) {
            *problem =
                (qest_problem){QEST_PROBLEM_NOT_FOUND, "the stream was deleted while it was being read"};
            return false;
        }
        if (seen > 0 && page.oldest_index > before.oldest_index && page.oldest_index > range->from_index &&
            page.oldest_index > seen + 1)
            tell_expired(list, page.oldest_index);
    } while (page.more && list->settings.count > 0 && qest_writer_flush(list->writer, &error));
    return true;
}

int qest_cmd_history(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    history_printer list = {.settings = {.kind = -1, .range = qest_range_all(), .count = UINT64_MAX},
                            .held = {.pass = print_row, .context = &list},
                            .oldest_time = INT64_MAX};
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {
        {qest_remote_flags, &options}, {history_flags, &list.settings}, {qest_format_flags, &format}, {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    qest_error error;
    if (!parse_range(&list.settings, &error))
        return qest_usage_error(&usage, "%s", error.text);

    list.stream = operands.items[0];
    qest_problem problem;
    qest_page page = {0};
    qest_client *client = qest_client_open(&options, &problem);
    if (client && survey(client, &list, &page, &problem)) {
        problem = qest_remote_no_memory;
        list.writer = qest_writer_new_estimates(format, &list.columns);
    }
    bool done = list.writer && print_pages(client, &list, page, &problem);
    qest_client_close(client);
    qest_holdback_drain(&list.held);
    qest_rows_free(&list.scratch);
    return qest_remote_finish(&usage, list.writer, done ? NULL : &problem);
}
