/* Turns each line into a record. */
#include "client/table/reader_state.h"

#include "engine/stream/row.h"

#include <inttypes.h>
#include <math.h>
#include <search.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum { BRIEF_LOOK = 1000 }; /* lines */

qest_reader_shape qest_reader_shape_of(const qest_reader *reader)
{
    const qest_roles *roles = &reader->roles;
    return (qest_reader_shape){reader->source.path, roles->values.count, roles->inputs.count,
                               roles->time.count || reader->interval, roles->stream.count > 0};
}

int qest_reader_descriptor(const qest_reader *reader)
{
    return reader->source.descriptor;
}

double qest_reader_progress(const qest_reader *reader)
{
    if (!reader->source.seekable)
        return -1;
    return fmin(1, (double)qest_lines_position(reader->lines) / (double)reader->source.size);
}

__attribute__((format(printf, 4, 5))) static qest_read_result
report(const qest_reader *reader, qest_read_result result, qest_error *error, const char *format, ...)
{
    char cause[sizeof error->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    qest_error_set(error, NULL, "%s:%" PRIu64 ": %s", reader->source.path, reader->line.number, cause);
    return result;
}

static qest_read_result refuse_cell(const qest_reader *reader, size_t column, qest_table_cell cell,
                                    const char *fault, qest_error *error)
{
    qest_table_cell name = qest_cell_of(reader->layout.columns[column].name);
    if (!name.size)
        return report(reader, QEST_READ_BAD_ROW, error, "'%.*s' in column %zu %s", QEST_SHOW_CELL(cell),
                      column + 1, fault);
    return report(reader, QEST_READ_BAD_ROW, error, "'%.*s' in column '%.*s' %s", QEST_SHOW_CELL(cell),
                  QEST_SHOW_CELL(name), fault);
}

static bool split(qest_reader *reader, const qest_table_line *line, qest_cells *cells, qest_error *error)
{
    if (reader->layout.json)
        return qest_jsonl_split(cells, line, &reader->layout, false, error);
    const char *fault = qest_cells_split(cells, line, reader->layout.delimiter);
    return !fault || qest_fail(error, "%s", fault);
}

static qest_table_cell cell_at(const qest_cells *cells, size_t column)
{
    return column < cells->count && cells->items[column].text ? cells->items[column]
                                                              : (qest_table_cell){"", 0};
}

static qest_table_cell time_cell(const qest_reader *reader, const qest_cells *cells,
                                 char joined[QEST_MAX_DATE])
{
    const qest_column_list *time = &reader->roles.time;
    qest_table_cell date = cell_at(cells, time->items[0]);
    if (time->count == 1)
        return date;
    /* The question mark keeps half a time from passing for a whole one. */
    qest_table_cell clock = cell_at(cells, time->items[1]);
    snprintf(joined, QEST_MAX_DATE, "%.*s %.*s%s", (int)date.size, date.text, (int)clock.size, clock.text,
             clock.size ? "" : "?");
    return date.size ? qest_cell_of(joined) : date;
}

/* Looks at one row for what settles the order of dates or the decimal mark, and says whether it did. */
typedef bool settler(qest_reader *reader, const qest_cells *cells);

static bool settle_order(qest_reader *reader, const qest_cells *cells)
{
    char joined[QEST_MAX_DATE];
    qest_date date;
    qest_date_read(time_cell(reader, cells, joined), &reader->times.order, &date);
    return reader->times.order != QEST_ORDER_AUTO;
}

static bool settle_mark(qest_reader *reader, const qest_cells *cells)
{
    const qest_column_list *lists[] = {&reader->roles.values, &reader->roles.inputs, &reader->roles.time};
    char plain[QEST_MAX_NUMBER];
    for (size_t i = 0; i < 3; i++)
        for (size_t j = 0; j < lists[i]->count; j++)
            qest_number_normalise(cell_at(cells, lists[i]->items[j]), &reader->mark, plain);
    return reader->mark != 0;
}

static bool settle_mark_anywhere(qest_reader *reader, const qest_cells *cells)
{
    char plain[QEST_MAX_NUMBER];
    for (size_t i = 0; i < cells->count; i++)
        qest_number_normalise(cell_at(cells, i), &reader->mark, plain);
    return reader->mark != 0;
}

/* Tries this row and those after it, which are still there to be read afterwards. */
static bool look_ahead(qest_reader *reader, settler *settle, int64_t deadline, uint64_t limit)
{
    if (settle(reader, &reader->cells))
        return true;
    qest_error ignored;
    qest_lines *ahead = qest_lines_fork(reader->lines, &ignored);
    qest_table_line line;
    bool settled = false;
    while (ahead && !settled && limit-- &&
           qest_lines_next(ahead, deadline, &line, &ignored) == QEST_READ_RECORD)
        settled = !qest_line_is_comment(&line) && split(reader, &line, &reader->spare, &ignored) &&
                  settle(reader, &reader->spare);
    qest_lines_close(ahead);
    return settled;
}

static qest_read_result find_mark(qest_reader *reader, qest_table_cell cell, qest_error *error)
{
    /* 1.234 is in doubt only among semicolons, which are the habit of countries with a decimal comma. */
    if (reader->layout.delimiter != ';' && !memchr(cell.text, ',', cell.size)) {
        if (!look_ahead(reader, settle_mark, QEST_WAIT_NEVER, BRIEF_LOOK))
            reader->mark = '.';
        return QEST_READ_RECORD;
    }
    if (look_ahead(reader, settle_mark, qest_source_deadline(QEST_PATIENCE), UINT64_MAX) ||
        look_ahead(reader, settle_mark_anywhere, QEST_WAIT_NEVER, BRIEF_LOOK))
        return QEST_READ_RECORD;
    return report(reader, QEST_READ_FAILED, error,
                  "'%.*s' may have decimals or thousands; give --decimal point or --decimal comma",
                  QEST_SHOW_CELL(cell));
}

static qest_read_result read_time(qest_reader *reader, int64_t *time, qest_error *error)
{
    char joined[QEST_MAX_DATE];
    qest_table_cell cell = time_cell(reader, &reader->cells, joined);
    qest_cell_verdict verdict = qest_times_read(&reader->times, cell, &reader->mark, time);
    if (verdict == QEST_CELL_AMBIGUOUS) {
        if (qest_cell_content(cell) == QEST_HOLDS_NUMBER) {
            char plain[QEST_MAX_NUMBER];
            if (qest_number_normalise(cell, &reader->mark, plain) == QEST_CELL_AMBIGUOUS &&
                find_mark(reader, cell, error) == QEST_READ_FAILED)
                return QEST_READ_FAILED;
        } else if (!look_ahead(reader, settle_order, qest_source_deadline(QEST_PATIENCE), UINT64_MAX)) {
            return report(
                reader, QEST_READ_FAILED, error,
                "the date '%.*s' can be read in more than one order; give --date-order dmy, mdy or ymd",
                QEST_SHOW_CELL(cell));
        }
        verdict = qest_times_read(&reader->times, cell, &reader->mark, time);
    }
    if (verdict == QEST_CELL_GOOD)
        return QEST_READ_RECORD;
    if (verdict == QEST_CELL_AMBIGUOUS)
        return report(
            reader, QEST_READ_FAILED, error,
            "the date '%.*s' may be a spreadsheet's count of days; give --time-unit excel or --time-unit s",
            QEST_SHOW_CELL(cell));
    return refuse_cell(reader, reader->roles.time.items[0], cell, reader->times.fault, error);
}

static qest_read_result read_number(qest_reader *reader, size_t column, bool required, double *value,
                                    qest_error *error)
{
    qest_table_cell cell = cell_at(&reader->cells, column);
    qest_cell_verdict verdict = qest_number_read(cell, &reader->mark, value);
    if (verdict == QEST_CELL_AMBIGUOUS) {
        if (find_mark(reader, cell, error) == QEST_READ_FAILED)
            return QEST_READ_FAILED;
        verdict = qest_number_read(cell, &reader->mark, value);
    }
    if (verdict == QEST_CELL_GOOD || (verdict == QEST_CELL_MISSING && !required))
        return QEST_READ_RECORD;
    char any_mark = 0;
    const char *fault = "is not a number";
    if (verdict == QEST_CELL_MISSING)
        fault = "is not a number, and an input cannot be missing";
    else if (qest_number_read(cell, &any_mark, value) == QEST_CELL_GOOD)
        fault = reader->mark == '.' ? "is not a number with a decimal point; check --decimal"
                                    : "is not a number with a decimal comma; check --decimal";
    return refuse_cell(reader, column, cell, fault, error);
}

static qest_read_result read_stream(qest_reader *reader, qest_error *error)
{
    size_t column = reader->roles.stream.items[0];
    qest_table_cell cell = cell_at(&reader->cells, column);
    for (size_t i = 0; reader->line.doubtful && i < cell.size; i++)
        if (cell.text[i] & 0x80)
            return report(
                reader, QEST_READ_FAILED, error,
                "the stream '%.*s' is not in UTF-8, and seems not to be in Windows-1252; give --encoding",
                QEST_SHOW_CELL(cell));
    const char *fault = qest_name_fault(cell.text, cell.size);
    if (fault)
        return report(reader, QEST_READ_BAD_ROW, error, "the stream's name '%.*s' %s", QEST_SHOW_CELL(cell),
                      fault);
    memcpy(reader->stream, cell.text, cell.size);
    reader->stream[cell.size] = '\0';
    return QEST_READ_RECORD;
}

/* The name comes first, so that a clock and a bare name compare alike. */
typedef struct {
    char stream[QEST_MAX_NAME + 1];
    int64_t next;
} stream_clock;

static int compare_names(const void *left, const void *right)
{
    return strcmp(left, right);
}

static qest_read_result tick(qest_reader *reader, int64_t *time, qest_error *error)
{
    stream_clock **found = tfind(reader->stream, &reader->clocks, compare_names);
    if (!found) {
        stream_clock *clock = calloc(1, sizeof *clock);
        if (clock) {
            memcpy(clock->stream, reader->stream, sizeof clock->stream);
            found = tsearch(clock, &reader->clocks, compare_names);
        }
        if (!found) {
            free(clock);
            return report(reader, QEST_READ_FAILED, error, "out of memory");
        }
    }
    *time = (*found)->next;
    if (__builtin_add_overflow(*time, reader->interval, &(*found)->next))
        return report(reader, QEST_READ_FAILED, error,
                      "at this --interval the rows span more than 292 years");
    return QEST_READ_RECORD;
}

/* A row of the wrong width has lost or gained a cell somewhere, so its columns may have shifted. */
static qest_read_result check_width(const qest_reader *reader, qest_error *error)
{
    const qest_layout *layout = &reader->layout;
    size_t count = reader->cells.count;
    while (count > layout->count && !reader->cells.items[count - 1].size)
        count--;
    bool cut_off = reader->line.unended && count == reader->needed;
    if (count == layout->count ||
        (count < layout->count && count >= reader->needed && layout->delimiter != ' ' && !cut_off))
        return QEST_READ_RECORD;
    return report(
        reader, QEST_READ_BAD_ROW, error, "the row has %zu cell%s, but the %s has %zu%s", count,
        count == 1 ? "" : "s", layout->named ? "header" : "first row", layout->count,
        count > layout->count && layout->delimiter == ',' ? "; a cell with a comma in it needs quotes" : "");
}

static qest_read_result read_row(qest_reader *reader, qest_record *record, qest_error *error)
{
    const qest_roles *roles = &reader->roles;
    qest_read_result result = check_width(reader, error);
    if (result == QEST_READ_RECORD && roles->stream.count)
        result = read_stream(reader, error);
    if (result == QEST_READ_RECORD && roles->time.count)
        result = read_time(reader, &record->time, error);
    /* A bad row still took its turn, if it is known whose turn that was. */
    if (reader->interval && (result == QEST_READ_RECORD || !roles->stream.count) &&
        tick(reader, &record->time, error) == QEST_READ_FAILED)
        return QEST_READ_FAILED;
    double *data = reader->data;
    for (size_t i = 0; i < roles->values.count && result == QEST_READ_RECORD; i++)
        result = read_number(reader, roles->values.items[i], false, data++, error);
    for (size_t i = 0; i < roles->inputs.count && result == QEST_READ_RECORD; i++)
        result = read_number(reader, roles->inputs.items[i], true, data++, error);
    return result;
}

/* Files joined end to end repeat their header. */
static bool repeats_header(const qest_reader *reader)
{
    const qest_layout *layout = &reader->layout;
    if (!layout->named || layout->json)
        return false;
    for (size_t i = 0; i < reader->needed; i++) {
        qest_table_cell cell = cell_at(&reader->cells, i);
        const char *name = layout->columns[i].name;
        if ((cell.size && *cell.text != *name) || cell.size != strlen(name) ||
            memcmp(cell.text, name, cell.size) != 0)
            return false;
    }
    return true;
}

static bool is_blank(const qest_reader *reader)
{
    const qest_cells *cells = &reader->cells;
    if (reader->layout.json) {
        for (size_t i = 0; i < reader->roles.values.count; i++)
            if (cells->items[reader->roles.values.items[i]].text)
                return false;
        return true;
    }
    /* Stray commas trail in files that a spreadsheet has opened with the wrong delimiter. */
    for (size_t i = 0; i < cells->count; i++)
        for (size_t j = 0; j < cells->items[i].size; j++)
            if (cells->items[i].text[j] != ',')
                return false;
    return true;
}

/* Where only its place in the file says when a reading was taken, an empty row keeps that place. */
static bool blank_is_reading(const qest_reader *reader)
{
    const qest_roles *roles = &reader->roles;
    return !reader->layout.json && !roles->time.count && !roles->stream.count && !roles->inputs.count &&
           (reader->layout.count == 1 || reader->cells.count > 1);
}

/* Moves on to the next line that should hold a reading, and splits it. */
static qest_read_result advance(qest_reader *reader, bool wait, qest_error *error)
{
    for (qest_table_line *line = &reader->line;;) {
        qest_read_result result =
            qest_lines_next(reader->lines, wait ? QEST_WAIT_FOREVER : QEST_WAIT_NEVER, line, error);
        if (result != QEST_READ_RECORD)
            return result;
        if (line->number < reader->layout.first_line || qest_line_is_comment(line) ||
            (reader->layout.json && !qest_cell_trim(line->text, line->size).size))
            continue;
        if (!split(reader, line, &reader->cells, error))
            return report(reader, QEST_READ_BAD_ROW, error, "%s", error->text);
        if (!is_blank(reader)) {
            if (!repeats_header(reader))
                return QEST_READ_RECORD;
        } else if (blank_is_reading(reader) && reader->blanks++ == 0) {
            reader->blank_line = line->number;
        }
    }
}

qest_read_result qest_reader_next(qest_reader *reader, bool wait, qest_record *record, qest_error *error)
{
    if (!reader->held) {
        qest_read_result result = advance(reader, wait, error);
        if (result != QEST_READ_RECORD)
            return result;
    }
    *record = (qest_record){reader->stream, QEST_NO_TIME, reader->data, reader->line.number};
    reader->held = reader->blanks > 0;
    if (!reader->held)
        return read_row(reader, record, error);
    reader->blanks--;
    record->line = reader->blank_line++;
    for (size_t i = 0; i < reader->roles.values.count; i++)
        reader->data[i] = NAN;
    return reader->interval ? tick(reader, &record->time, error) : QEST_READ_RECORD;
}
