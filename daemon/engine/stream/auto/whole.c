/* Smooths a whole record of `kind: auto`. Early readings get the benefit of what was learned later. */
#include "engine/estimate/auto/record.h"
#include "engine/stream/auto/auto.h"

static qest_slot *slot_of(const qest_stream *stream, size_t position)
{
    return qest_slot_at(stream, stream->count - 1 - position);
}

/* The step is now known, so readings that were taken under a guess get their cells again. */
static void redo_cells(const qest_stream *stream, const qest_tracker *tracker, size_t from, size_t to,
                       qest_auto_reading *readings)
{
    for (size_t i = from; i < to; i++) {
        if (readings[i].absent)
            continue;
        qest_auto_reading known = qest_tracker_peek(tracker, stream->model, slot_of(stream, i)->reading);
        if (known.step > readings[i].step) {
            known.gap = readings[i].gap;
            readings[i] = known;
        }
    }
}

/* The readings have proved to be angles, so those just before that lie in the same range were angles too. */
static void redo_angles(const qest_stream *stream, size_t found, qest_auto_reading *readings,
                        uint16_t *angles)
{
    for (size_t i = found; i-- > 0 && !angles[i];) {
        if (!readings[i].absent && !qest_compass_holds(angles[found], slot_of(stream, i)->reading))
            return;
        angles[i] = angles[found];
        readings[i].period = readings[found].period;
    }
}

static void sense_all(const qest_stream *stream, qest_auto_reading *readings, uint16_t *angles)
{
    qest_tracker tracker = {0};
    for (size_t i = 0, guessed_from = 0; i < stream->count; i++) {
        const qest_slot *slot = slot_of(stream, i);
        qest_tracker_sense(&tracker, stream->model, slot->gap, slot->reading, &readings[i]);
        angles[i] = slot->angles;
        if (qest_tracker_is_sure(&tracker, stream->model) || i + 1 == stream->count) {
            redo_cells(stream, &tracker, guessed_from, i, readings);
            guessed_from = i + 1;
        }
        if (angles[i])
            redo_angles(stream, i, readings, angles);
    }
}

void qest_auto_emit_record(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    size_t count = stream->count, work = qest_auto_record_size(count);
    size_t each = sizeof(qest_auto_reading) + sizeof(qest_auto_row) + sizeof(uint16_t);
    uint8_t *scratch = work ? qest_scratch_reserve(&engine->method, work + count * each) : NULL;
    if (!scratch) {
        rows->failed = true;
        return;
    }
    qest_auto_reading *readings = (qest_auto_reading *)(scratch + work);
    qest_auto_row *smoothed = (qest_auto_row *)(readings + count);
    uint16_t *angles = (uint16_t *)(smoothed + count);
    sense_all(stream, readings, angles);
    qest_auto_options options = qest_tracker_options(stream->model);
    if (!qest_auto_record(&options, count, readings, smoothed, scratch))
        memset(smoothed, 0, count * sizeof *smoothed);
    for (size_t i = 0; i < count; i++) {
        qest_auto_moments *moments = &smoothed[i].smoothed;
        if (angles[i])
            moments->mean[0] = qest_compass_wrap(angles[i], moments->mean[0]);
        qest_row *row = qest_emit(engine, stream, count - 1 - i, QEST_SMOOTHED,
                                  (qest_posterior){moments->mean, moments->P, NULL}, rows);
        if (row && row->status != QEST_MISSING)
            row->status = smoothed[i].glitch ? QEST_OUTLIER : QEST_OK;
    }
}
