/* A stream's memory, and its health. */
#include "engine/estimate/random.h"
#include "engine/stream/internal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The fit is reported once the expected innovations sum to FIT_ENOUGH. It is "ok" from FIT_CALM to
 * FIT_NOISY. */
#define FIT_ENOUGH 10.0
#define FIT_CALM 0.2
#define FIT_NOISY 3.0

static size_t slot_size(const qest_model *model)
{
    size_t n = model->states, belief = model->method->belief_size ? model->method->belief_size(model) : 0;
    return model->kind == QEST_AUTO ? sizeof(qest_slot)
                                    : qest_slot_size(n, model->channels + model->inputs + belief);
}

static size_t ring_length(const qest_model *model)
{
    return model->kind == QEST_AUTO ? 2 * model->lag + 1 : qest_ring_length(model->lag);
}

/* All that comes before the ring. */
static size_t head_size(const qest_model *model, size_t links)
{
    size_t size = sizeof(qest_stream) + links;
    return model->kind == QEST_AUTO ? size + qest_auto_size(model) : qest_whole_lines(size);
}

size_t qest_stream_size(const qest_model *model)
{
    return qest_whole_lines(head_size(model, qest_sliding_size(model)) +
                            ring_length(model) * slot_size(model));
}

static qest_stream *allocate(const qest_model *model, const char *name, uint32_t tag, size_t size)
{
    /* Aligned by hand: glibc's aligned_alloc leaves a splinter each time, and slows down as they pile up. */
    uint8_t *memory =
        slot_size(model) <= UINT32_MAX ? malloc(size + QEST_CACHE_LINE - _Alignof(max_align_t)) : NULL;
    if (!memory)
        return NULL;
    size_t padding = (0 - (uintptr_t)memory) % QEST_CACHE_LINE;
    qest_stream *stream = (qest_stream *)(memory + padding);
    *stream = (qest_stream){.model = model,
                            .memory = memory,
                            .tag = tag,
                            .stride = (uint32_t)slot_size(model),
                            .seed = qest_random_hash(0, name, strlen(name))};
    return stream;
}

qest_stream *qest_stream_new(const qest_model *model, const char *name, uint32_t tag)
{
    size_t links = qest_sliding_size(model);
    qest_stream *stream = allocate(model, name, tag, qest_stream_size(model));
    if (!stream)
        return NULL;
    stream->slides = links > 0;
    memset(qest_sliding_links(stream), 0, links);
    stream->slots = (uint8_t *)stream + head_size(model, links);
    stream->capacity = (uint32_t)ring_length(model);
    return stream;
}

qest_stream *qest_stream_new_whole(const qest_model *model, const char *name, uint32_t tag)
{
    qest_stream *stream = allocate(model, name, tag, head_size(model, 0));
    if (stream)
        stream->special = QEST_STREAM_WHOLE;
    return stream;
}

void qest_stream_free(qest_stream *stream)
{
    if (!stream)
        return;
    if (qest_stream_is_whole(stream))
        free(stream->slots);
    free(stream->memory);
}

static void forget_state(qest_stream *stream)
{
    stream->count = 0;
    stream->head = stream->phase = 0;
    stream->fit = (qest_fit){0};
    stream->behind = (qest_behind){0};
}

void qest_stream_reset(qest_engine *engine, qest_stream *stream, qest_rows *rows)
{
    qest_stream_flush(engine, stream, rows);
    forget_state(stream);
}

void qest_stream_clear(qest_stream *stream)
{
    forget_state(stream);
    stream->index = stream->missing = stream->outliers = stream->off_grid = 0;
    stream->clock_jumps = stream->restarts = stream->late = stream->dropped = 0;
}

const qest_model *qest_stream_model(const qest_stream *stream)
{
    return stream->model;
}

void qest_stream_set_detail(qest_stream *stream, unsigned detail)
{
    stream->detail = (uint8_t)detail;
    stream->special =
        (uint8_t)((stream->special & ~QEST_STREAM_DETAILED) | (detail ? QEST_STREAM_DETAILED : 0));
}

qest_health qest_stream_health(const qest_stream *stream)
{
    return (qest_health){
        .index = stream->index,
        .time = stream->count ? qest_slot_at(stream, 0)->time : QEST_NO_TIME,
        .missing = stream->missing,
        .outliers = stream->outliers,
        .off_grid = stream->off_grid,
        .clock_jumps = stream->clock_jumps,
        .restarts = stream->restarts,
        .late = stream->late,
        .dropped = stream->dropped,
        .fit = stream->fit.expected >= FIT_ENOUGH ? stream->fit.seen / stream->fit.expected : NAN,
    };
}

const char *qest_health_name(double fit)
{
    return isnan(fit) ? "new" : fit > FIT_NOISY ? "noisy" : fit < FIT_CALM ? "calm" : "ok";
}
