/* The engine's rows as JSON, for the HTTP API and MQTT. */
#ifndef QEST_ROW_JSON_H
#define QEST_ROW_JSON_H

#include "core/core.h"
#include "proto/text/estimate.h"

/* Leaves the object open. `with_value` is as in qest_estimate_shape. A row from before its stream's first
 * value has a null for each of the model's states. */
static inline void qest_json_row(qest_output *output, const qest_entry *entry, const qest_row *row,
                                 bool with_value, qest_number_style *style)
{
    const qest_model *model = qest_entry_model(entry);
    qest_estimate_view view = {.stream = qest_entry_name(entry),
                               .kind = qest_row_kind_name(row->kind),
                               .status = qest_row_status_name(row->status),
                               .index = row->index,
                               .lag = row->lag,
                               .time = row->time,
                               .states = row->states,
                               .channels = row->channels,
                               .values = row->values};
    qest_estimate_shape shape = {.states = row->states || !model ? row->states : model->states,
                                 .channels = row->channels,
                                 .with_value = with_value};
    qest_json_estimate(output, &view, &shape, style);
}

#endif
