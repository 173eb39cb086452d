/* qest streams: a row per stream, sorted by name. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const qest_usage usage = {
    "qest streams", "[PATTERN]",
    "Lists the daemon's streams, or those that match PATTERN, with their health.\n"
    "A stream of kind auto also has the step and the noise that it has learned.",
    0, 1};

static const char *const columns[] = {
    "stream",   "model",       "index",    "age", "health",    "missing", "late", "dropped", "outliers",
    "off_grid", "clock_jumps", "restarts", "fit", "estimator", "time",    "step", "noise"};
enum { COLUMNS = sizeof columns / sizeof *columns, LEARNED_COLUMNS = 2 };

typedef struct {
    qest_stream_info info;
    double step, noise;
} listed_stream;

typedef struct {
    const qest_client *client;
    listed_stream **streams; /* each in one block with its strings */
    size_t count, capacity;
    bool failed;
    bool learned; /* whether to print the last columns */
} stream_printer;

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

static void print_stream(qest_writer *writer, const listed_stream *stream, bool learned)
{
    const qest_stream_info *info = &stream->info;
    qest_writer_text(writer, info->name);
    qest_writer_text(writer, info->model);
    qest_writer_count(writer, info->index);
    qest_writer_number(writer, round(info->age * 1000) / 1000);
    qest_writer_text(writer, info->health);
    const uint64_t counts[] = {info->missing,  info->late,        info->dropped, info->outliers,
                               info->off_grid, info->clock_jumps, info->restarts};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        qest_writer_count(writer, counts[i]);
    qest_writer_number(writer, info->fit);
    qest_writer_text(writer, info->estimator);
    qest_writer_time(writer, info->time);
    if (learned) {
        qest_writer_number(writer, stream->step);
        qest_writer_number(writer, stream->noise);
    }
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
    /* A table for people is wide enough without columns that no stream fills. */
    stream_printer list = {.client = client, .learned = qest_format_resolve(format) != QEST_FORMAT_TABLE};
    if (client && qest_client_list(client, operands.count ? operands.items[0] : "*", keep, &list, &problem)) {
        problem = qest_remote_no_memory;
        writer = list.failed
                     ? NULL
                     : qest_writer_new(format, list.learned ? COLUMNS : COLUMNS - LEARNED_COLUMNS, columns);
    }
    qest_client_close(client);
    if (list.count > 0)
        qsort(list.streams, list.count, sizeof(void *), by_name);
    for (size_t i = 0; i < list.count; i++) {
        if (writer)
            print_stream(writer, list.streams[i], list.learned);
        free(list.streams[i]);
    }
    free(list.streams);
    return qest_remote_finish(&usage, writer, writer ? NULL : &problem);
}
