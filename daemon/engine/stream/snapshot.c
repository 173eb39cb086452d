#include "engine/stream/snapshot.h"

#include "engine/stream/internal.h"

#include <math.h>

enum { COUNTERS = 8, HEADER_FIELDS = COUNTERS + 12, SLOT_FIELDS = 8 };

/* Version 1 starts with the stream's index, which is at most INT64_MAX. A later version starts with
 * VERSION_BASE plus its number, so every reader refuses the versions that it does not know. A stream is saved
 * in the lowest version that can hold it. */
#define VERSION_BASE (UINT64_C(1) << 63)
enum { LATEST_VERSION = 1, LAST_POSSIBLE_VERSION = 255 };

/* In their stored order. */
#define COUNTERS_OF(stream)                                                                                  \
    {                                                                                                        \
        &(stream)->index, &(stream)->missing, &(stream)->outliers, &(stream)->off_grid,                      \
            &(stream)->clock_jumps, &(stream)->restarts, &(stream)->late, &(stream)->dropped                 \
    }

static size_t slot_values(const qest_stream *stream)
{
    return (stream->stride - sizeof(qest_slot)) / sizeof(double);
}

/* A snapshot holds the lag window. The ring has one more slot, which is overwritten before it is next
 * read. */
static size_t slots_kept(const qest_stream *stream)
{
    return stream->count <= stream->model->lag ? stream->count : stream->model->lag + 1;
}

size_t qest_stream_save_bound(const qest_stream *stream)
{
    size_t slot = (size_t)SLOT_FIELDS * QEST_VARINT_MOST + slot_values(stream) * sizeof(double);
    return (size_t)HEADER_FIELDS * QEST_VARINT_MOST +
           (qest_stream_is_auto(stream) ? qest_auto_save_bound(stream) : slots_kept(stream) * slot);
}

uint8_t *qest_stream_save(const qest_stream *stream, uint8_t *out)
{
    const uint64_t *counters[COUNTERS] = COUNTERS_OF(stream);
    for (size_t i = 0; i < COUNTERS; i++)
        out = qest_put_varint(out, *counters[i]);
    out = qest_put_word(out, stream->model->fingerprint);
    out = qest_put_varint(out, slot_values(stream));
    out = qest_put_varint(out, stream->count);
    out = qest_put_varint(out, stream->flushed);
    out = qest_put_doubles(out, 2, (const double[]){stream->fit.seen, stream->fit.expected});
    out = qest_put_varint(out, stream->behind.count);
    if (stream->behind.count) {
        out = qest_put_varint(out, stream->behind.rising);
        out = qest_put_word(out, (uint64_t)stream->behind.first);
        out = qest_put_word(out, (uint64_t)stream->behind.last);
    }
    if (qest_stream_is_auto(stream))
        return qest_auto_save(stream, out);
    uint64_t time = 0;
    for (size_t age = slots_kept(stream); age-- > 0;) {
        const qest_slot *slot = qest_slot_at(stream, age);
        out = qest_put_change(out, (uint64_t)slot->time - time);
        time = (uint64_t)slot->time;
        out = qest_put_doubles(out, 1, &slot->gap);
        const uint32_t fields[] = {slot->status,  slot->flags, slot->used,
                                   slot->carried, slot->run,   slot->agreed};
        for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
            out = qest_put_varint(out, fields[i]);
        out = qest_put_doubles(out, slot_values(stream), slot->values);
    }
    return out;
}

static bool is_sound(const qest_model *model, const qest_slot *slot)
{
    size_t n = model->states;
    const double *data = qest_slot_data(slot, n);
    bool known = slot->flags & QEST_SLOT_KNOWN, present = qest_slot_present(model, slot);
    bool sound = slot->gap >= 0 && isfinite(slot->gap) && (known || slot->flags & QEST_SLOT_START) &&
                 !(slot->used & ~qest_slot_present(model, slot)) &&
                 (present || slot->status == QEST_MISSING) && qest_all_finite(2 * n + n * n, slot->values);
    for (size_t i = 0; i < model->channels + model->inputs; i++)
        sound &= fabs(data[i]) <= QEST_LARGEST_VALUE || (i < model->channels && isnan(data[i]));
    return sound &&
           (!known || !model->method->sound || model->method->sound(model, qest_slot_belief(slot, model)));
}

static void restore_window(qest_stream *stream, qest_bytes *from)
{
    const qest_model *model = stream->model;
    uint64_t time = 0;
    stream->head = (uint32_t)slots_kept(stream);
    for (size_t age = slots_kept(stream); age-- > 0 && !from->damaged;) {
        qest_slot *slot = qest_slot_at(stream, age);
        time += qest_get_change(from);
        slot->time = (int64_t)time;
        qest_get_doubles(from, 1, &slot->gap);
        slot->status = (uint8_t)qest_get_at_most(from, QEST_OUTLIER);
        slot->flags = (uint8_t)qest_get_at_most(from, QEST_SLOT_KNOWN | QEST_SLOT_START | QEST_SLOT_EPOCH);
        slot->used = (uint32_t)qest_get_at_most(from, UINT32_MAX);
        slot->carried = (uint32_t)qest_get_at_most(from, (UINT64_C(1) << model->inputs) - 1);
        slot->run = (uint16_t)qest_get_at_most(from, UINT16_MAX);
        slot->agreed = (uint16_t)qest_get_at_most(from, UINT16_MAX);
        qest_get_doubles(from, slot_values(stream), slot->values);
        /* No estimator can carry on from a reading that had no estimate. */
        bool follows_unknown =
            age + 1 < slots_kept(stream) && !(qest_slot_at(stream, age + 1)->flags & QEST_SLOT_KNOWN);
        from->damaged |= !is_sound(model, slot) || (follows_unknown && !(slot->flags & QEST_SLOT_START));
    }
}

qest_restoration qest_stream_restore(qest_engine *engine, qest_stream *stream, const uint8_t *bytes,
                                     size_t size)
{
    qest_bytes from = {bytes, bytes + size, false};
    uint64_t *counters[COUNTERS] = COUNTERS_OF(stream);
    for (size_t i = 0; i < COUNTERS; i++)
        *counters[i] = qest_get_at_most(&from, INT64_MAX);
    if (qest_get_word(&from) != stream->model->fingerprint && !from.damaged)
        return QEST_RESTORED_COUNTS;

    from.damaged |= qest_get_varint(&from) != slot_values(stream);
    stream->count = qest_get_at_most(&from, stream->index);
    stream->flushed = qest_get_at_most(&from, 1);
    qest_get_doubles(&from, 1, &stream->fit.seen);
    qest_get_doubles(&from, 1, &stream->fit.expected);
    stream->behind.count = (uint32_t)qest_get_at_most(&from, UINT32_MAX);
    if (stream->behind.count) {
        stream->special |= QEST_STREAM_BEHIND;
        stream->behind.rising = (uint32_t)qest_get_at_most(&from, stream->behind.count);
        stream->behind.first = (int64_t)qest_get_word(&from);
        stream->behind.last = (int64_t)qest_get_word(&from);
    }
    if (qest_stream_is_auto(stream))
        qest_auto_restore(engine, stream, &from);
    else
        restore_window(stream, &from);
    if (from.damaged || qest_bytes_left(&from)) {
        qest_stream_clear(stream);
        return QEST_RESTORE_DAMAGED;
    }
    if (stream->slides && !qest_stream_is_auto(stream))
        qest_sliding_rebuild(engine, stream);
    return QEST_RESTORED;
}

bool qest_snapshot_is_newer(const uint8_t *bytes, size_t size)
{
    uint64_t first = size ? qest_get_varint(&(qest_bytes){bytes, bytes + size, false}) : 0;
    return first > VERSION_BASE + LATEST_VERSION && first <= VERSION_BASE + LAST_POSSIBLE_VERSION;
}

void qest_stream_inherit(qest_stream *stream, const qest_stream *old)
{
    uint64_t *to[COUNTERS] = COUNTERS_OF(stream);
    const uint64_t *from[COUNTERS] = COUNTERS_OF(old);
    for (size_t i = 0; i < COUNTERS; i++)
        *to[i] = *from[i];
}

void qest_stream_rebind(qest_stream *stream, const qest_model *model)
{
    stream->model = model;
}
