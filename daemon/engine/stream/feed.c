/* A reading's way through a stream: checked, placed, filtered, smoothed. */
#include "engine/estimate/auto/auto.h"
#include "engine/stream/internal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

qest_outcome qest_reading_check(const qest_model *model, const double *data)
{
    qest_outcome outcome = {0};
    for (size_t i = 0; i < model->channels + model->inputs; i++) {
        bool reading = i < model->channels;
        if (reading && qest_model_is_missing(model, data[i]))
            continue;
        if (fabs(data[i]) > QEST_LARGEST_VALUE)
            return (qest_outcome){.verdict = QEST_REFUSED_VALUE};
        qest_interval cell;
        qest_grid_fit fit =
            reading ? qest_quantizer_cell(&model->quantizers[i], data[i], &cell) : QEST_ON_GRID;
        if (fit == QEST_IMPOSSIBLE)
            return (qest_outcome){.verdict = QEST_REFUSED_LEVEL};
        if (fit == QEST_OFF_GRID)
            outcome.notes = QEST_NOTE_OFF_GRID;
    }
    return outcome;
}

/* A stream that keeps every reading grows its ring before the ring would wrap. */
static bool make_room(qest_stream *stream)
{
    if (!qest_stream_is_whole(stream) || stream->head + 1 < stream->capacity)
        return true;
    size_t capacity = stream->capacity + stream->capacity / 2 + 16;
    uint8_t *slots = capacity <= UINT32_MAX ? realloc(stream->slots, capacity * stream->stride) : NULL;
    if (!slots)
        return false;
    stream->slots = slots;
    stream->capacity = (uint32_t)capacity;
    return true;
}

/* Adds a slot, and moves the readings that are later than this one along. */
static void insert(qest_stream *stream, const qest_reading *reading, qest_placement place)
{
    const qest_model *model = stream->model;
    stream->head = stream->head + 1 == stream->capacity ? 0 : stream->head + 1;
    stream->index++;
    stream->count++;
    stream->flushed = false;
    for (size_t age = 0; age < place.age; age++) {
        qest_slot *to = qest_slot_at(stream, age);
        qest_slot *from = qest_slot_at(stream, age + 1);
        *to = *from;
        memcpy(qest_slot_readings(model, to), qest_slot_readings(model, from),
               (model->channels + model->inputs) * sizeof(double));
    }
    qest_slot *slot = qest_slot_at(stream, place.age);
    *slot = (qest_slot){.time = reading->time, .gap = place.gap, .flags = place.jump ? QEST_SLOT_EPOCH : 0};
    for (size_t i = 0; i < model->channels; i++)
        qest_slot_readings(model, slot)[i] =
            qest_model_is_missing(model, reading->data[i]) ? NAN : reading->data[i];
    for (size_t i = 0; i < model->inputs; i++) {
        qest_slot_inputs(slot, model)[i] = reading->data[model->channels + i];
        slot->carried |= (uint32_t)(isnan(reading->data[model->channels + i]) != 0) << i;
    }
}

static void measure_gap(const qest_stream *stream, size_t age)
{
    qest_slot *slot = qest_slot_at(stream, age);
    if (stream->count - age > 1)
        slot->gap = qest_order_gap(stream->model, qest_slot_at(stream, age + 1)->time, slot->time);
}

/* Filters a reading, and again any that it came too late for. Only it counts towards the stream's health. */
static unsigned filter_from(qest_engine *engine, qest_stream *stream, size_t age)
{
    unsigned notes = qest_filter(engine, stream, age, &stream->fit);
    stream->outliers += qest_slot_at(stream, age)->status == QEST_OUTLIER;
    qest_fit ignored = {0};
    for (size_t later = age; later-- > 0;)
        qest_filter(engine, stream, later, &ignored);
    if (stream->slides)
        (age > 0 ? qest_sliding_rebuild : qest_sliding_push)(engine, stream);
    return notes;
}

static void tally(qest_stream *stream, qest_row_status status, unsigned notes)
{
    if (status == QEST_OK && !notes)
        return;
    stream->missing += status == QEST_MISSING;
    stream->off_grid += !!(notes & QEST_NOTE_OFF_GRID);
    stream->late += !!(notes & QEST_NOTE_LATE);
    stream->clock_jumps += !!(notes & QEST_NOTE_CLOCK_JUMP);
    stream->restarts += !!(notes & (QEST_NOTE_STEP | QEST_NOTE_DIVERGED));
}

/* Refuses a reading, or puts it in its place and sets *age. `owed` counts the readings that are still to have
 * their rows, this one included. */
static qest_outcome admit(qest_engine *engine, const qest_reading *reading, size_t owed, qest_rows *rows,
                          size_t *age)
{
    qest_stream *stream = reading->stream;
    const qest_model *model = stream->model;
    qest_outcome outcome = qest_reading_check(model, reading->data);
    if (outcome.verdict)
        return outcome;
    if (!qest_rows_reserve(rows, 2 * owed * qest_row_size(model->states, model->channels)) ||
        !make_room(stream) ||
        !qest_engine_reserve(engine, model, qest_stream_is_whole(stream) ? 1 : model->lag + 1))
        return (qest_outcome){.verdict = QEST_REFUSED_NO_MEMORY};
    qest_placement place = qest_order_place(stream, reading->time);
    if (place.verdict) {
        stream->dropped += place.verdict == QEST_REFUSED_LATE;
        return (qest_outcome){.verdict = (uint8_t)place.verdict};
    }

    insert(stream, reading, place);
    unsigned notes = outcome.notes | (place.jump ? QEST_NOTE_CLOCK_JUMP : 0);
    if (place.age > 0) {
        notes |= QEST_NOTE_LATE;
        measure_gap(stream, place.age);
        measure_gap(stream, place.age - 1);
    }
    *age = place.age;
    return (qest_outcome){.notes = (uint8_t)notes};
}

static qest_outcome publish(qest_engine *engine, qest_stream *stream, size_t age, unsigned notes,
                            qest_rows *rows)
{
    tally(stream, qest_slot_at(stream, age)->status, notes);
    qest_emit_latest(engine, stream, rows);
    return (qest_outcome){.notes = (uint8_t)notes};
}

qest_outcome qest_feed_one(qest_engine *engine, const qest_reading *reading, qest_rows *rows)
{
    size_t age = 0;
    qest_outcome outcome = admit(engine, reading, 1, rows, &age);
    if (outcome.verdict)
        return outcome;
    return publish(engine, reading->stream, age, outcome.notes | filter_from(engine, reading->stream, age),
                   rows);
}

/* Asks for the memory of the reading that will have this one's place in the next group, and for the header of
 * the one in the group after. */
static void prefetch_auto(const qest_reading *reading, size_t left)
{
    if (left <= (size_t)2 * QEST_AUTO_GROUP)
        return;
    const qest_reading *next = reading + QEST_AUTO_GROUP, *far = next + QEST_AUTO_GROUP;
    __builtin_prefetch(far->stream, 1);
    __builtin_prefetch(&far->stream->capacity, 1);
    __builtin_prefetch(far->data, 0);
    if (next->stream != reading->stream && qest_stream_is_auto(next->stream))
        qest_auto_prefetch(next->stream);
}

size_t qest_feed_auto(qest_engine *engine, size_t count, const qest_reading *readings, qest_outcome *outcomes,
                      qest_rows *rows)
{
    qest_stream *streams[QEST_AUTO_GROUP];
    unsigned notes[QEST_AUTO_GROUP];
    size_t positions[QEST_AUTO_GROUP], size = 0, at = 0;
    for (; at < count && size < QEST_AUTO_GROUP; at++) {
        qest_stream *stream = readings[at].stream;
        if (!qest_stream_is_auto(stream) || stream->special & QEST_STREAM_GATHERED)
            break;
        size_t age = 0;
        outcomes[at] = admit(engine, &readings[at], size + 1, rows, &age);
        if (outcomes[at].verdict)
            continue;
        if (age > 0) {
            outcomes[at] = publish(engine, stream, age,
                                   outcomes[at].notes | qest_auto_refilter(engine, stream, age), rows);
            continue;
        }
        stream->special |= QEST_STREAM_GATHERED;
        streams[size] = stream;
        notes[size] = outcomes[at].notes;
        positions[size++] = at;
    }
    if (size)
        qest_auto_filter(engine, size, streams, notes);
    for (size_t i = 0; i < size; i++) {
        prefetch_auto(readings + positions[i], count - positions[i]);
        streams[i]->special &= (uint8_t)~QEST_STREAM_GATHERED;
        outcomes[positions[i]] = publish(engine, streams[i], 0, notes[i], rows);
    }
    return at;
}
