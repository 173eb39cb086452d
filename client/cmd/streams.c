/* qest streams: a row per stream, sorted by name. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static const qest_usage usage = {
    "qest streams", "[PATTERN]",
    "Lists the daemon's streams, or those that match PATTERN, with their health.\n"
    "A stream of kind auto also has the step and the noise that it has learned.\n"
    "A narrow terminal gets the main columns; --format table gives them all.",
    0, 1};

/* When a column is printed in a narrow terminal. */
typedef enum { ALWAYS, NEVER, IF_COUNTED, IF_LEARNED } column_need;

static const struct {
    const char *name;
    column_need need;
} columns[] = {{"stream", ALWAYS},       {"model", ALWAYS},           {"index", ALWAYS},
               {"age", ALWAYS},          {"health", ALWAYS},          {"missing", IF_COUNTED},
               {"late", IF_COUNTED},     {"dropped", IF_COUNTED},     {"outliers", IF_COUNTED},
               {"off_grid", IF_COUNTED}, {"clock_jumps", IF_COUNTED}, {"restarts", IF_COUNTED},
               {"fit", NEVER},           {"estimator", NEVER},        {"time", NEVER},
               {"step", IF_LEARNED},     {"noise", IF_LEARNED}};
enum { COLUMNS = sizeof columns / sizeof *columns, FIRST_COUNT = 5, COUNTS = 7 };
enum { FULL_WIDTH = 170 }; /* characters that all the columns take, with names of 20 */

typedef struct {
    qest_stream_info info;
    double step, noise;
} listed_stream;

typedef struct {
    const qest_client *client;
    listed_stream **streams; /* each in one block with its strings */
    size_t count, capacity;
    bool failed;
    bool learned, counted[COUNTS]; /* whether any stream has something for these columns */
    bool shown[COLUMNS];
} stream_printer;

static uint64_t count_of(const qest_stream_info *info, size_t which)
{
    const uint64_t counts[COUNTS] = {info->missing,  info->late,        info->dropped, info->outliers,
                                     info->off_grid, info->clock_jumps, info->restarts};
    return counts[which];
}

static void keep(void *context, const qest_stream_info *info)
{
    stream_printer *list = context;
    if (list->count == list->capacity) {
        listed_stream **moved = reallocarray(list->streams, 2 * list->count + 64, sizeof(void *));
        if (!moved) {
            list->failed = true;
            return;
        }
        list->streams = moved;
        list->capacity = 2 * list->count + 64;
    }
    size_t text =
        strlen(info->name) + strlen(info->model) + strlen(info->estimator) + strlen(info->health) + 4;
    listed_stream *copy = malloc(sizeof *copy + text);
    if (!copy) {
        list->failed = true;
        return;
    }
    *copy =
        (listed_stream){*info, qest_client_listed_step(list->client), qest_client_listed_noise(list->client)};
    list->learned |= !isnan(copy->step) || !isnan(copy->noise);
    for (size_t i = 0; i < COUNTS; i++)
        list->counted[i] |= count_of(info, i) > 0;
    char *next = (char *)(copy + 1);
    const char **strings[] = {&copy->info.name, &copy->info.model, &copy->info.estimator, &copy->info.health};
    for (size_t i = 0; i < sizeof strings / sizeof *strings; i++) {
        const char *original = *strings[i];
        *strings[i] = next;
        next = stpcpy(next, original) + 1;
    }
    list->streams[list->count++] = copy;
}

static int by_name(const void *first, const void *second)
{
    return strcmp((*(listed_stream *const *)first)->info.name, (*(listed_stream *const *)second)->info.name);
}

static bool terminal_is_narrow(void)
{
    struct winsize window;
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0 && window.ws_col < FULL_WIDTH;
}

/* Chooses the columns. Programs get them all. Returns NULL if memory is short. */
static qest_writer *start_table(stream_printer *list, qest_format format)
{
    bool for_people = qest_format_resolve(format) == QEST_FORMAT_TABLE;
    bool narrow = format == QEST_FORMAT_AUTO && terminal_is_narrow();
    const char *names[COLUMNS];
    size_t count = 0;
    for (size_t i = 0; i < COLUMNS; i++) {
        column_need need = columns[i].need;
        if (need == IF_LEARNED)
            list->shown[i] = !for_people || list->learned;
        else
            list->shown[i] =
                !narrow || need == ALWAYS || (need == IF_COUNTED && list->counted[i - FIRST_COUNT]);
        if (list->shown[i])
            names[count++] = columns[i].name;
    }
    return qest_writer_new(format, count, names);
}

static void print_stream(qest_writer *writer, const listed_stream *stream, const bool shown[COLUMNS])
{
    const qest_stream_info *info = &stream->info;
    qest_writer_text(writer, info->name);
    qest_writer_text(writer, info->model);
    qest_writer_count(writer, info->index);
    qest_writer_number(writer, round(info->age * 1000) / 1000);
    qest_writer_text(writer, info->health);
    const bool *next = shown + FIRST_COUNT;
    for (size_t i = 0; i < COUNTS; i++)
        if (*next++)
            qest_writer_count(writer, count_of(info, i));
    if (*next++)
        qest_writer_number(writer, info->fit);
    if (*next++)
        qest_writer_text(writer, info->estimator);
    if (*next++)
        qest_writer_time(writer, info->time);
    if (*next++)
        qest_writer_number(writer, stream->step);
    if (*next)
        qest_writer_number(writer, stream->noise);
    qest_writer_end_row(writer);
}

int qest_cmd_streams(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {{qest_remote_flags, &options}, {qest_format_flags, &format}, {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;

    qest_writer *writer = NULL;
    qest_problem problem;
    qest_client *client = qest_client_open(&options, &problem);
    stream_printer list = {.client = client};
    if (client && qest_client_list(client, operands.count ? operands.items[0] : "*", keep, &list, &problem)) {
        problem = qest_remote_no_memory;
        writer = list.failed ? NULL : start_table(&list, format);
    }
    qest_client_close(client);
    if (list.count > 0)
        qsort(list.streams, list.count, sizeof(void *), by_name);
    for (size_t i = 0; i < list.count; i++) {
        if (writer)
            print_stream(writer, list.streams[i], list.shown);
        free(list.streams[i]);
    }
    free(list.streams);
    return qest_remote_finish(&usage, writer, writer ? NULL : &problem);
}
