#include "net/mqtt/estimate.h"

#include <float.h>
#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { BILLION = 1000000000 };

/* Jansson would spell 21.3 as 21.300000000000001, and could not hold a time to the nanosecond. */
static void print_number(FILE *out, double number)
{
    char text[32] = "null";
    for (int digits = DBL_DIG; isfinite(number) && digits <= DBL_DECIMAL_DIG; digits++)
        if (snprintf(text, sizeof text, "%.*g", digits, number) > 0 && strtod(text, NULL) == number)
            break;
    fputs(text, out);
}

/* The key is followed by `ordinal`, unless that is 0. */
static void print_member(FILE *out, const char *key, size_t ordinal, double number)
{
    fprintf(out, ",\"%s%.0zu\":", key, ordinal);
    print_number(out, number);
}

static void print_time(FILE *out, int64_t time)
{
    if (time == QEST_NO_TIME) {
        fputs("null", out);
        return;
    }
    int64_t fraction = imaxabs(time % BILLION);
    int digits = 9;
    for (; digits && fraction % 10 == 0; digits--)
        fraction /= 10;
    fprintf(out, "%s%jd%s%.*" PRId64, time < 0 ? "-" : "", imaxabs(time / BILLION), digits ? "." : "", digits,
            fraction);
}

static double mean_of(const qest_row *row, size_t state)
{
    return state < row->states ? row->values[state] : NAN;
}

static double deviation_of(const qest_row *row, size_t state)
{
    return state < row->states ? sqrt(qest_row_covariance(row)[state * (row->states + 1U)]) : NAN;
}

static void print_covariance(FILE *out, const qest_row *row)
{
    size_t n = row->states;
    for (size_t i = 0; i < n * n; i++) {
        fputs(i == 0 ? "[[" : i % n ? "," : "],[", out);
        print_number(out, qest_row_covariance(row)[i]);
    }
    fputs(n ? "]]" : "null", out);
}

char *qest_mqtt_estimate(const qest_entry *entry, const qest_row *row)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    /* A name is UTF-8 without control characters. */
    fputs("{\"stream\":\"", out);
    for (const char *at = qest_entry_name(entry); *at; at++) {
        if (*at == '"' || *at == '\\')
            fputc('\\', out);
        fputc(*at, out);
    }
    fprintf(out, "\",\"kind\":\"%s\",\"index\":%" PRIu64 ",\"time\":", qest_row_kind_name(row->kind),
            row->index);
    print_time(out, row->time);
    fprintf(out, ",\"lag\":%" PRIu32 ",\"status\":\"%s\"", row->lag, qest_row_status_name(row->status));
    print_member(out, "value", 0, mean_of(row, 0));
    print_member(out, "sd", 0, deviation_of(row, 0));
    const qest_model *model = qest_entry_model(entry);
    size_t states = row->states || !model ? row->states : model->states;
    for (size_t i = 0; i < states; i++)
        print_member(out, "x", i + 1, mean_of(row, i));
    for (size_t i = 0; i < states; i++)
        print_member(out, "sd", i + 1, deviation_of(row, i));
    for (size_t i = 0; i < row->channels; i++)
        print_member(out, "y", row->channels == 1 ? 0 : i + 1, qest_row_readings(row)[i]);
    fputs(",\"covariance\":", out);
    print_covariance(out, row);
    fputc('}', out);
    bool failed = ferror(out);
    if (fclose(out) == 0 && !failed)
        return text;
    free(text);
    return NULL;
}

char *qest_mqtt_sensor(const char *name, const char *node, const char *object, const char *state_topic,
                       const char *status_topic)
{
    json_t *sensor = json_pack("{ss ss++ ss ss ss ss ss ss s{s[s+] ss ss}}", "name", name, "unique_id", node,
                               ".", object, "state_topic", state_topic, "value_template",
                               "{{ value_json.value }}", "json_attributes_topic", state_topic,
                               "json_attributes_template", "{{ {'sd': value_json.sd} | tojson }}",
                               "state_class", "measurement", "availability_topic", status_topic, "device",
                               "identifiers", "qestd.", node, "name", node, "sw_version", QEST_VERSION);
    char *text = json_dumps(sensor, JSON_COMPACT);
    json_decref(sensor);
    return text;
}
