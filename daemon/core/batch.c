/* A batch from a door's first reading to its receipt. */
#include "core/internal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* One client's full load is this many nanoseconds of work, or this many bytes. */
#define FULL_COST 100e6
#define FULL_BYTES 4e6

qest_batch *qest_batch_new(qest_core *core, size_t capacity)
{
    size_t bytes = sizeof(qest_batch) + capacity * (sizeof(qest_item) + sizeof(qest_outcome));
    qest_batch *batch = malloc(bytes);
    if (!batch)
        return NULL;
    *batch = (qest_batch){.core = core, .arrival = qest_wall_clock(), .capacity = capacity, .bytes = bytes};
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

static unsigned admit(qest_batch *batch, qest_entry *entry, const qest_measurement *sample)
{
    const qest_model *model = entry->model;
    if (!model)
        return QEST_REFUSED_NO_MODEL;
    bool fits = sample->channel ? sample->channel - 1 + sample->value_count <= model->channels
                                : sample->value_count == model->channels;
    if (!fits || (model->inputs && sample->input_count != model->inputs))
        return QEST_REFUSED_SHAPE;
    /* The first reading's size is the best guess for the rest. */
    size_t size = model->channels + model->inputs;
    if (!qest_array_reserve(batch->data, batch->data_capacity,
                            batch->data ? batch->data_count + size : batch->capacity * size))
        return QEST_REFUSED_NO_MEMORY;
    return entry->stream || qest_core_is_shared(batch->core) ? QEST_ACCEPTED
                                                             : qest_registry_create(batch->core, entry);
}

unsigned qest_batch_add(qest_batch *batch, qest_entry *entry, const qest_measurement *sample)
{
    unsigned refusal = admit(batch, entry, sample);
    if (refusal) {
        qest_batch_refuse(batch, refusal);
        return refusal;
    }
    add_item(batch, entry, sample->time == QEST_NO_TIME ? batch->arrival : sample->time);
    entry->heard = batch->arrival;
    const qest_model *model = entry->model;
    double *data = batch->data + batch->data_count;
    size_t first = sample->channel ? sample->channel - 1 : 0;
    for (size_t i = 0; i < model->channels; i++)
        data[i] = i - first < sample->value_count ? sample->values[i - first] : NAN;
    for (size_t i = 0; i < model->inputs; i++)
        data[model->channels + i] = sample->inputs[i];
    batch->data_count += model->channels + model->inputs;
    return QEST_ACCEPTED;
}

void qest_batch_identify(qest_batch *batch, const uint8_t producer[16], uint64_t sequence)
{
    batch->identified = true;
    memcpy(batch->producer, producer, sizeof batch->producer);
    batch->sequence = sequence;
}

/* With its values, and the form in which the lanes get each reading. */
static size_t total_bytes(const qest_batch *batch)
{
    return batch->bytes + batch->data_capacity * sizeof(double) +
           batch->item_count * (sizeof(qest_reading) + 16);
}

double qest_batch_load(const qest_batch *batch)
{
    return fmax(batch->cost / FULL_COST, (double)total_bytes(batch) / FULL_BYTES);
}

static void drop_items(qest_batch *batch)
{
    for (size_t i = 0; i < batch->item_count; i++)
        qest_entry_unpin(batch->core, batch->items[i].entry);
    batch->item_count = 0;
}

static void count_outcomes(qest_batch *batch)
{
    qest_receipt *receipt = &batch->receipt;
    qest_counters *counters = &batch->core->counters;
    unsigned any = 0;
    for (size_t i = 0; i < receipt->count; i++)
        any |= batch->outcomes[i].verdict | batch->outcomes[i].notes;
    receipt->remarks = any;
    receipt->accepted = receipt->count;
    for (size_t i = 0; any && i < receipt->count; i++)
        if (batch->outcomes[i].verdict) {
            counters->refused[batch->outcomes[i].verdict]++;
            receipt->accepted--;
        }
    counters->readings += receipt->accepted;
    qest_histogram_add(&counters->batch_time, uv_hrtime() - batch->submitted);
}

void qest_batch_finish(qest_batch *batch, qest_result result, const char *message)
{
    qest_core *core = batch->core;
    drop_items(batch);
    if (result == QEST_DONE && batch->action == QEST_READINGS)
        count_outcomes(batch);
    batch->receipt.result = result;
    batch->receipt.message = message;
    batch->receipt.outcomes = batch->outcomes;
    core->batches--;
    core->queued_bytes -= batch->bytes;
    batch->done(batch->context, &batch->receipt);
    qest_batch_discard(batch);
    qest_core_settle(core);
}

void qest_batch_discard(qest_batch *batch)
{
    drop_items(batch);
    free(batch->data);
    free(batch);
}

void qest_batch_enlist(qest_batch *batch, qest_batch_done *done, void *context)
{
    batch->done = done;
    batch->context = context;
    batch->bytes = total_bytes(batch);
    batch->submitted = uv_hrtime();
    batch->core->batches++;
    batch->core->queued_bytes += batch->bytes;
}

void qest_batch_commit(qest_batch *batch)
{
    qest_store *store = batch->core->store;
    if (store)
        store->append(store, batch);
    else
        qest_batch_dispatch(batch);
}

/* Why the batch cannot be taken now, or NULL. */
static const char *take_turn(qest_batch *batch)
{
    qest_core *core = batch->core;
    if (core->stopping || core->reload.config)
        return core->stopping ? "the daemon is stopping" : "the daemon is reloading its configuration";
    if (!batch->identified || qest_core_is_shared(core))
        return NULL;
    qest_sequence sequence = qest_producers_advance(&core->producers, batch->producer, batch->sequence);
    if (sequence == QEST_SEQUENCE_SEEN) {
        drop_items(batch);
        batch->receipt = (qest_receipt){.duplicate = true};
        core->counters.duplicate_batches++;
    }
    if (sequence == QEST_SEQUENCE_AHEAD)
        return "an earlier batch in the sequence was not taken; send again from that one";
    return sequence == QEST_SEQUENCE_NO_MEMORY ? "the daemon is out of memory" : NULL;
}

void qest_batch_submit(qest_batch *batch, qest_batch_done *done, void *context)
{
    qest_batch_enlist(batch, done, context);
    const char *obstacle = take_turn(batch);
    if (obstacle)
        qest_batch_finish(batch, QEST_UNAVAILABLE, obstacle);
    else
        qest_batch_commit(batch);
}

void qest_batch_add_stream(qest_batch *batch, qest_entry *entry)
{
    add_item(batch, entry, batch->arrival);
}

typedef struct {
    qest_batch_done *done;
    void *context;
} passed_control;

static void on_control_answered(void *context, const qest_answer *answer)
{
    passed_control *passed = context;
    passed->done(passed->context, &(qest_receipt){.result = answer->result, .message = answer->error.text});
    free(passed);
}

static void pass_control(qest_core *core, const qest_question *question, qest_batch_done *done, void *context)
{
    passed_control *passed = core->stopping ? NULL : malloc(sizeof *passed);
    if (!passed) {
        done(context, &(qest_receipt){.result = QEST_UNAVAILABLE,
                                      .message = "the daemon is stopping or out of memory"});
        return;
    }
    *passed = (passed_control){done, context};
    core->store->ask(core->store, question, on_control_answered, passed);
}

void qest_core_control(qest_core *core, qest_action action, const char *name, qest_batch_done *done,
                       void *context)
{
    if (qest_core_is_shared(core)) {
        pass_control(core, &(qest_question){.kind = QEST_ASK_CONTROL, .action = action, .name = name}, done,
                     context);
        return;
    }
    qest_error error;
    qest_entry *entry = qest_registry_find(core, name, &error);
    qest_batch *batch = entry ? qest_batch_new(core, 1) : NULL;
    if (!batch) {
        done(context, &(qest_receipt){.result = entry ? QEST_UNAVAILABLE : QEST_NOT_FOUND,
                                      .message = entry ? "the daemon is out of memory" : error.text});
        return;
    }
    batch->action = action;
    qest_batch_add_stream(batch, entry);
    qest_batch_submit(batch, done, context);
}
