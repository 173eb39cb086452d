/* Deals a batch out to the workers in slices, and stores and publishes what comes back. */
#include "core/backend.h"
#include "core/log.h"

#include <stdlib.h>

/* A slice ends at this many nanoseconds of work or this many readings, so that queries get their turn on
 * the worker, and the rows stay in cache on their way out. */
#define SLICE_COST 2e6
enum { SLICE_READINGS = 1024 };

struct qest_slice {
    qest_job job;
    qest_batch *batch;
    uint32_t subscribers_serial;
    size_t worker, count, capacity, recorded;
    qest_reading *readings;
    qest_entry **entries;
    uint32_t *positions; /* in the batch */
    qest_outcome *outcomes;
    uint8_t *details; /* NULL unless someone wants any */
    size_t level_count;
    double *levels;
    qest_rows rows;
};

static void set_details(const qest_slice *slice, bool wanted)
{
    for (size_t i = 0; slice->details && i < slice->count; i++)
        qest_stream_set_detail(slice->readings[i].stream, wanted ? slice->details[i] : 0);
}

static qest_work work_of(const qest_slice *slice)
{
    return (qest_work){slice->batch,   slice->worker,   slice->count,
                       slice->entries, slice->outcomes, &slice->rows};
}

static void clear_stream(qest_engine *engine, qest_stream *stream, qest_rows *rows)
{
    (void)engine;
    (void)rows;
    qest_stream_clear(stream);
}

/* What each command does to a stream. */
static void (*const commands[QEST_ACTION_COUNT])(qest_engine *, qest_stream *, qest_rows *) = {
    [QEST_FLUSH] = qest_stream_flush,
    [QEST_RESET] = qest_stream_reset,
    [QEST_DELETE] = clear_stream,
};

static void control(qest_slice *slice, qest_engine *engine)
{
    for (size_t i = 0; i < slice->count; i++) {
        slice->outcomes[i] = (qest_outcome){0};
        commands[slice->batch->action](engine, slice->readings[i].stream, &slice->rows);
    }
}

static void run_slice(qest_job *job, qest_engine *engine)
{
    qest_slice *slice = (qest_slice *)job;
    const qest_model *model = qest_stream_model(slice->readings[0].stream);
    qest_engine_set_quantiles(engine, slice->level_count, slice->levels);
    set_details(slice, true);
    qest_rows_reserve(&slice->rows, 2 * slice->count * qest_row_size(model->states, model->channels));
    if (slice->batch->action == QEST_READINGS)
        qest_engine_feed(engine, slice->count, slice->readings, slice->outcomes, &slice->rows);
    else
        control(slice, engine);
    set_details(slice, false);
    qest_store *store = slice->batch->table->store;
    qest_work work = work_of(slice);
    if (store && (slice->rows.failed || (slice->recorded = store->record(store, &work)) == SIZE_MAX))
        qest_exit_out_of_memory();
}

static void log_notes(const char *stream, unsigned notes)
{
    if (notes & QEST_NOTE_OFF_GRID)
        qest_log_limited(LOG_WARNING, "stream '%s': %s", stream, qest_note_text(QEST_NOTE_OFF_GRID));
    if (notes & QEST_NOTE_CLOCK_JUMP)
        qest_log_limited(LOG_NOTICE, "stream '%s': %s", stream, qest_note_text(QEST_NOTE_CLOCK_JUMP));
    if (notes & QEST_NOTE_STEP)
        qest_log_limited(LOG_INFO, "stream '%s': %s", stream, qest_note_text(QEST_NOTE_STEP));
    if (notes & QEST_NOTE_DIVERGED)
        qest_log_limited(LOG_WARNING, "stream '%s': %s", stream, qest_note_text(QEST_NOTE_DIVERGED));
}

static void take_results(qest_slice *slice)
{
    qest_batch *batch = slice->batch;
    qest_table *table = batch->table;
    for (size_t i = 0; batch->action == QEST_READINGS && i < slice->count; i++) {
        qest_entry *entry = slice->entries[i];
        qest_outcome outcome = slice->outcomes[i];
        batch->outcomes[slice->positions[i]] = outcome;
        if (outcome.verdict == QEST_REFUSED_NO_MEMORY && table->store)
            qest_exit_out_of_memory();
        if (!entry->created && outcome.verdict == QEST_ACCEPTED)
            entry->created = batch->arrival;
        if (outcome.notes && !table->quiet)
            log_notes(entry->name, outcome.notes);
    }
    for (size_t i = 0; batch->action == QEST_DELETE && i < slice->count; i++) {
        slice->entries[i]->created = 0;
        qest_subscribers_announce_deletion(&table->subscribers, slice->entries[i]);
    }
    qest_work work = work_of(slice);
    if (table->store)
        table->store->applied(table->store, &work, slice->recorded);
    qest_subscribers_publish(table, &slice->rows, slice->subscribers_serial);
}

static void end_slice(qest_batch *batch)
{
    if (--batch->parts == 0)
        batch->fed(batch);
}

static void finish_slice(qest_job *job)
{
    qest_slice *slice = (qest_slice *)job;
    qest_batch *batch = slice->batch;
    if (job->cancelled)
        batch->receipt.result = QEST_UNAVAILABLE;
    else
        take_results(slice);
    qest_rows_free(&slice->rows);
    free(slice);
    end_slice(batch);
}

static qest_slice *new_slice(qest_batch *batch, const qest_entry *first, size_t left)
{
    qest_table *table = batch->table;
    size_t capacity = left < SLICE_READINGS ? left : SLICE_READINGS;
    if ((double)capacity * first->cost > SLICE_COST)
        capacity = 1 + (size_t)(SLICE_COST / first->cost);
    size_t levels = table->subscribers.detailed ? QEST_MAX_QUANTILES : 0;
    qest_slice *slice = malloc(sizeof *slice + levels * sizeof(double) +
                               capacity * (sizeof(qest_reading) + sizeof(qest_entry *) + sizeof(uint32_t) +
                                           sizeof(qest_outcome) + 1));
    if (!slice)
        return NULL;
    *slice = (qest_slice){.job = {.run = run_slice, .finish = finish_slice},
                          .batch = batch,
                          .subscribers_serial = table->subscribers.serial,
                          .worker = first->worker,
                          .capacity = capacity,
                          .levels = (double *)(slice + 1)};
    slice->readings = (qest_reading *)(slice->levels + levels);
    slice->entries = (qest_entry **)(slice->readings + capacity);
    slice->positions = (uint32_t *)(slice->entries + capacity);
    slice->outcomes = (qest_outcome *)(slice->positions + capacity);
    if (levels) {
        slice->details = (uint8_t *)(slice->outcomes + capacity);
        slice->level_count = qest_subscribers_levels(&table->subscribers, slice->levels);
    }
    batch->parts++;
    return slice;
}

static void post(qest_table *table, size_t worker)
{
    qest_slice *slice = table->filling[worker];
    table->filling[worker] = NULL;
    if (slice->batch->action != QEST_READINGS)
        slice->job.cost *= 1 + (double)qest_stream_model(slice->readings[0].stream)->lag;
    qest_workers_post(table->workers, worker, &slice->job);
}

void qest_table_feed(qest_batch *batch, void (*fed)(qest_batch *batch))
{
    qest_table *table = batch->table;
    size_t open = 0;
    batch->fed = fed;
    batch->parts = 1; /* so that the batch outlasts this loop */
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        qest_entry *entry = item->entry;
        qest_slice *slice = table->filling[entry->worker];
        if (!slice) {
            slice = table->filling[entry->worker] = new_slice(batch, entry, batch->item_count - i);
            if (!slice) {
                if (table->store)
                    qest_exit_out_of_memory();
                batch->outcomes[item->position].verdict = QEST_REFUSED_NO_MEMORY;
                continue;
            }
            open++;
        }
        if (slice->details)
            slice->details[slice->count] = (uint8_t)qest_subscribers_detail(&table->subscribers, entry);
        slice->entries[slice->count] = entry;
        slice->positions[slice->count] = item->position;
        slice->readings[slice->count++] =
            (qest_reading){entry->stream, item->time, batch->data ? batch->data + item->data : NULL};
        slice->job.cost += entry->cost;
        if (slice->count == slice->capacity || slice->job.cost >= SLICE_COST) {
            post(table, entry->worker);
            open--;
        }
    }
    for (size_t worker = 0; open > 0; worker++)
        if (table->filling[worker]) {
            post(table, worker);
            open--;
        }
    end_slice(batch);
}
