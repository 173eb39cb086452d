#include "client/lib/cursor.h"

#include "client/lib/problem.h"

#include <stdlib.h>

enum { WIDEST = 255 }; /* states or channels; keeps the products below from overflowing */

typedef struct {
    char *name;
    int64_t created;
} label;

void qest_cursor_init(qest_cursor *cursor)
{
    *cursor = (qest_cursor){.streams.record_size = sizeof(label)};
}

void qest_cursor_free(qest_cursor *cursor)
{
    for (size_t i = 0; i < cursor->streams.count; i++)
        free(((label *)qest_keys_record(&cursor->streams, i))->name);
    qest_keys_free(&cursor->streams);
}

static label *label_of(qest_cursor *cursor, uint32_t number)
{
    uint32_t position = 0;
    if (!qest_keys_intern(&cursor->streams, &number, sizeof number, &position))
        return NULL;
    return qest_keys_record(&cursor->streams, position);
}

static uint64_t component_size(uint64_t states)
{
    return 1 + states + states * states;
}

static bool columns_agree(const Qest__V1__Estimates *table)
{
    uint64_t rows = table->n_stream, cells = rows * table->states, components = 0;
    for (size_t i = 0; i < table->n_component_count; i++)
        components += table->component_count[i];
    for (size_t i = 0; i < table->kind.len && i < table->status.len; i++)
        if (table->kind.data[i] > QEST_KIND_PREDICTED || table->status.data[i] > QEST_STATUS_OUTLIER)
            return false;
    return table->states <= WIDEST && table->channels <= WIDEST && table->kind.len == rows &&
           table->status.len == rows && table->n_index == rows && table->n_time == rows &&
           table->n_lag == rows && table->n_mean == cells && table->n_covariance == cells * table->states &&
           table->n_readings == rows * table->channels && (cells == 0 || table->n_quantiles % cells == 0) &&
           (table->n_component_count == 0 || table->n_component_count == rows) &&
           components <= table->n_components &&
           table->n_components == components * component_size(table->states);
}

bool qest_cursor_start(qest_cursor *cursor, qest_client_link *link, const Qest__V1__Estimates *table,
                       qest_problem *problem)
{
    cursor->row = cursor->rows = cursor->component_at = 0;
    if (!columns_agree(table))
        return qest_link_fail_protocol(link, "estimates whose columns do not agree", problem);
    for (size_t i = 0; i < table->n_names; i++) {
        const Qest__V1__Name *given = table->names[i];
        label *stream = label_of(cursor, given->number);
        char *name =
            stream ? strndup(given->name.len ? (char *)given->name.data : "", given->name.len) : NULL;
        if (!name) {
            qest_link_drop(link); /* the daemon will not give the name again */
            return qest_report_no_memory(problem);
        }
        free(stream->name);
        *stream = (label){name, given->created};
    }
    cursor->table = table;
    cursor->rows = table->n_stream;
    cursor->estimate =
        (qest_estimate){.states = table->states,
                        .channels = table->channels,
                        .quantile_count = table->n_mean ? table->n_quantiles / table->n_mean : 0};
    return true;
}

/* An empty column is NULL, to which not even 0 may be added. */
static const double *within(const double *column, size_t at)
{
    static const double nothing = 0;
    return column ? column + at : &nothing;
}

const qest_estimate *qest_cursor_next(qest_cursor *cursor, qest_client_link *link, qest_problem *problem)
{
    const Qest__V1__Estimates *table = cursor->table;
    qest_estimate *estimate = &cursor->estimate;
    size_t row = cursor->row++, states = estimate->states;
    if (row == 0 || table->stream[row] != table->stream[row - 1]) {
        const label *stream = label_of(cursor, table->stream[row]);
        if (!stream || !stream->name) {
            qest_link_fail_protocol(link, "an estimate for a stream that it has not named", problem);
            return NULL;
        }
        estimate->stream = stream->name;
        estimate->created = stream->created;
    }
    estimate->kind = table->kind.data[row];
    estimate->status = table->status.data[row];
    estimate->index = table->index[row];
    estimate->time = table->time[row];
    estimate->lag = table->lag[row];
    estimate->mean = within(table->mean, row * states);
    estimate->covariance = within(table->covariance, row * states * states);
    estimate->readings = within(table->readings, row * estimate->channels);
    estimate->quantiles = within(table->quantiles, row * states * estimate->quantile_count);
    estimate->component_count = table->n_component_count ? table->component_count[row] : 0;
    estimate->components = within(table->components, cursor->component_at);
    cursor->component_at += estimate->component_count * component_size(states);
    return estimate;
}
