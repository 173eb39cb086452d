/* Deals a batch out to the lanes in slices, and publishes what comes back. */
#include "core/internal.h"
#include "core/log.h"

#include <stdlib.h>

/* A slice ends at this many nanoseconds of work or this many readings, so that questions get their turn on
 * the lane, and the rows stay in cache on their way out. */
#define SLICE_COST 2e6
enum { SLICE_READINGS = 1024 };

struct qest_slice {
    qest_job job;
    qest_batch *batch;
    uint32_t audience_serial;
    size_t lane, count, capacity, recorded;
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
    return (qest_work){slice->batch,   slice->lane,     slice->count,
                       slice->entries, slice->outcomes, &slice->rows};
}

static void control(qest_slice *slice, qest_engine *engine)
{
    for (size_t i = 0; i < slice->count; i++) {
        qest_stream *stream = slice->readings[i].stream;
        slice->outcomes[i] = (qest_outcome){0};
        if (slice->batch->action == QEST_FLUSH)
            qest_stream_flush(engine, stream, &slice->rows);
        else if (slice->batch->action == QEST_RESET)
            qest_stream_reset(engine, stream, &slice->rows);
        else
            qest_stream_clear(stream);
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
    qest_store *store = slice->batch->core->store;
    qest_work work = work_of(slice);
    if (store)
        slice->recorded = store->record(store, &work);
}

void qest_core_log_notes(const char *stream, unsigned notes)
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
    qest_core *core = batch->core;
    for (size_t i = 0; batch->action == QEST_READINGS && i < slice->count; i++) {
        qest_entry *entry = slice->entries[i];
        qest_outcome outcome = slice->outcomes[i];
        batch->outcomes[slice->positions[i]] = outcome;
        if (outcome.verdict == QEST_REFUSED_NO_MEMORY && core->store)
            qest_exit_out_of_memory();
        if (!entry->created && outcome.verdict == QEST_ACCEPTED)
            entry->created = batch->arrival;
        if (outcome.notes && !core->recovering)
            qest_core_log_notes(entry->name, outcome.notes);
    }
    for (size_t i = 0; batch->action == QEST_DELETE && i < slice->count; i++) {
        slice->entries[i]->created = 0;
        qest_audience_announce_deletion(core, slice->entries[i]);
    }
    qest_work work = work_of(slice);
    if (core->store)
        core->store->applied(core->store, &work, slice->recorded);
    qest_audience_publish(core, &slice->rows, slice->audience_serial);
}

static void end_slice(qest_batch *batch)
{
    if (--batch->slices == 0)
        qest_batch_finish(batch, batch->receipt.result, "the daemon is stopping");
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
    qest_core *core = batch->core;
    size_t capacity = left < SLICE_READINGS ? left : SLICE_READINGS;
    if ((double)capacity * first->cost > SLICE_COST)
        capacity = 1 + (size_t)(SLICE_COST / first->cost);
    size_t levels = core->subscriptions.detailed ? QEST_MAX_QUANTILES : 0;
    qest_slice *slice = malloc(sizeof *slice + levels * sizeof(double) +
                               capacity * (sizeof(qest_reading) + sizeof(qest_entry *) + sizeof(uint32_t) +
                                           sizeof(qest_outcome) + 1));
    if (!slice)
        return NULL;
    *slice = (qest_slice){.job = {.run = run_slice, .finish = finish_slice},
                          .batch = batch,
                          .audience_serial = core->subscriptions.serial,
                          .lane = first->lane,
                          .capacity = capacity,
                          .levels = (double *)(slice + 1)};
    slice->readings = (qest_reading *)(slice->levels + levels);
    slice->entries = (qest_entry **)(slice->readings + capacity);
    slice->positions = (uint32_t *)(slice->entries + capacity);
    slice->outcomes = (qest_outcome *)(slice->positions + capacity);
    if (levels) {
        slice->details = (uint8_t *)(slice->outcomes + capacity);
        slice->level_count = qest_audience_levels(core, slice->levels);
    }
    batch->slices++;
    return slice;
}

static void post(qest_core *core, size_t lane)
{
    qest_slice *slice = core->filling[lane];
    core->filling[lane] = NULL;
    if (slice->batch->action != QEST_READINGS)
        slice->job.cost *= 1 + (double)qest_stream_model(slice->readings[0].stream)->lag;
    qest_workers_post(core->workers, lane, &slice->job);
}

void qest_batch_dispatch(qest_batch *batch)
{
    qest_core *core = batch->core;
    size_t open = 0;
    batch->slices = 1; /* so that the batch outlasts this loop */
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        qest_entry *entry = item->entry;
        qest_slice *slice = core->filling[entry->lane];
        if (!slice) {
            slice = core->filling[entry->lane] = new_slice(batch, entry, batch->item_count - i);
            if (!slice) {
                if (core->store)
                    qest_exit_out_of_memory();
                batch->outcomes[item->position].verdict = QEST_REFUSED_NO_MEMORY;
                continue;
            }
            open++;
        }
        if (slice->details)
            slice->details[slice->count] = (uint8_t)qest_audience_detail(core, entry);
        slice->entries[slice->count] = entry;
        slice->positions[slice->count] = item->position;
        slice->readings[slice->count++] =
            (qest_reading){entry->stream, item->time, batch->data ? batch->data + item->data : NULL};
        slice->job.cost += entry->cost;
        if (slice->count == slice->capacity || slice->job.cost >= SLICE_COST) {
            post(core, entry->lane);
            open--;
        }
    }
    for (size_t lane = 0; open > 0; lane++)
        if (core->filling[lane]) {
            post(core, lane);
            open--;
        }
    end_slice(batch);
}
