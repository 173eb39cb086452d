/* Opens a file: samples its first lines, and settles its layout and its columns' roles. */
#include "client/table/reader_state.h"

#include <math.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

enum {
    USUAL_SAMPLE = 200, /* lines, from the first that may be data */
    MAX_SAMPLE = 10000,
    MAX_SAMPLE_BYTES = 8 << 20,
    KEY_PATIENCE = 60000, /* milliseconds: sensors that share a pipe of JSON take turns to speak */
};

typedef struct {
    qest_lines *cursor;
    size_t count, bytes;
    bool complete; /* it can grow no more */
    qest_table_line lines[MAX_SAMPLE];
} sampler;

/* Adds a line if one comes in time. A failure past the first line is left for the reading to meet. */
static qest_read_result sample_line(sampler *sample, int64_t deadline, qest_error *error)
{
    if (sample->complete)
        return QEST_READ_END;
    qest_table_line line;
    qest_read_result result = qest_lines_next(sample->cursor, deadline, &line, error);
    if (result == QEST_READ_RECORD) {
        char *copy = malloc(line.size + 1);
        if (!copy) {
            qest_error_set(error, NULL, "out of memory");
            sample->complete = true;
            return QEST_READ_FAILED;
        }
        line.text = memcpy(copy, line.text, line.size + 1);
        sample->lines[sample->count++] = line;
        sample->bytes += line.size;
    }
    sample->complete = result == QEST_READ_END || result == QEST_READ_FAILED || sample->count == MAX_SAMPLE ||
                       sample->bytes > MAX_SAMPLE_BYTES;
    return result;
}

static void sample_arrived(sampler *sample, size_t count)
{
    qest_error ignored;
    while (count-- && sample_line(sample, QEST_WAIT_NEVER, &ignored) == QEST_READ_RECORD)
        continue;
}

static bool settle(qest_reader *reader, const qest_first_lines *sample, char delimiter, qest_error *error)
{
    qest_layout *layout = &reader->layout;
    qest_layout_clear(layout);
    if (!delimiter && qest_jsonl_recognise(sample)) {
        if (!qest_jsonl_layout(layout, sample))
            return qest_fail(error, "JSON needs one whole object on each line; `jq -c .` or, for a list, `jq "
                                    "-c '.[]'` writes that");
    } else {
        if (!delimiter)
            delimiter = qest_delimiter_find(sample);
        if (!qest_layout_find(layout, sample, delimiter))
            return qest_fail(error, "out of memory");
    }
    if (!layout->count)
        return qest_fail(error, "the input is empty");
    return qest_roles_choose(&reader->roles, layout, sample->settings, error);
}

static bool study(qest_reader *reader, sampler *taken, const qest_reader_settings *settings,
                  qest_error *error)
{
    char delimiter = 0;
    if (settings->delimiter && !qest_delimiter_parse(settings->delimiter, &delimiter, error))
        return false;
    for (size_t rows = 0;;) {
        qest_read_result result = sample_line(taken, QEST_WAIT_FOREVER, error);
        if (result == QEST_READ_FAILED)
            return false;
        if (result != QEST_READ_RECORD)
            break;
        const qest_table_line *line = &taken->lines[taken->count - 1];
        if (qest_line_may_be_data(line, rows == 0, &reader->cells) && (rows || !settings->header))
            break;
        rows += line->size && !qest_line_is_comment(line);
    }
    sample_arrived(taken, USUAL_SAMPLE);

    /* What passed for data may have been a title, and a key may first appear on a later line. */
    for (int64_t deadline = 0;;) {
        qest_first_lines sample = {taken->lines, taken->count, settings, &reader->cells};
        qest_error cause, ignored;
        if (settle(reader, &sample, delimiter, &cause))
            return true;
        if (!deadline)
            deadline = qest_source_deadline(reader->layout.json ? KEY_PATIENCE : QEST_PATIENCE);
        if ((!reader->layout.json && taken->count > USUAL_SAMPLE) ||
            sample_line(taken, deadline, &ignored) != QEST_READ_RECORD)
            return qest_fail(error, "%s: %s", reader->source.path, cause.text);
        sample_arrived(taken, taken->count + USUAL_SAMPLE);
    }
}

static bool find_columns(qest_reader *reader, const qest_reader_settings *settings, qest_error *error)
{
    sampler *sample = calloc(1, sizeof *sample);
    if (!sample)
        return qest_fail(error, "out of memory");
    sample->cursor = qest_lines_fork(reader->lines, error);
    bool found = sample->cursor && study(reader, sample, settings, error);
    for (size_t i = 0; i < sample->count; i++)
        free((char *)sample->lines[i].text);
    qest_lines_close(sample->cursor);
    free(sample);
    return found;
}

static bool name_stream(qest_reader *reader, const char *path, const char *given, qest_error *error)
{
    const char *slash = strrchr(path, '/');
    const char *name = given ? given : slash ? slash + 1 : path, *dot = strrchr(name, '.');
    size_t size = !given && dot && dot != name ? (size_t)(dot - name) : strlen(name);
    const char *fault = qest_name_fault(name, size);
    if (fault && given)
        return qest_fail(error, "the name given with --stream %s", fault);
    if (fault)
        return qest_fail(error, "%s: as a stream's name, the file's name %s; give --stream", path, fault);
    memcpy(reader->stream, name, size);
    return true;
}

static bool take_settings(qest_reader *reader, const qest_reader_settings *settings, qest_error *error)
{
    if (settings->time.count > 2)
        return qest_fail(error, "--time may be given at most twice: for a date and a time of day");
    if (settings->time.count && settings->interval > 0)
        return qest_fail(error, "give --time or --interval, not both");
    if (settings->header && settings->no_header)
        return qest_fail(error, "give --header or --no-header, not both");
    reader->interval = llround(settings->interval * 1e9);
    reader->mark = "\0.,"[settings->decimal];
    reader->times.unit = settings->time_unit;
    reader->times.order = settings->date_order;
    return (!settings->zone || qest_zone_open(&reader->times.zone, settings->zone, error)) &&
           (!settings->stream || name_stream(reader, "", settings->stream, error));
}

static bool prepare(qest_reader *reader, const char *path, const qest_reader_settings *settings, FILE *copy,
                    qest_error *error)
{
    if (!take_settings(reader, settings, error) || !qest_source_open(&reader->source, path, error))
        return false;
    reader->source.copy = copy;
    reader->lines = qest_lines_open(&reader->source, settings->encoding, error);
    if (!reader->lines || !find_columns(reader, settings, error))
        return false;
    reader->source.copy = NULL;

    const qest_roles *roles = &reader->roles;
    const qest_column_list *lists[] = {&roles->time, &roles->stream, &roles->values, &roles->inputs};
    for (size_t i = 0; i < 4; i++)
        for (size_t j = 0; j < lists[i]->count; j++)
            if (lists[i]->items[j] >= reader->needed)
                reader->needed = lists[i]->items[j] + 1;
    for (size_t i = 0; i < roles->time.count; i++) {
        const qest_column *column = &reader->layout.columns[roles->time.items[i]];
        qest_times_read_heading(&reader->times, column->name, settings->zone != NULL);
        if (column->unit)
            qest_times_read_heading(&reader->times, column->unit, settings->zone != NULL);
    }
    reader->times.one_stream = !roles->stream.count;
    if (reader->layout.json && !reader->mark)
        reader->mark = '.';
    return settings->stream || roles->stream.count || name_stream(reader, reader->source.path, NULL, error);
}

qest_reader *qest_reader_open(const char *path, const qest_reader_settings *settings, qest_error *error)
{
    return qest_reader_open_copying(path, settings, NULL, error);
}

qest_reader *qest_reader_open_copying(const char *path, const qest_reader_settings *settings, FILE *copy,
                                      qest_error *error)
{
    qest_reader *reader = calloc(1, sizeof *reader);
    if (!reader) {
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    if (prepare(reader, path, settings, copy, error))
        return reader;
    qest_reader_close(reader);
    return NULL;
}

void qest_reader_close(qest_reader *reader)
{
    if (!reader)
        return;
    tdestroy(reader->clocks, free);
    free(reader->cells.store);
    free(reader->spare.store);
    qest_layout_clear(&reader->layout);
    qest_lines_close(reader->lines);
    qest_source_close(&reader->source);
    free(reader);
}
