#include "proto/text/json.h"

#include "proto/text/format.h"

#include <math.h>

enum { REPLACEMENT = 0xfffd };

/* Most leads have one byte or none, for which this is quicker than strlen and memcpy. */
static inline void add_lead(qest_output *output, const char *lead)
{
    for (; *lead; lead++)
        qest_output_add(output, lead, 1);
}

/* Adds the lead, and returns room for a number after it, or NULL. */
static inline char *begin_value(qest_output *output, const char *lead)
{
    add_lead(output, lead);
    return qest_output_room(output, QEST_NUMBER_SIZE);
}

void qest_json_string(qest_output *output, const char *lead, const char *text)
{
    add_lead(output, lead);
    size_t size = qest_plain_size(text);
    char *room = qest_output_room(output, size + 1);
    if (!room)
        return;
    *room = '"';
    memcpy(room + 1, text, size);
    output->used += size + 1;
    for (text += size; *text; text += size) {
        int32_t code = qest_utf8_decode(text, &size);
        if (code == '"' || code == '\\')
            qest_output_add(output, "\\", 1);
        if (qest_is_printable(code)) {
            qest_output_add(output, text, size);
            continue;
        }
        qest_output_print(output, "\\u%04x", (unsigned)(code == QEST_NOT_UTF8 ? REPLACEMENT : code));
    }
    qest_output_add(output, "\"", 1);
}

void qest_json_count(qest_output *output, const char *lead, uint64_t count)
{
    char *room = begin_value(output, lead);
    output->used += room ? qest_format_count(room, count) : 0;
}

void qest_json_time(qest_output *output, const char *lead, int64_t time)
{
    char *room = begin_value(output, lead);
    if (time == INT64_MIN)
        qest_output_add_string(output, "null");
    else if (room)
        output->used += qest_format_seconds(room, time);
}

void qest_json_styled(qest_output *output, const char *lead, double number, qest_number_style *style)
{
    char *room = begin_value(output, lead);
    if (!isfinite(number))
        qest_output_add_string(output, "null");
    else if (room)
        output->used += style(room, number);
}

void qest_json_number(qest_output *output, const char *lead, double number)
{
    qest_json_styled(output, lead, number, qest_format_number);
}

static void add_array(qest_output *output, const char *lead, size_t count, const double *values,
                      qest_number_style *style)
{
    add_lead(output, lead);
    qest_output_add_string(output, "[");
    for (size_t i = 0; i < count; i++)
        qest_json_styled(output, i ? "," : "", values[i], style);
    qest_output_add_string(output, "]");
}

void qest_json_vector(qest_output *output, const char *lead, size_t count, const double *values)
{
    add_array(output, lead, count, values, qest_format_number);
}

void qest_json_matrix(qest_output *output, const char *lead, size_t size, const double *values,
                      qest_number_style *style)
{
    add_lead(output, lead);
    for (size_t i = 0; i < size; i++)
        add_array(output, i ? "," : "[", size, values + i * size, style);
    qest_output_add_string(output, size ? "]" : "null");
}
