/* Deals a batch out to the lanes in slices, and publishes what comes back. */
#include "hub/internal.h"
#include "log.h"

#include <stdlib.h>

/* A slice ends at this many nanoseconds of work or this many readings, so that questions get their turn on
 * the lane, and the rows stay in cache on their way out. */
#define SLICE_COST 2e6
enum { SLICE_READINGS = 1024 };

struct qest_slice {
    qest_job job;
    qest_batch *batch;
    uint32_t audience_serial;
    size_t count, capacity;
    qest_reading *readings;
    const qest_item **items;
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

static void run_slice(qest_job *job, qest_engine *engine)
{
    qest_slice *slice = (qest_slice *)job;
    qest_stream *first = slice->readings[0].stream;
    const qest_model *model = qest_stream_model(first);
    qest_engine_set_quantiles(engine, slice->level_count, slice->levels);
    set_details(slice, true);
    slice->outcomes[0] = (qest_outcome){0};
    switch (slice->batch->action) {
    case QEST_READINGS:
        if (qest_rows_reserve(&slice->rows, 2 * slice->count * qest_row_size(model->states, model->channels)))
            qest_engine_feed(engine, slice->count, slice->readings, slice->outcomes, &slice->rows);
        else
            for (size_t i = 0; i < slice->count; i++)
                slice->outcomes[i] = (qest_outcome){.verdict = QEST_REFUSED_NO_MEMORY};
        break;
    case QEST_FLUSH:
        qest_stream_flush(engine, first, &slice->rows);
        break;
    case QEST_RESET:
        qest_stream_reset(engine, first, &slice->rows);
        break;
    case QEST_DELETE:
        qest_stream_clear(first);
        break;
    }
    set_details(slice, false);
}

static void log_notes(const qest_entry *entry, unsigned notes)
{
    if (notes & QEST_NOTE_OFF_GRID)
        qest_log_limited(LOG_WARNING, "stream '%s': %s", entry->name, qest_note_text(QEST_NOTE_OFF_GRID));
    if (notes & QEST_NOTE_CLOCK_JUMP)
        qest_log_limited(LOG_NOTICE, "stream '%s': %s", entry->name, qest_note_text(QEST_NOTE_CLOCK_JUMP));
    if (notes & QEST_NOTE_STEP)
        qest_log_limited(LOG_INFO, "stream '%s': %s", entry->name, qest_note_text(QEST_NOTE_STEP));
    if (notes & QEST_NOTE_DIVERGED)
        qest_log_limited(LOG_WARNING, "stream '%s': %s", entry->name, qest_note_text(QEST_NOTE_DIVERGED));
}

static void take_results(qest_slice *slice)
{
    qest_batch *batch = slice->batch;
    for (size_t i = 0; batch->action == QEST_READINGS && i < slice->count; i++) {
        qest_entry *entry = slice->items[i]->entry;
        qest_outcome outcome = slice->outcomes[i];
        batch->outcomes[slice->items[i]->position] = outcome;
        if (!entry->created && outcome.verdict == QEST_ACCEPTED)
            entry->created = batch->arrival;
        if (outcome.notes)
            log_notes(entry, outcome.notes);
    }
    if (batch->action == QEST_DELETE) {
        slice->items[0]->entry->created = 0;
        qest_audience_announce_deletion(batch->hub, slice->items[0]->entry);
    }
    qest_audience_publish(batch->hub, &slice->rows, slice->audience_serial);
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
    qest_hub *hub = batch->hub;
    size_t capacity = left < SLICE_READINGS ? left : SLICE_READINGS;
    if ((double)capacity * first->cost > SLICE_COST)
        capacity = 1 + (size_t)(SLICE_COST / first->cost);
    size_t levels = hub->subscriptions.detailed ? QEST_MAX_QUANTILES : 0;
    qest_slice *slice =
        malloc(sizeof *slice + levels * sizeof(double) +
               capacity * (sizeof(qest_reading) + sizeof(qest_item *) + sizeof(qest_outcome) + 1));
    if (!slice)
        return NULL;
    *slice = (qest_slice){.job = {.run = run_slice, .finish = finish_slice},
                          .batch = batch,
                          .audience_serial = hub->subscriptions.serial,
                          .capacity = capacity,
                          .levels = (double *)(slice + 1)};
    slice->readings = (qest_reading *)(slice->levels + levels);
    slice->items = (const qest_item **)(slice->readings + capacity);
    slice->outcomes = (qest_outcome *)(slice->items + capacity);
    if (levels) {
        slice->details = (uint8_t *)(slice->outcomes + capacity);
        slice->level_count = qest_audience_levels(hub, slice->levels);
    }
    batch->slices++;
    return slice;
}

static void post(qest_hub *hub, size_t lane)
{
    qest_slice *slice = hub->filling[lane];
    hub->filling[lane] = NULL;
    if (slice->batch->action != QEST_READINGS)
        slice->job.cost = slice->batch->cost;
    qest_workers_post(hub->workers, lane, &slice->job);
}

void qest_batch_dispatch(qest_batch *batch)
{
    qest_hub *hub = batch->hub;
    size_t open = 0;
    batch->slices = 1; /* so that the batch outlasts this loop */
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        qest_entry *entry = item->entry;
        qest_slice *slice = hub->filling[entry->lane];
        if (!slice) {
            slice = hub->filling[entry->lane] = new_slice(batch, entry, batch->item_count - i);
            if (!slice) {
                batch->outcomes[item->position].verdict = QEST_REFUSED_NO_MEMORY;
                continue;
            }
            open++;
        }
        if (slice->details)
            slice->details[slice->count] = (uint8_t)qest_audience_detail(hub, entry);
        slice->items[slice->count] = item;
        slice->readings[slice->count++] =
            (qest_reading){entry->stream, item->time, batch->data ? batch->data + item->data : NULL};
        slice->job.cost += entry->cost;
        if (slice->count == slice->capacity || slice->job.cost >= SLICE_COST) {
            post(hub, entry->lane);
            open--;
        }
    }
    for (size_t lane = 0; open > 0; lane++)
        if (hub->filling[lane]) {
            post(hub, lane);
            open--;
        }
    end_slice(batch);
}
