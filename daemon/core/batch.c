/* Building a batch. */
#include "core/array.h"
#include "core/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* One client's full load is this many nanoseconds of work, or this many bytes. */
#define FULL_COST 100e6
#define FULL_BYTES 4e6

qest_batch *qest_batch_for(qest_table *table, qest_action action, size_t capacity)
{
    size_t bytes = sizeof(qest_batch) + capacity * (sizeof(qest_item) + sizeof(qest_outcome));
    qest_batch *batch = malloc(bytes);
    if (!batch)
        return NULL;
    *batch = (qest_batch){
        .table = table, .action = action, .arrival = qest_wall_clock(), .capacity = capacity, .bytes = bytes};
    batch->items = (qest_item *)(batch + 1);
    batch->outcomes = (qest_outcome *)(batch->items + capacity);
    qest_list_init(&batch->link);
    return batch;
}

void qest_batch_refuse(qest_batch *batch, unsigned refusal)
{
    batch->outcomes[batch->receipt.count++] = (qest_outcome){.verdict = (uint8_t)refusal};
}

static void add_item(qest_batch *batch, qest_entry *entry, int64_t time)
{
    entry->pins++;
    batch->items[batch->item_count++] =
        (qest_item){entry, time, (uint32_t)batch->data_count, (uint32_t)batch->receipt.count};
    batch->outcomes[batch->receipt.count++] = (qest_outcome){0};
    batch->cost += entry->cost;
}

static unsigned admit(qest_batch *batch, qest_entry *entry, const qest_measurement *reading)
{
    const qest_model *model = entry->model;
    if (!model)
        return QEST_REFUSED_NO_MODEL;
    bool fits = reading->channel ? reading->channel - 1 + reading->value_count <= model->channels
                                 : reading->value_count == model->channels;
    if (!fits || (model->inputs && reading->input_count != model->inputs))
        return QEST_REFUSED_SHAPE;
    /* The first reading's size is the best guess for the rest. */
    size_t size = model->channels + model->inputs;
    if (!qest_array_reserve(batch->data, batch->data_capacity,
                            batch->data ? batch->data_count + size : batch->capacity * size))
        return QEST_REFUSED_NO_MEMORY;
    return entry->stream || batch->table->names_only ? QEST_ACCEPTED : qest_table_create(batch->table, entry);
}

unsigned qest_batch_add(qest_batch *batch, qest_entry *entry, const qest_measurement *reading)
{
    unsigned refusal = admit(batch, entry, reading);
    if (refusal) {
        qest_batch_refuse(batch, refusal);
        return refusal;
    }
    add_item(batch, entry, reading->time == QEST_NO_TIME ? batch->arrival : reading->time);
    entry->heard = batch->arrival;
    const qest_model *model = entry->model;
    double *data = batch->data + batch->data_count;
    size_t first = reading->channel ? reading->channel - 1 : 0;
    for (size_t i = 0; i < model->channels; i++)
        data[i] = i - first < reading->value_count ? reading->values[i - first] : NAN;
    for (size_t i = 0; i < model->inputs; i++)
        data[model->channels + i] = reading->inputs[i];
    batch->data_count += model->channels + model->inputs;
    return QEST_ACCEPTED;
}

unsigned qest_batch_add_logged(qest_batch *batch, qest_entry *entry, int64_t time, size_t width,
                               const double *data)
{
    size_t channels = entry->model ? entry->model->channels : 0,
           inputs = entry->model ? entry->model->inputs : 0;
    /* A reading of another width gets no values, which fits no model. */
    size_t given = width == channels + inputs ? channels : 0;
    return qest_batch_add(batch, entry, &(qest_measurement){time, 0, given, inputs, data, data + channels});
}

void qest_batch_add_stream(qest_batch *batch, qest_entry *entry)
{
    add_item(batch, entry, batch->arrival);
}

void qest_batch_identify(qest_batch *batch, const uint8_t producer[16], uint64_t sequence)
{
    batch->identified = true;
    memcpy(batch->producer, producer, sizeof batch->producer);
    batch->sequence = sequence;
}

/* With its values, and the form in which the workers get each reading. */
size_t qest_batch_bytes(const qest_batch *batch)
{
    return batch->bytes + batch->data_capacity * sizeof(double) +
           batch->item_count * (sizeof(qest_reading) + 16);
}

double qest_batch_load(const qest_batch *batch)
{
    return fmax(batch->cost / FULL_COST, (double)qest_batch_bytes(batch) / FULL_BYTES);
}

void qest_batch_drop_items(qest_batch *batch)
{
    for (size_t i = 0; i < batch->item_count; i++)
        qest_table_unpin(batch->table, batch->items[i].entry);
    batch->item_count = 0;
}

void qest_batch_discard(qest_batch *batch)
{
    qest_batch_drop_items(batch);
    free(batch->data);
    free(batch);
}
