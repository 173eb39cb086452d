/* Numbers are spelled as `qest` spells them. Jansson's reals have 17 digits, and cannot hold nanoseconds. */
#include "net/http/body.h"

#include "client/table/spell.h"
#include "engine/estimate/method.h"

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void qest_body_free(qest_body *body)
{
    qest_buffer_free(&body->buffer);
    *body = (qest_body){0};
}

static int add_bytes(const char *bytes, size_t size, void *context)
{
    qest_body *body = context;
    if (size && !qest_buffer_append(&body->buffer, bytes, size))
        body->failed = true;
    return 0;
}

void qest_body_add(qest_body *body, const char *text)
{
    add_bytes(text, strlen(text), body);
}

void qest_body_print(qest_body *body, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (size < 0) {
        body->failed = true;
        return;
    }
    add_bytes(text, (size_t)size, body);
    free(text);
}

/* A message may quote bytes that are not UTF-8, or be cut short within a character. */
static json_t *as_ascii(const char *text)
{
    char *copy = strdup(text);
    for (char *at = copy; at && *at; at++)
        if ((unsigned char)*at >= 0x80)
            *at = '?';
    json_t *string = json_string(copy);
    free(copy);
    return string;
}

void qest_body_string(qest_body *body, const char *lead, const char *text)
{
    json_t *string = json_string(text);
    if (!string)
        string = as_ascii(text);
    qest_body_add(body, lead);
    if (json_dump_callback(string, add_bytes, body, JSON_ENCODE_ANY) != 0)
        body->failed = true;
    json_decref(string);
}

void qest_body_number(qest_body *body, const char *lead, double number)
{
    char text[QEST_SPELLING] = "null";
    qest_body_add(body, lead);
    add_bytes(text, isfinite(number) ? qest_spell_number(text, number) : strlen(text), body);
}

void qest_body_count(qest_body *body, const char *lead, uint64_t count)
{
    char text[QEST_SPELLING];
    qest_body_add(body, lead);
    add_bytes(text, qest_spell_count(text, count), body);
}

static void add_time(qest_body *body, int64_t time)
{
    char text[QEST_SPELLING] = "null";
    qest_body_add(body, ",\"time\":");
    add_bytes(text, time == QEST_NO_TIME ? strlen(text) : qest_spell_seconds(text, time), body);
}

static void add_vector(qest_body *body, const char *lead, size_t count, const double *values)
{
    qest_body_add(body, lead);
    qest_body_add(body, "[");
    for (size_t i = 0; i < count; i++)
        qest_body_number(body, i ? "," : "", values[i]);
    qest_body_add(body, "]");
}

static void add_numbered(qest_body *body, const char *lead, size_t position, double value)
{
    qest_body_count(body, lead, position + 1);
    qest_body_number(body, "\":", value);
}

/* A stored row may be from an earlier model, whose readings this one need not have. */
static void add_cells(qest_body *body, const qest_model *model, const qest_row *row)
{
    qest_body_add(body, ",\"cells\":[");
    for (size_t i = 0; i < row->channels; i++) {
        double reading = qest_row_readings(row)[i];
        qest_interval cell;
        qest_body_add(body, i ? "," : "");
        if (model && model->channels == row->channels && isfinite(reading) &&
            qest_quantizer_cell(&model->quantizers[i], reading, &cell) != QEST_IMPOSSIBLE)
            add_vector(body, "", 2, (double[]){cell.low, cell.high});
        else
            qest_body_add(body, "null");
    }
    qest_body_add(body, "]");
}

void qest_body_row(qest_body *body, const char *lead, const qest_entry *entry, const qest_row *row)
{
    const qest_model *model = qest_entry_model(entry);
    const double *covariance = qest_row_covariance(row);
    size_t known = row->states, states = known || !model ? known : model->states;
    qest_body_add(body, lead);
    qest_body_string(body, "{\"stream\":", qest_entry_name(entry));
    qest_body_add(body, ",\"kind\":\"");
    qest_body_add(body, qest_row_kind_name(row->kind));
    qest_body_count(body, "\",\"index\":", row->index);
    add_time(body, row->time);
    qest_body_count(body, ",\"lag\":", row->lag);
    qest_body_add(body, ",\"status\":\"");
    qest_body_add(body, qest_row_status_name(row->status));
    qest_body_add(body, "\"");
    for (size_t i = 0; i < states; i++)
        add_numbered(body, ",\"x", i, known ? row->values[i] : NAN);
    for (size_t i = 0; i < states; i++)
        add_numbered(body, ",\"sd", i, known ? sqrt(covariance[i * (known + 1)]) : NAN);
    if (row->channels == 1)
        qest_body_number(body, ",\"y\":", qest_row_readings(row)[0]);
    else
        for (size_t i = 0; i < row->channels; i++)
            add_numbered(body, ",\"y", i, qest_row_readings(row)[i]);
    qest_body_add(body, ",\"covariance\":");
    for (size_t i = 0; i < known; i++)
        add_vector(body, i ? "," : "[", known, covariance + i * known);
    qest_body_add(body, known ? "]" : "null");
    add_cells(body, model, row);
    qest_body_add(body, "}");
}

static void add_quantizer(qest_body *body, const qest_quantizer *quantizer)
{
    switch (quantizer->form) {
    case QEST_QUANTIZER_NONE:
        qest_body_add(body, "null");
        return;
    case QEST_QUANTIZER_UNIFORM:
        qest_body_number(body, "{\"step\":", quantizer->step);
        if (quantizer->offset != 0)
            qest_body_number(body, ",\"offset\":", quantizer->offset);
        if (quantizer->floor)
            qest_body_string(body, ",\"rounding\":", "floor");
        if (isfinite(quantizer->min))
            qest_body_number(body, ",\"min\":", quantizer->min);
        if (isfinite(quantizer->max))
            qest_body_number(body, ",\"max\":", quantizer->max);
        break;
    case QEST_QUANTIZER_ADC:
        qest_body_count(body, "{\"bits\":", quantizer->bits);
        add_vector(body, ",\"range\":", 2, quantizer->range);
        break;
    case QEST_QUANTIZER_TABLE:
        add_vector(body, "{\"thresholds\":", quantizer->count, quantizer->thresholds);
        add_vector(body, ",\"levels\":", quantizer->count + 1, quantizer->levels);
        break;
    }
    qest_body_add(body, "}");
}

void qest_body_outputs(qest_body *body, const char *lead, const qest_model *model)
{
    qest_body_add(body, lead);
    for (size_t i = 0; i < model->channels; i++) {
        add_vector(body, i ? ",{\"C\":" : "[{\"C\":", model->states, model->C + i * model->states);
        add_vector(body, ",\"D\":", model->inputs, model->inputs ? model->D + i * model->inputs : model->D);
        qest_body_add(body, ",\"quantizer\":");
        add_quantizer(body, &model->quantizers[i]);
        qest_body_add(body, "}");
    }
    qest_body_add(body, "]");
}

void qest_body_stream(qest_body *body, const char *lead, const qest_stream_summary *info)
{
    const qest_health *health = &info->health;
    qest_body_add(body, lead);
    qest_body_string(body, "{\"stream\":", qest_entry_name(info->entry));
    qest_body_string(body, ",\"model\":", info->model->name);
    qest_body_string(body, ",\"estimator\":", info->model->method->name);
    qest_body_count(body, ",\"states\":", info->model->states);
    qest_body_count(body, ",\"channels\":", info->model->channels);
    qest_body_count(body, ",\"lag\":", info->model->lag);
    qest_body_count(body, ",\"index\":", health->index);
    add_time(body, health->time);
    qest_body_number(body, ",\"age\":", info->age);
    qest_body_string(body, ",\"health\":", qest_health_name(health->fit));
    qest_body_number(body, ",\"fit\":", health->fit);
    qest_body_count(body, ",\"missing\":", health->missing);
    qest_body_count(body, ",\"late\":", health->late);
    qest_body_count(body, ",\"dropped\":", health->dropped);
    qest_body_count(body, ",\"outliers\":", health->outliers);
    qest_body_count(body, ",\"off_grid\":", health->off_grid);
    qest_body_count(body, ",\"clock_jumps\":", health->clock_jumps);
    qest_body_count(body, ",\"restarts\":", health->restarts);
}
