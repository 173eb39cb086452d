/* A table of estimates: the fields of proto/text/estimate.h, and `components` if they were asked for. */
#include "client/table/writer_private.h"
#include "proto/text/format.h"

#include <float.h>
#include <stdlib.h>

enum { READING_DIGITS = 10 };

/* Gives the columns' names, and the usual widths of their cells, when it is walked. */
static const qest_estimate_view example = {.stream = "", .kind = "smoothed", .status = "missing"};

/* Pointers to `count` names that stand back to back, each with its NUL. NULL if memory is short. */
static const char **split_names(const qest_output *names, size_t count)
{
    const char **pointers = names->failure ? NULL : calloc(count + 1, sizeof *pointers);
    for (size_t i = 0, at = 0; pointers && i < count; at += strlen(pointers[i++]) + 1)
        pointers[i] = names->bytes + at;
    return pointers;
}

static const char **name_quantiles(const qest_estimate_columns *columns, qest_output *names)
{
    for (size_t i = 1; i <= columns->states; i++)
        for (size_t j = 0; j < columns->quantile_count; j++) {
            char level[QEST_NUMBER_SIZE];
            int size = (int)qest_format_number(level, columns->quantiles[j]);
            qest_output_print(names, "x%zu_q%.*s%c", i, size, level, '\0');
        }
    return split_names(names, columns->states * columns->quantile_count);
}

typedef struct {
    qest_output names;
    size_t count;
    qest_aligned *table;
} heading;

static void name_column(void *context, const qest_estimate_field *field)
{
    heading *self = context;
    qest_output_print(&self->names, "%s%.0zu%c", field->name, field->ordinal, '\0');
    self->count++;
}

/* Room for what rows commonly bring, so that a live table seldom has to widen. */
static void size_column(void *context, const qest_estimate_field *field)
{
    heading *self = context;
    if (field->type == QEST_FIELD_TEXT)
        qest_aligned_expect(self->table, self->count, 0, strlen(field->text));
    else if (strcmp(field->name, "index") == 0)
        qest_aligned_expect(self->table, self->count, 5, 0);
    else if (field->type >= QEST_FIELD_STATE)
        qest_aligned_expect(self->table, self->count, field->type == QEST_FIELD_DEVIATION ? 1 : 3,
                            field->type == QEST_FIELD_READING ? 3 : 2 + QEST_TABLE_DIGITS);
    self->count++;
}

static qest_writer *new_with_heading(qest_format format, const qest_estimate_shape *shape, bool components)
{
    heading head = {0};
    qest_estimate_walk(&example, shape, name_column, &head);
    if (components)
        name_column(&head, &(qest_estimate_field){.name = "components"});
    const char **names = split_names(&head.names, head.count);
    qest_writer *writer = names ? qest_writer_new(format, head.count, names) : NULL;
    free(names);
    qest_output_free(&head.names);
    if (writer && writer->table)
        qest_estimate_walk(&example, shape, size_column, &(heading){.table = writer->table});
    return writer;
}

qest_writer *qest_writer_new_estimates(qest_format format, const qest_estimate_columns *columns)
{
    qest_output names = {0};
    const char **quantile_names = name_quantiles(columns, &names);
    qest_estimate_shape shape = {columns->states, columns->channels, columns->quantile_count, quantile_names,
                                 false};
    qest_writer *writer = quantile_names ? new_with_heading(format, &shape, columns->components) : NULL;
    if (!writer) {
        free(quantile_names);
        qest_output_free(&names);
        return NULL;
    }
    writer->shape = shape;
    writer->components = columns->components;
    writer->quantile_names = quantile_names;
    writer->names = names;
    return writer;
}

static void add_mixture(qest_output *json, size_t n, const qest_row_detail *detail)
{
    for (size_t i = 0; i < detail->components; i++) {
        const double *component = detail->mixture + i * (1 + n + n * n);
        qest_json_number(json, i ? ",{\"weight\":" : "[{\"weight\":", component[0]);
        qest_json_vector(json, ",\"mean\":", n, component + 1);
        qest_json_matrix(json, ",\"covariance\":", n, component + 1 + n, qest_format_number);
        qest_output_add_string(json, i + 1 < detail->components ? "}" : "}]");
    }
}

/* For people: the first state's mixture, as weight N(mean, sd). */
static void add_mixture_summary(qest_output *text, size_t n, const qest_row_detail *detail)
{
    for (size_t i = 0; i < detail->components; i++) {
        const double *component = detail->mixture + i * (1 + n + n * n);
        qest_output_print(text, "%s%.2g N(%.6g, %.3g)", i ? " + " : "", component[0], component[1],
                          sqrt(component[1 + n]));
    }
}

typedef struct {
    qest_writer *writer;
    const qest_estimate_view *view;
} row_cells;

static inline void write_cell(void *context, const qest_estimate_field *field)
{
    const row_cells *self = context;
    qest_writer *writer = self->writer;
    double digits = field->type == QEST_FIELD_READING ? READING_DIGITS : QEST_TABLE_DIGITS;
    /* People are shown enough digits to see the uncertainty of a large, well-known value. */
    double deviation =
        field->type == QEST_FIELD_STATE && writer->table ? qest_view_deviation(self->view, field->state) : 0;
    if (deviation > 0)
        digits = fmin(fmax(digits, ceil(log10(fabs(field->number) / deviation)) + 2), DBL_DIG);
    if (field->type == QEST_FIELD_TEXT)
        qest_writer_text(writer, field->text);
    else if (field->type == QEST_FIELD_COUNT)
        qest_writer_count(writer, field->count);
    else if (field->type == QEST_FIELD_TIME)
        qest_writer_time(writer, field->time);
    else
        qest_writer_rounded(writer, field->number, (int)digits);
}

/* Flattened, so that each field's type is a constant. */
__attribute__((flatten)) void qest_writer_estimate(qest_writer *writer, const char *stream,
                                                   const qest_row *row)
{
    qest_row_detail detail = qest_row_detail_of(row);
    qest_estimate_view view = {.stream = stream,
                               .kind = qest_row_kind_name(row->kind),
                               .status = qest_row_status_name(row->status),
                               .index = row->index,
                               .lag = row->lag,
                               .time = row->time,
                               .states = row->states,
                               .channels = row->channels,
                               .values = row->values,
                               .levels = detail.levels,
                               .quantiles = detail.quantiles};
    if (row->states == 0)
        detail.components = 0;
    if (writer->format == QEST_FORMAT_JSONL) {
        qest_json_estimate(&writer->output, &view, &writer->shape, qest_format_number);
        if (writer->components) {
            qest_output_add_string(&writer->output,
                                   detail.components ? ",\"components\":" : ",\"components\":null");
            add_mixture(&writer->output, row->states, &detail);
        }
        writer->column = writer->count;
    } else {
        qest_estimate_walk(&view, &writer->shape, write_cell, &(row_cells){writer, &view});
        if (writer->components) {
            writer->scratch.used = 0;
            (writer->table ? add_mixture_summary : add_mixture)(&writer->scratch, row->states, &detail);
            qest_output_add(&writer->scratch, "", 1);
            qest_writer_text(writer, writer->scratch.failure ? "" : writer->scratch.bytes);
        }
    }
    qest_writer_end_row(writer);
}
