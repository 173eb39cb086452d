/* A snapshot's part for `kind: auto`: the older checkpoint, and the readings since. docs/storage.md gives the
 * format. */
#include "engine/stream/auto/auto.h"

/* The tracker is saved as it lies in memory. A layout's number is odd where that is little-endian. */
enum { LAYOUT = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 1 : 2, LAYOUT_BYTES = 1328 };

_Static_assert(sizeof(qest_tracker) == LAYOUT_BYTES,
               "another tracker needs another layout, and a way from this one");

size_t qest_auto_save_bound(const qest_stream *stream)
{
    return QEST_VARINT_MOST + sizeof(qest_tracker) +
           qest_auto_held(stream) * (QEST_VARINT_MOST + 2 * sizeof(double) + 1);
}

uint8_t *qest_auto_save(const qest_stream *stream, uint8_t *out)
{
    if (stream->count == 0)
        return out;
    out = mempcpy(qest_put_varint(out, LAYOUT), qest_auto_checkpoint(stream), sizeof(qest_tracker));
    uint64_t time = 0;
    for (size_t age = qest_auto_held(stream); age-- > 0;) {
        const qest_slot *slot = qest_slot_at(stream, age);
        out = qest_put_change(out, (uint64_t)slot->time - time);
        time = (uint64_t)slot->time;
        out = qest_put_doubles(out, 2, (const double[]){slot->gap, slot->reading});
        out = qest_put_varint(out, slot->flags & QEST_SLOT_EPOCH);
    }
    return out;
}

void qest_auto_restore(qest_engine *engine, qest_stream *stream, qest_bytes *from)
{
    if (stream->count == 0)
        return;
    from->damaged |= qest_get_varint(from) != LAYOUT;
    const uint8_t *tracker = qest_get_span(from, sizeof(qest_tracker));
    if (!tracker || !qest_tracker_sound(memcpy(qest_auto_checkpoint(stream), tracker, sizeof(qest_tracker))))
        from->damaged = true;
    uint64_t time = 0;
    for (size_t age = qest_auto_held(stream); age-- > 0 && !from->damaged;) {
        qest_slot *slot = qest_slot_at(stream, age);
        time += qest_get_change(from);
        *slot = (qest_slot){.time = (int64_t)time};
        qest_get_doubles(from, 1, &slot->gap);
        qest_get_doubles(from, 1, &slot->reading);
        slot->flags = (uint8_t)qest_get_at_most(from, QEST_SLOT_EPOCH);
        from->damaged |= !(slot->gap >= 0 && slot->gap <= QEST_LONGEST_GAP) ||
                         qest_reading_check(stream->model, &slot->reading).verdict != QEST_ACCEPTED;
    }
    if (!from->damaged)
        qest_auto_replay(engine, stream, SIZE_MAX);
}
