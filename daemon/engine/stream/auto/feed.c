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

static inline void sense(qest_tracker *tracker, const qest_model *model, const qest_slot *slot,
                         qest_auto_task *task)
{
    task->filter = &tracker->filter;
    task->options = qest_tracker_options(model);
    qest_tracker_sense(tracker, model, slot->gap, slot->reading, &task->reading);
}

/* If the filter's numbers have overflowed, starts it again from the reading. Returns notes. */
static inline unsigned guard(qest_auto_task *task, const qest_auto_moments *before)
{
    const double *P = task->result.filtered.P, *mean = task->result.filtered.mean;
    qest_auto_link *link = &task->result.link;
    if (isfinite((P[0] + P[3]) + (mean[0] + mean[1]) +
                 ((link->L[0] + link->L[3]) + (link->g[0] + link->g[1]))))
        return 0;
    *task->filter = (qest_auto){0};
    qest_auto_run(1, task);
    *link = (qest_auto_link){.L = {before->P[0], before->P[1], before->P[2], before->P[3]},
                             .g = {before->mean[0], before->mean[1]}};
    return QEST_NOTE_DIVERGED;
}

unsigned qest_auto_advance(qest_tracker *tracker, const qest_model *model, const qest_slot *slot,
                           const qest_auto_moments *before, qest_auto_task *task)
{
    sense(tracker, model, slot, task);
    qest_auto_run(1, task);
    return guard(task, before);
}

/* Keeps what came of the reading of this age. The ring holds `earlier` readings before it. */
static inline void keep(qest_stream *stream, qest_auto_stream *self, size_t age, size_t earlier,
                        const qest_auto_task *task)
{
    const qest_model *model = stream->model;
    const qest_auto_result *result = &task->result;
    qest_slot *slot = qest_slot_at(stream, age);
    slot->flags = (slot->flags & QEST_SLOT_EPOCH) | (result->known ? QEST_SLOT_KNOWN : 0);
    slot->status = isnan(slot->reading) ? QEST_MISSING : result->glitch ? QEST_OUTLIER : QEST_OK;
    slot->role = task->reading.absent ? QEST_ROLE_ABSENT
                 : result->glitch     ? QEST_ROLE_IN_DOUBT
                                      : QEST_ROLE_PLAIN;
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

static inline void add_to_fit(qest_stream *stream, const qest_auto_result *result)
{
    if (!isnan(result->square))
        qest_fit_add(&stream->fit, (qest_fit){qest_least(result->square, QEST_FIT_CAP), 1});
}

unsigned qest_auto_replay(qest_engine *engine, qest_stream *stream, size_t news)
{
    qest_auto_stream *self = qest_auto_of(stream);
    size_t held = qest_auto_held(stream), links = stream->slides ? qest_sliding_restart(stream) : 0;
    unsigned kept = 0;
    self->tracker = *qest_auto_checkpoint(stream);
    self->filtered = (qest_auto_moments){0};
    for (size_t age = held; age-- > 0;) {
        qest_auto_task task;
        unsigned notes = qest_auto_advance(&self->tracker, stream->model, qest_slot_at(stream, age),
                                           &self->filtered, &task);
        keep(stream, self, age, held - 1 - age, &task);
        if (age < links)
            push_link(engine, stream, &task.result.link);
        if (age == news) {
            add_to_fit(stream, &task.result);
            kept = notes;
        }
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

/* A late reading can overturn the verdicts of those after it, so their glitches are counted again. */
unsigned qest_auto_refilter(qest_engine *engine, qest_stream *stream, size_t age)
{
    uint64_t counted = disproved_since(stream, age);
    stream->outliers -= counted < stream->outliers ? counted : stream->outliers;
    unsigned notes = qest_auto_replay(engine, stream, age);
    stream->outliers += disproved_since(stream, age);
    return notes;
}

void qest_auto_filter(qest_engine *engine, size_t count, qest_stream *const *streams, unsigned *notes)
{
    qest_auto_task tasks[QEST_AUTO_GROUP];
    for (size_t i = 0; i < count; i++) {
        qest_auto_stream *self = qest_auto_of(streams[i]);
        if (streams[i]->count == 1)
            self->tracker = self->checkpoints[0] = (qest_tracker){0};
        sense(&self->tracker, streams[i]->model, qest_slot_at(streams[i], 0), &tasks[i]);
    }
    qest_auto_run(count, tasks);
    for (size_t i = 0; i < count; i++) {
        qest_stream *stream = streams[i];
        qest_auto_stream *self = qest_auto_of(stream);
        notes[i] |= guard(&tasks[i], &self->filtered);
        keep(stream, self, 0, stream->count - 1, &tasks[i]);
        if (stream->slides && stream->count > 1)
            push_link(engine, stream, &tasks[i].result.link);
        stream->outliers += tasks[i].result.disproved;
        add_to_fit(stream, &tasks[i].result);
    }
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
