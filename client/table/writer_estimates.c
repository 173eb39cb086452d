/* The columns of a table of estimates, as docs/offline.md lists them. */
#include "client/table/spell.h"
#include "client/table/writer_private.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

enum { STREAM, KIND, INDEX, TIME, LAG, STATUS, LABELS };
enum { NAME_SIZE = 32 + QEST_SPELLING, READING_DIGITS = 10 };

static size_t name_columns(qest_format format, const qest_estimate_columns *columns, char (*names)[NAME_SIZE])
{
    static const char *const labels[LABELS] = {"stream", "kind", "index", "time", "lag", "status"};
    size_t count = 0;
    for (size_t i = 0; i < LABELS; i++)
        snprintf(names[count++], NAME_SIZE, "%s", labels[i]);
    for (size_t i = 1; i <= columns->states; i++)
        snprintf(names[count++], NAME_SIZE, "x%zu", i);
    for (size_t i = 1; i <= columns->states; i++)
        snprintf(names[count++], NAME_SIZE, "sd%zu", i);
    for (size_t i = 1; i <= columns->channels; i++)
        snprintf(names[count++], NAME_SIZE, columns->channels == 1 ? "y" : "y%zu", i);
    for (size_t i = 1; i <= columns->states; i++)
        for (size_t j = 0; j < columns->quantile_count; j++) {
            char level[QEST_SPELLING];
            int size = (int)qest_spell_number(level, columns->quantiles[j]);
            snprintf(names[count++], NAME_SIZE, "x%zu_q%.*s", i, size, level);
        }
    if (format == QEST_FORMAT_JSONL)
        snprintf(names[count++], NAME_SIZE, "covariance");
    if (columns->components)
        snprintf(names[count++], NAME_SIZE, "components");
    return count;
}

/* Room for what rows commonly bring, so that a live table seldom has to widen. */
static void expect_cells(qest_aligned *table, const qest_estimate_columns *columns)
{
    size_t n = columns->states, readings = LABELS + 2 * n, quantiles = readings + columns->channels;
    qest_aligned_expect(table, KIND, 0, strlen("smoothed"));
    qest_aligned_expect(table, INDEX, 5, 0);
    qest_aligned_expect(table, STATUS, 0, strlen("missing"));
    for (size_t i = LABELS; i < quantiles + n * columns->quantile_count; i++) {
        bool is_deviation = i >= LABELS + n && i < readings, is_reading = i >= readings && i < quantiles;
        qest_aligned_expect(table, i, is_deviation ? 1 : 3, is_reading ? 3 : 2 + QEST_TABLE_DIGITS);
    }
}

qest_writer *qest_writer_new_estimates(qest_format format, const qest_estimate_columns *columns)
{
    size_t most = LABELS + columns->states * (2 + columns->quantile_count) + columns->channels + 2;
    char(*names)[NAME_SIZE] = calloc(most, NAME_SIZE);
    const char **pointers = calloc(most, sizeof *pointers);
    qest_writer *writer = NULL;
    if (names && pointers) {
        for (size_t i = 0; i < most; i++)
            pointers[i] = names[i];
        writer = qest_writer_new(format, name_columns(format, columns, names), pointers);
    }
    free(pointers);
    free(names);
    if (!writer)
        return NULL;
    writer->estimates = *columns;
    writer->estimates.quantiles = NULL;
    if (writer->table)
        expect_cells(writer->table, columns);
    return writer;
}

static void add_number(qest_output *json, double number)
{
    char text[QEST_SPELLING];
    if (isfinite(number))
        qest_output_add(json, text, qest_spell_number(text, number));
    else
        qest_output_add_string(json, "null");
}

static void add_vector(qest_output *json, size_t n, const double *vector)
{
    for (size_t i = 0; i < n; i++) {
        qest_output_add(json, i ? "," : "[", 1);
        add_number(json, vector[i]);
    }
    qest_output_add(json, "]", 1);
}

static void add_matrix(qest_output *json, size_t n, const double *matrix)
{
    for (size_t i = 0; i < n; i++) {
        qest_output_add(json, i ? "," : "[", 1);
        add_vector(json, n, matrix + i * n);
    }
    qest_output_add(json, "]", 1);
}

static void add_mixture(qest_output *json, size_t n, const qest_row_detail *detail)
{
    for (size_t i = 0; i < detail->components; i++) {
        const double *component = detail->mixture + i * (1 + n + n * n);
        qest_output_add_string(json, i ? ",{\"weight\":" : "[{\"weight\":");
        add_number(json, component[0]);
        qest_output_add_string(json, ",\"mean\":");
        add_vector(json, n, component + 1);
        qest_output_add_string(json, ",\"covariance\":");
        add_matrix(json, n, component + 1 + n);
        qest_output_add_string(json, i + 1 < detail->components ? "}" : "}]");
    }
}

/* For people: the first state's mixture, as weight N(mean, sd). */
static void add_mixture_summary(qest_output *text, size_t n, const qest_row_detail *detail)
{
    for (size_t i = 0; i < detail->components; i++) {
        const double *component = detail->mixture + i * (1 + n + n * n);
        char term[3 * QEST_SPELLING];
        snprintf(term, sizeof term, "%s%.2g N(%.6g, %.3g)", i ? " + " : "", component[0], component[1],
                 sqrt(component[1 + n]));
        qest_output_add_string(text, term);
    }
}

static void write_scratch(qest_writer *writer)
{
    qest_output_add(&writer->scratch, "", 1);
    qest_writer_nested(writer, writer->scratch.failure ? "" : writer->scratch.bytes);
    writer->scratch.used = 0;
}

static double deviation_of(const qest_row *row, size_t state)
{
    return state < row->states ? sqrt(qest_row_covariance(row)[state * (row->states + 1U)]) : NAN;
}

/* People are shown enough digits to see the uncertainty of a large, well-known value. */
static void write_state(qest_writer *writer, const qest_row *row, size_t state, double value)
{
    double digits = QEST_TABLE_DIGITS;
    if (writer->table && deviation_of(row, state) > 0)
        digits = fmin(fmax(digits, ceil(log10(fabs(value) / deviation_of(row, state))) + 2), DBL_DIG);
    qest_writer_rounded(writer, value, (int)digits);
}

void qest_writer_estimate(qest_writer *writer, const char *stream, const qest_row *row)
{
    const qest_estimate_columns *columns = &writer->estimates;
    size_t n = row->states;
    qest_writer_text(writer, stream);
    qest_writer_text(writer, qest_row_kind_name(row->kind));
    qest_writer_count(writer, row->index);
    qest_writer_time(writer, row->time);
    qest_writer_count(writer, row->lag);
    qest_writer_text(writer, qest_row_status_name(row->status));
    for (size_t i = 0; i < columns->states; i++)
        write_state(writer, row, i, i < n ? row->values[i] : NAN);
    for (size_t i = 0; i < columns->states; i++)
        qest_writer_number(writer, deviation_of(row, i));
    for (size_t i = 0; i < columns->channels; i++)
        qest_writer_rounded(writer, i < row->channels ? qest_row_readings(row)[i] : NAN, READING_DIGITS);

    qest_row_detail detail = qest_row_detail_of(row);
    for (size_t i = 0; i < columns->states; i++)
        for (size_t j = 0; j < columns->quantile_count; j++)
            write_state(writer, row, i,
                        i < n && j < detail.levels ? detail.quantiles[i * detail.levels + j] : NAN);
    if (writer->format == QEST_FORMAT_JSONL) {
        if (n > 0)
            add_matrix(&writer->scratch, n, qest_row_covariance(row));
        write_scratch(writer);
    }
    if (columns->components) {
        if (n > 0)
            (writer->table ? add_mixture_summary : add_mixture)(&writer->scratch, n, &detail);
        write_scratch(writer);
    }
    qest_writer_end_row(writer);
}
