/* A reading's way through a stream of `kind: auto`, once it has its place in the ring. */
#include "engine/estimate/numbers.h"
#include "engine/stream/auto/auto.h"
#include "engine/stream/sliding.h"

/* The processor foresees a pass over more links than this by itself. */
enum { SHORT_LAG = 16 };

size_t qest_auto_size(const qest_model *model)
{
    return sizeof(qest_auto_stream) + (model->lag + 1) * sizeof(qest_auto_anchor);
}

/* Marks as outliers the `count` readings before the one of this age, passing over absent ones. It goes at
 * most `reach` back. */
static void condemn(const qest_stream *stream, size_t age, size_t reach, unsigned count)
{
    for (size_t back = 1; back <= reach && count > 0; back++) {
        qest_slot *slot = qest_slot_at(stream, age + back);
        if (slot->role == QEST_ROLE_ABSENT)
            continue;
        slot->status = QEST_OUTLIER;
        slot->role = QEST_ROLE_PLAIN;
        count--;
    }
}

/* The reading of this age is believed, so those in doubt just before it were the start of a jump. */
static void acquit(const qest_stream *stream, size_t age, size_t reach)
{
    for (size_t back = 1; back <= reach; back++) {
        qest_slot *slot = qest_slot_at(stream, age + back);
        if (slot->role == QEST_ROLE_PLAIN)
            return;
        if (slot->role == QEST_ROLE_IN_DOUBT) {
            slot->status = QEST_OK;
            slot->role = QEST_ROLE_PLAIN;
        }
    }
}

void qest_auto_advance(qest_tracker *tracker, const qest_model *model, const qest_slot *slot,
                       const qest_auto_moments *before, qest_auto_move *move)
{
    qest_auto_options options = qest_tracker_options(model);
    qest_auto_reading reading = qest_tracker_sense(tracker, model, slot->gap, slot->reading);
    qest_auto_result *result = &move->result;
    qest_auto_step(&tracker->filter, &options, &reading, result);
    const double *P = result->filtered.P, *mean = result->filtered.mean;
    const qest_auto_link *link = &result->link;
    move->absent = reading.absent;
    move->diverged = !isfinite((P[0] + P[3]) + (mean[0] + mean[1]) +
                               ((link->L[0] + link->L[3]) + (link->g[0] + link->g[1])));
    if (!move->diverged)
        return;
    tracker->filter = (qest_auto){0};
    qest_auto_step(&tracker->filter, &options, &reading, result);
    result->link = (qest_auto_link){.L = {before->P[0], before->P[1], before->P[2], before->P[3]},
                                    .g = {before->mean[0], before->mean[1]}};
}

/* Takes the stream through the reading of this age. The ring holds `earlier` readings before it. */
static inline void take(qest_stream *stream, qest_auto_stream *self, size_t age, size_t earlier,
                        qest_auto_move *move)
{
    const qest_model *model = stream->model;
    qest_slot *slot = qest_slot_at(stream, age);
    qest_auto_advance(&self->tracker, model, slot, &self->filtered, move);

    const qest_auto_result *result = &move->result;
    slot->flags = (slot->flags & QEST_SLOT_EPOCH) | (result->known ? QEST_SLOT_KNOWN : 0);
    slot->status = isnan(slot->reading) ? QEST_MISSING : result->glitch ? QEST_OUTLIER : QEST_OK;
    slot->role = move->absent ? QEST_ROLE_ABSENT : result->glitch ? QEST_ROLE_IN_DOUBT : QEST_ROLE_PLAIN;
    slot->disproved = (uint8_t)result->disproved;
    slot->angles = qest_compass_finding(&self->tracker.sensor.compass);
    size_t reach = earlier < model->lag ? earlier : model->lag;
    if (result->disproved)
        condemn(stream, age, reach, result->disproved);
    else if (result->leap && !result->glitch)
        acquit(stream, age, reach);

    size_t block = qest_auto_block(stream);
    uint64_t count = stream->count - age;
    self->filtered = result->filtered;
    self->anchors[count % block] = result->anchor;
    if (count % block == 0)
        self->checkpoints[count / block % 2] = self->tracker;
}

static inline void push_link(qest_engine *engine, qest_stream *stream, const qest_auto_link *link)
{
    memcpy(qest_sliding_next(2, stream), link, sizeof *link);
    qest_sliding_take(2, stream, stream->model->lag, engine->work);
}

qest_auto_move qest_auto_replay(qest_engine *engine, qest_stream *stream, size_t wanted)
{
    qest_auto_stream *self = qest_auto_of(stream);
    size_t held = qest_auto_held(stream), links = stream->slides ? qest_sliding_restart(stream) : 0;
    qest_auto_move move, kept = {0};
    self->tracker = *qest_auto_checkpoint(stream);
    self->filtered = (qest_auto_moments){0};
    for (size_t age = held; age-- > 0;) {
        take(stream, self, age, held - 1 - age, &move);
        if (age < links)
            push_link(engine, stream, &move.result.link);
        if (age == wanted)
            kept = move;
    }
    return kept;
}

/* How many glitches were proved by the reading of this age and those after it. */
static uint64_t disproved_since(const qest_stream *stream, size_t age)
{
    uint64_t count = 0;
    for (size_t later = 0; later <= age; later++)
        count += qest_slot_at(stream, later)->disproved;
    return count;
}

unsigned qest_auto_filter(qest_engine *engine, qest_stream *stream, size_t age)
{
    qest_auto_stream *self = qest_auto_of(stream);
    qest_auto_move move;
    if (stream->count == 1)
        self->tracker = self->checkpoints[0] = (qest_tracker){0};
    if (age > 0) {
        /* A late reading can overturn the verdicts of those after it. */
        uint64_t counted = disproved_since(stream, age);
        stream->outliers -= counted < stream->outliers ? counted : stream->outliers;
        move = qest_auto_replay(engine, stream, age);
    } else {
        take(stream, self, 0, stream->count - 1, &move);
        if (stream->slides && stream->count > 1)
            push_link(engine, stream, &move.result.link);
    }
    stream->outliers += disproved_since(stream, age);
    if (!isnan(move.result.square))
        qest_fit_add(&stream->fit, (qest_fit){qest_least(move.result.square, QEST_FIT_CAP), 1});
    return move.diverged ? QEST_NOTE_DIVERGED : 0;
}

static inline void prefetch_bytes(const void *from, size_t size)
{
    for (size_t at = 0; at < size; at += QEST_CACHE_LINE)
        __builtin_prefetch((const uint8_t *)from + at, 1);
}

void qest_auto_prefetch(const qest_stream *stream)
{
    const qest_auto_stream *self = qest_auto_of(stream);
    size_t lag = stream->model->lag, count = stream->count + 1, block = qest_auto_block(stream);
    prefetch_bytes(self, offsetof(qest_auto_stream, checkpoints));
    prefetch_bytes(&self->anchors[count % block], QEST_CACHE_LINE + 1);
    if (count % block == 0)
        prefetch_bytes(&self->checkpoints[count / block % 2], sizeof(qest_tracker));
    if (!stream->slides)
        return;
    prefetch_bytes(qest_slot_at(stream, 0), QEST_CACHE_LINE + 1);
    prefetch_bytes(qest_slot_at(stream, lag - 1), 1);
    prefetch_bytes(qest_sliding_links(stream), 2 * sizeof(qest_auto_link));
    if (stream->phase + 1 < lag)
        prefetch_bytes(qest_sliding_next(2, stream), 2 * sizeof(qest_auto_link) + QEST_CACHE_LINE);
    else if (lag <= SHORT_LAG) /* the block of links is about to be composed */
        prefetch_bytes(qest_sliding_links(stream), (lag + 1) * sizeof(qest_auto_link));
}
