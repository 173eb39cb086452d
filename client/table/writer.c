#include "client/table/writer_private.h"
#include "proto/text/format.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

enum { SEND_SIZE = 1 << 16 }; /* bytes */

const qest_flag qest_format_flags[] = {
    {"format", 0, QEST_FLAG_CHOICE, 0, "table|csv|jsonl", "default: a table on a terminal, else CSV", 0, 0},
    {0},
};

qest_format qest_format_resolve(qest_format format)
{
    if (format != QEST_FORMAT_AUTO)
        return format;
    return isatty(STDOUT_FILENO) ? QEST_FORMAT_TABLE : QEST_FORMAT_CSV;
}

static void writer_free(qest_writer *writer)
{
    qest_aligned_free(writer->table);
    free(writer->quantile_names);
    free(writer->names.bytes);
    free(writer->scratch.bytes);
    free(writer->lead_starts);
    free(writer->leads.bytes);
    free(writer->output.bytes);
    free(writer);
}

static bool prepare_leads(qest_writer *writer, const char *const *columns)
{
    writer->lead_starts = calloc(writer->count + 1, sizeof *writer->lead_starts);
    if (!writer->lead_starts || !qest_output_grow(&writer->leads, 0))
        return false;
    for (size_t i = 0; i < writer->count; i++) {
        if (i > 0)
            qest_output_add(&writer->leads, ",", 1);
        if (writer->format == QEST_FORMAT_JSONL) {
            qest_json_string(&writer->leads, i == 0 ? "{" : "", columns[i]);
            qest_output_add(&writer->leads, ":", 1);
        }
        writer->lead_starts[i + 1] = writer->leads.used;
    }
    return !writer->leads.failure;
}

qest_writer *qest_writer_new(qest_format format, size_t count, const char *const *columns)
{
    qest_writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return NULL;
    writer->format = qest_format_resolve(format);
    writer->count = count;
    if (writer->format == QEST_FORMAT_TABLE)
        writer->table = qest_aligned_new(count, columns);
    if (writer->format == QEST_FORMAT_TABLE ? !writer->table : !prepare_leads(writer, columns)) {
        writer_free(writer);
        return NULL;
    }
    if (writer->format == QEST_FORMAT_CSV) {
        for (size_t i = 0; i < count; i++)
            qest_writer_text(writer, columns[i]);
        qest_writer_end_row(writer);
    }
    return writer;
}

/* Starts a CSV or JSON cell, and returns room for a number, or NULL. */
static char *begin_cell(qest_writer *writer)
{
    size_t start = writer->lead_starts[writer->column++];
    size_t size = writer->lead_starts[writer->column] - start;
    char *room = qest_output_room(&writer->output, size + QEST_NUMBER_SIZE);
    if (!room)
        return NULL;
    writer->output.used += size;
    return mempcpy(room, writer->leads.bytes + start, size);
}

static void table_cell(qest_writer *writer, const char *text, bool numeric)
{
    writer->column++;
    qest_aligned_add(writer->table, text, numeric);
}

static void empty_cell(qest_writer *writer)
{
    if (writer->table)
        table_cell(writer, "", false);
    else if (begin_cell(writer) && writer->format == QEST_FORMAT_JSONL)
        qest_output_add_string(&writer->output, "null");
}

void qest_writer_text(qest_writer *writer, const char *text)
{
    if (writer->table)
        table_cell(writer, text, false);
    else if (!begin_cell(writer))
        return;
    else if (writer->format == QEST_FORMAT_CSV)
        qest_output_add_csv(&writer->output, text);
    else
        qest_json_string(&writer->output, "", text);
}

void qest_writer_rounded(qest_writer *writer, double number, int digits)
{
    if (isnan(number) || (isinf(number) && writer->format == QEST_FORMAT_JSONL)) {
        empty_cell(writer);
    } else if (writer->table) {
        char text[QEST_NUMBER_SIZE];
        if (fabs(number) >= pow(10, digits) && fabs(number) < 1e15)
            snprintf(text, sizeof text, "%.0f", number);
        else
            snprintf(text, sizeof text, "%.*g", digits, number);
        table_cell(writer, text, true);
    } else {
        char *room = begin_cell(writer);
        writer->output.used += room ? qest_format_number(room, number) : 0;
    }
}

void qest_writer_number(qest_writer *writer, double number)
{
    qest_writer_rounded(writer, number, QEST_TABLE_DIGITS);
}

void qest_writer_count(qest_writer *writer, uint64_t count)
{
    if (writer->table) {
        char text[QEST_NUMBER_SIZE + 1];
        text[qest_format_count(text, count)] = '\0';
        table_cell(writer, text, true);
    } else {
        char *room = begin_cell(writer);
        writer->output.used += room ? qest_format_count(room, count) : 0;
    }
}

void qest_writer_time(qest_writer *writer, int64_t time)
{
    if (time == QEST_NO_TIME) {
        empty_cell(writer);
    } else if (writer->table) {
        char text[QEST_NUMBER_SIZE + 1];
        text[qest_format_date(text, time)] = '\0';
        table_cell(writer, text, !strchr(text, ':'));
    } else {
        char *room = begin_cell(writer);
        writer->output.used += room ? qest_format_seconds(room, time) : 0;
    }
}

void qest_writer_end_row(qest_writer *writer)
{
    while (writer->column < writer->count)
        empty_cell(writer);
    writer->column = 0;
    if (!writer->table)
        qest_output_add_string(&writer->output, writer->format == QEST_FORMAT_JSONL ? "}\n" : "\n");
    else if (qest_aligned_is_full(writer->table))
        qest_aligned_print(writer->table, false, &writer->output);
    if (writer->output.used >= SEND_SIZE)
        qest_output_send(&writer->output);
}

static bool send_all(qest_writer *writer, bool last, qest_error *error)
{
    if (writer->table)
        qest_aligned_print(writer->table, last, &writer->output);
    qest_output_send(&writer->output);
    int failure = writer->output.failure ? writer->output.failure : writer->scratch.failure;
    return !failure || qest_fail(error, "cannot write to standard output: %s", strerror(failure));
}

bool qest_writer_flush(qest_writer *writer, qest_error *error)
{
    return send_all(writer, false, error);
}

bool qest_writer_close(qest_writer *writer, qest_error *error)
{
    if (!writer)
        return true;
    bool written = send_all(writer, true, error);
    writer_free(writer);
    return written;
}
