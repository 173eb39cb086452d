#include "client/cmd/describe.h"

#include "engine/estimate/method.h"
#include "engine/estimate/transition.h"
#include "proto/text/format.h"

#include <math.h>
#include <stdlib.h>

static const char *const kind_names[] = {"discrete", "level", "trend", "acceleration", "continuous"};

void qest_describe_text(FILE *out, const char *text)
{
    fputc('"', out);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        /* U+2028 and U+2029 end a line in YAML 1.1, and U+FFFE and U+FFFF may not appear in one. */
        bool separator = at[0] == 0xe2 && at[1] == 0x80 && (at[2] | 1) == 0xa9;
        if (separator || (at[0] == 0xef && at[1] == 0xbf && (at[2] | 1) == 0xbf)) {
            fprintf(out, "\\u%04x", (separator ? 0x2028 : 0xfffe) + (at[2] & 1));
            at += 2;
        } else {
            fprintf(out,
                    *at < 0x20 || *at == 0x7f   ? "\\x%02x"
                    : *at == '"' || *at == '\\' ? "\\%c"
                                                : "%c",
                    *at);
        }
    }
    fputc('"', out);
}

/* Writes a number with a point before any exponent, or YAML 1.1 readers would take it for a string. */
static void put_number(FILE *out, double number)
{
    char text[QEST_NUMBER_SIZE];
    bool pointed = false;
    for (size_t i = 0, length = qest_format_number(text, number); i < length; i++) {
        fputs(text[i] == 'e' && !pointed ? ".0" : "", out);
        pointed |= text[i] == '.';
        fputc(text[i], out);
    }
}

/* Fitted figures are good to a few percent, so more digits would only mislead. */
static double rounded(double number)
{
    char text[32];
    snprintf(text, sizeof text, "%.3e", number);
    return strtod(text, NULL);
}

static void put_list(FILE *out, size_t count, const double *numbers)
{
    for (size_t i = 0; i < count; i++) {
        fputs(i ? ", " : "[", out);
        put_number(out, numbers[i]);
    }
    fputc(']', out);
}

static void put_matrix(FILE *out, const char *key, size_t rows, size_t columns, const double *values)
{
    fprintf(out, "    %s: ", key);
    if (rows * columns == 1)
        put_number(out, *values);
    for (size_t i = 0; rows * columns > 1 && i < rows; i++) {
        fputs(i ? ", " : "[", out);
        put_list(out, columns, values + i * columns);
        fputs(i + 1 == rows ? "]" : "", out);
    }
}

static void put_matrix_line(FILE *out, const char *key, size_t rows, size_t columns, const double *values)
{
    if (rows * columns == 0)
        return;
    put_matrix(out, key, rows, columns, values);
    fputc('\n', out);
}

static void put_field(FILE *out, const char *label, double number)
{
    fputs(label, out);
    put_number(out, number);
}

static void put_certainty(FILE *out, qest_certainty certainty)
{
    if (certainty.floored)
        fputs("the data cannot tell it from 0", out);
    else if (certainty.factor > 100)
        fputs("the data can hardly tell it", out);
    else if (certainty.factor > 1.5)
        fprintf(out, "known to a factor of %.2g", certainty.factor);
    else
        fprintf(out, "known to about %.0f%%", ceil(100 * (certainty.factor - 1)));
}

static void put_quantizer(FILE *out, const qest_quantizer *quantizer)
{
    if (quantizer->form == QEST_QUANTIZER_NONE) {
        fputs("null", out);
        return;
    }
    if (quantizer->form == QEST_QUANTIZER_ADC) {
        fprintf(out, "{bits: %u, range: ", quantizer->bits);
        put_list(out, 2, quantizer->range);
    } else if (quantizer->form == QEST_QUANTIZER_TABLE) {
        fputs("{thresholds: ", out);
        put_list(out, quantizer->count, quantizer->thresholds);
        fputs(", levels: ", out);
        put_list(out, quantizer->count + 1, quantizer->levels);
    } else {
        put_field(out, "{step: ", quantizer->step);
        if (quantizer->offset != 0)
            put_field(out, ", offset: ", quantizer->offset);
        fputs(quantizer->floor ? ", rounding: floor" : "", out);
        if (isfinite(quantizer->min))
            put_field(out, ", min: ", quantizer->min);
        if (isfinite(quantizer->max))
            put_field(out, ", max: ", quantizer->max);
    }
    fputc('}', out);
}

static void put_sensor(FILE *out, const qest_model *model, const qest_fit_report *report)
{
    size_t channels = model->channels;
    fputs(channels > 1 ? "    R: [" : "    R: ", out);
    for (size_t channel = 0; channel < channels; channel++)
        put_field(out, channel ? ", " : "", rounded(model->R[channel]));
    fprintf(out, "%s  # variance of the sensor's noise before rounding", channels > 1 ? "]" : "");
    for (size_t channel = 0; channel < channels; channel++) {
        fputs("; ", out);
        put_certainty(out, report->R[channel]);
    }
    if (channels == 1 && model->quantizers->form == QEST_QUANTIZER_NONE) {
        fputs("\n    # no quantizer: readings are taken as exact values\n", out);
        return;
    }
    fputs(channels > 1 ? "\n    quantizer: [" : "\n    quantizer: ", out);
    for (size_t channel = 0; channel < channels; channel++) {
        fputs(channel ? ", " : "", out);
        put_quantizer(out, &model->quantizers[channel]);
    }
    fputs(channels > 1 ? "]\n" : "\n", out);
    for (size_t channel = 0; channel < channels; channel++)
        if (!isnan(report->piled_at[channel]))
            fprintf(out,
                    "    # readings pile up at %.15g; if the sensor saturates there, give it as the "
                    "quantizer's min or max\n",
                    report->piled_at[channel]);
}

static void put_estimator(FILE *out, const qest_model *model)
{
    const qest_option *options = model->method->options;
    bool plain = true;
    for (size_t i = 0; options && options[i].name; i++) {
        double value = model->options[i];
        if (value == options[i].fallback || isnan(value))
            continue;
        if (plain)
            fprintf(out, "    estimator: {type: %s", model->method->name);
        plain = false;
        fprintf(out, ", %s: ", options[i].name);
        if (options[i].type == QEST_OPTION_CHOICE)
            fputs(options[i].choices[(size_t)value], out);
        else if (options[i].type == QEST_OPTION_FLAG)
            fputs(value != 0 ? "true" : "false", out);
        else
            put_number(out, value);
    }
    if (plain)
        fprintf(out, "    estimator: %s\n", model->method->name);
    else
        fputs("}\n", out);
}

static void put_settings(FILE *out, const qest_model *model, const qest_fit_report *report)
{
    if (model->has_x0)
        put_matrix_line(out, "x0", model->states, 1, model->x0);
    if (model->has_P0)
        put_matrix_line(out, "P0", model->states, model->states, model->P0);
    put_matrix_line(out, "period", model->period > 0, 1, &model->period);
    put_matrix_line(out, "wrap", model->wrap > 0, 1, &model->wrap);
    fputs(model->on_change ? "    on_change: true\n" : "", out);
    if (model->sentinel_count) {
        fputs("    missing: ", out);
        put_list(out, model->sentinel_count, model->sentinels);
        fputs("  # values that mean \"no reading\"\n", out);
    }
    if (model->outlier_sigma > 0) {
        put_field(out, "    outliers: {sigma: ", model->outlier_sigma);
        if (model->outlier_patience != QEST_DEFAULT_PATIENCE)
            fprintf(out, ", patience: %zu", model->outlier_patience);
        fprintf(out, "}  # the file has %zu glitches or steps\n", report->surprises);
    }
    put_estimator(out, model);
    fprintf(out, "    lag: %zu\n", model->lag);
}

static void put_rivals(FILE *out, const qest_fit_report *report)
{
    fprintf(out, "  # from %zu readings", report->readings);
    if (!isnan(report->rivals[0] + report->rivals[1] + report->rivals[2]))
        fprintf(out, "; log likelihood as level %.1f, trend %.1f, acceleration %.1f", report->rivals[0],
                report->rivals[1], report->rivals[2]);
    fputc('\n', out);
}

static void put_dynamics(FILE *out, const qest_model *model, const qest_fit_report *report, bool per_reading)
{
    size_t n = model->states;
    bool kinematic = qest_kind_is_kinematic(model->kind), as_kind = kinematic && !per_reading, plain_C = true;
    qest_transition step;
    if (kinematic && per_reading) {
        qest_model shown = *model;
        shown.q = 360 * rounded(model->q / 360); /* so that each entry of Q is a short decimal */
        qest_transition_over(&shown, 1, &step);
        fprintf(out, "    # a %s that takes one step per reading, since the file has no times\n",
                kind_names[model->kind]);
    } else if (model->kind != QEST_DISCRETE) {
        fprintf(out, "    kind: %s\n", kind_names[model->kind]);
    }
    for (size_t i = 0; i < model->channels * n; i++)
        plain_C &= model->C[i] == (i % n == 0);
    if (!as_kind)
        put_matrix_line(out, "A", n, n, kinematic ? step.A : model->A);
    put_matrix_line(out, "B", n, model->inputs, model->B);
    if (!as_kind || !plain_C)
        put_matrix_line(out, "C", model->channels, n, model->C);
    put_matrix_line(out, "D", model->channels, model->inputs, model->D);
    if (as_kind) {
        put_field(out, "    q: ", rounded(model->q));
        fprintf(out, "  # variance that the %s gains per second; ",
                n == 1   ? "level"
                : n == 2 ? "rate"
                         : "acceleration");
    } else {
        /* Rounding the entries of a full matrix could make it indefinite. */
        double *Q = kinematic ? step.Q : model->Q, single = rounded(*Q);
        put_matrix(out, "Q", n, n, n == 1 ? &single : Q);
        fputs("  # the state's noise; ", out);
    }
    put_certainty(out, report->Q);
    fputc('\n', out);
}

void qest_describe_model(FILE *out, const qest_model *model, const qest_fit_report *report, bool per_reading)
{
    fputs("  ", out);
    qest_describe_text(out, model->name);
    fputc(':', out);
    put_rivals(out, report);
    put_dynamics(out, model, report, per_reading);
    put_sensor(out, model, report);
    put_settings(out, model, report);
}
