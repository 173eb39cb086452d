/* What ports submit: a batch on its way to the backend and back as a receipt, and a query on its way to the
 * table that has its stream. */
#include "core/internal.h"

#include <stdlib.h>

/* Only the core's own table has batches that are submitted. */
static qest_core *core_of(const qest_batch *batch)
{
    return qest_owner_of(batch->table, qest_core, table);
}

qest_batch *qest_batch_new(qest_core *core, size_t capacity)
{
    return qest_batch_for(&core->table, QEST_READINGS, capacity);
}

static void count_outcomes(qest_batch *batch, qest_counters *counters)
{
    qest_receipt *receipt = &batch->receipt;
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
    qest_core *core = core_of(batch);
    qest_batch_drop_items(batch);
    if (result == QEST_DONE && batch->action == QEST_READINGS)
        count_outcomes(batch, &core->counters);
    batch->receipt.result = result;
    batch->receipt.message = message;
    batch->receipt.outcomes = batch->outcomes;
    core->batches--;
    core->queued_bytes -= batch->bytes;
    batch->done(batch->context, &batch->receipt);
    qest_batch_discard(batch);
    qest_core_settle(core);
}

static void on_fed(qest_batch *batch)
{
    qest_batch_finish(batch, batch->receipt.result, "the daemon is stopping");
}

void qest_batch_feed(qest_batch *batch)
{
    qest_table_feed(batch, on_fed);
}

void qest_batch_begin(qest_batch *batch, qest_batch_done *done, void *context)
{
    batch->done = done;
    batch->context = context;
    batch->bytes = qest_batch_bytes(batch);
    batch->submitted = uv_hrtime();
    core_of(batch)->batches++;
    core_of(batch)->queued_bytes += batch->bytes;
}

void qest_batch_commit(qest_batch *batch)
{
    qest_backend *backend = core_of(batch)->backend;
    if (backend)
        backend->append(backend, batch);
    else
        qest_batch_feed(batch);
}

/* Why the batch cannot be taken now, or NULL. A batch that has been taken before is emptied. */
static const char *take_turn(qest_core *core, qest_batch *batch)
{
    if (qest_core_is_busy(core))
        return core->stopping ? "the daemon is stopping" : "the daemon is reloading its configuration";
    if (!batch->identified || qest_core_is_shared(core))
        return NULL;
    qest_sequence sequence = qest_producers_advance(&core->producers, batch->producer, batch->sequence);
    if (sequence == QEST_SEQUENCE_SEEN) {
        qest_batch_drop_items(batch);
        batch->receipt = (qest_receipt){.duplicate = true};
        core->counters.duplicate_batches++;
    }
    if (sequence == QEST_SEQUENCE_AHEAD)
        return "an earlier batch in the sequence was not taken; send again from that one";
    return sequence == QEST_SEQUENCE_NO_MEMORY ? "the daemon is out of memory" : NULL;
}

void qest_batch_submit(qest_batch *batch, qest_batch_done *done, void *context)
{
    qest_batch_begin(batch, done, context);
    const char *obstacle = take_turn(core_of(batch), batch);
    if (obstacle)
        qest_batch_finish(batch, QEST_UNAVAILABLE, obstacle);
    else
        qest_batch_commit(batch);
}

void qest_core_forget_producer(qest_core *core, const uint8_t producer[16])
{
    qest_producers_forget(&core->producers, producer);
}

typedef struct {
    qest_answered *answered;
    void *context;
} command;

static void on_command_done(void *context, const qest_receipt *receipt)
{
    command *self = context;
    qest_answer_with(receipt->result, receipt->message, self->answered, self->context);
    free(self);
}

static void submit_command(qest_core *core, const qest_query *query, qest_answered *answered, void *context)
{
    qest_answer refusal = {.result = QEST_UNAVAILABLE, .error.text = "the daemon is out of memory"};
    command *self = malloc(sizeof *self);
    qest_batch *batch = self ? qest_table_command(&core->table, query, &refusal) : NULL;
    if (!batch) {
        free(self);
        answered(context, &refusal);
        return;
    }
    *self = (command){answered, context};
    qest_batch_submit(batch, on_command_done, self);
}

void qest_core_query(qest_core *core, const qest_query *query, qest_answered *answered, void *context)
{
    if (core->stopping)
        qest_answer_with(QEST_UNAVAILABLE, "the daemon is stopping", answered, context);
    else if (qest_core_is_shared(core))
        core->backend->forward(core->backend, query, answered, context);
    else if (query->kind == QEST_QUERY_COMMAND)
        submit_command(core, query, answered, context);
    else
        qest_table_query(&core->table, query, answered, context);
}

void qest_core_backup(qest_core *core, qest_backup_made *made, void *context)
{
    if (core->backend && !core->stopping)
        core->backend->backup(core->backend, made, context);
    else
        made(context, -1, core->backend ? "the daemon is stopping" : QEST_NO_HISTORY);
}
