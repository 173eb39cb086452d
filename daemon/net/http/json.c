#include "net/http/json.h"

#include "engine/estimate/method.h"
#include "net/row_json.h"
#include "proto/text/format.h"

#include <errno.h>
#include <jansson.h>
#include <stdlib.h>

static int add_bytes(const char *bytes, size_t size, void *body)
{
    qest_output_add(body, bytes, size);
    return 0;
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

void qest_http_json_string(qest_output *body, const char *lead, const char *text)
{
    json_t *string = json_string(text);
    if (!string)
        string = as_ascii(text);
    qest_output_add_string(body, lead);
    if (json_dump_callback(string, add_bytes, body, JSON_ENCODE_ANY) != 0)
        body->failure = ENOMEM;
    json_decref(string);
}

/* A stored row may be from an earlier model, whose readings this one need not have. */
static void add_cells(qest_output *body, const qest_model *model, const qest_row *row)
{
    qest_output_add_string(body, ",\"cells\":[");
    for (size_t i = 0; i < row->channels; i++) {
        double reading = qest_row_readings(row)[i];
        qest_interval cell;
        qest_output_add_string(body, i ? "," : "");
        if (model && model->channels == row->channels && isfinite(reading) &&
            qest_quantizer_cell(&model->quantizers[i], reading, &cell) != QEST_IMPOSSIBLE)
            qest_json_vector(body, "", 2, (double[]){cell.low, cell.high});
        else
            qest_output_add_string(body, "null");
    }
    qest_output_add_string(body, "]");
}

void qest_http_json_row(qest_output *body, const char *lead, const qest_entry *entry, const qest_row *row)
{
    qest_output_add_string(body, lead);
    qest_json_row(body, entry, row, false, qest_format_number);
    add_cells(body, qest_entry_model(entry), row);
    qest_output_add_string(body, "}");
}

static void add_quantizer(qest_output *body, const qest_quantizer *quantizer)
{
    switch (quantizer->form) {
    case QEST_QUANTIZER_NONE:
        qest_output_add_string(body, "null");
        return;
    case QEST_QUANTIZER_UNIFORM:
        qest_json_number(body, "{\"step\":", quantizer->step);
        if (quantizer->offset != 0)
            qest_json_number(body, ",\"offset\":", quantizer->offset);
        if (quantizer->floor)
            qest_http_json_string(body, ",\"rounding\":", "floor");
        if (isfinite(quantizer->min))
            qest_json_number(body, ",\"min\":", quantizer->min);
        if (isfinite(quantizer->max))
            qest_json_number(body, ",\"max\":", quantizer->max);
        break;
    case QEST_QUANTIZER_ADC:
        qest_json_count(body, "{\"bits\":", quantizer->bits);
        qest_json_vector(body, ",\"range\":", 2, quantizer->range);
        break;
    case QEST_QUANTIZER_TABLE:
        qest_json_vector(body, "{\"thresholds\":", quantizer->count, quantizer->thresholds);
        qest_json_vector(body, ",\"levels\":", quantizer->count + 1, quantizer->levels);
        break;
    }
    qest_output_add_string(body, "}");
}

void qest_http_json_outputs(qest_output *body, const char *lead, const qest_model *model)
{
    qest_output_add_string(body, lead);
    for (size_t i = 0; i < model->channels; i++) {
        qest_json_vector(body, i ? ",{\"C\":" : "[{\"C\":", model->states, model->C + i * model->states);
        qest_json_vector(body, ",\"D\":", model->inputs,
                         model->inputs ? model->D + i * model->inputs : model->D);
        qest_output_add_string(body, ",\"quantizer\":");
        add_quantizer(body, &model->quantizers[i]);
        qest_output_add_string(body, "}");
    }
    qest_output_add_string(body, "]");
}

void qest_http_json_stream(qest_output *body, const char *lead, const qest_stream_summary *info)
{
    const qest_health *health = &info->health;
    qest_output_add_string(body, lead);
    qest_http_json_string(body, "{\"stream\":", qest_entry_name(info->entry));
    qest_http_json_string(body, ",\"model\":", info->model->name);
    qest_http_json_string(body, ",\"estimator\":", info->model->method->name);
    qest_json_count(body, ",\"states\":", info->model->states);
    qest_json_count(body, ",\"channels\":", info->model->channels);
    qest_json_count(body, ",\"lag\":", info->model->lag);
    qest_json_count(body, ",\"index\":", health->index);
    qest_json_time(body, ",\"time\":", health->time);
    qest_json_number(body, ",\"age\":", info->age);
    qest_http_json_string(body, ",\"health\":", qest_health_name(health->fit));
    qest_json_number(body, ",\"fit\":", health->fit);
    qest_json_count(body, ",\"missing\":", health->missing);
    qest_json_count(body, ",\"late\":", health->late);
    qest_json_count(body, ",\"dropped\":", health->dropped);
    qest_json_count(body, ",\"outliers\":", health->outliers);
    qest_json_count(body, ",\"off_grid\":", health->off_grid);
    qest_json_count(body, ",\"clock_jumps\":", health->clock_jumps);
    qest_json_count(body, ",\"restarts\":", health->restarts);
    qest_json_number(body, ",\"step\":", info->step);
    qest_json_number(body, ",\"noise\":", info->noise);
}
