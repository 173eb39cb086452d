/* Fixed-lag smoothing of a single Gaussian, at a cost per reading that does not grow with the lag.
 *
 * Links between readings come in blocks of `lag`. The window spans the end of the last whole block and the
 * start of the current one. `front` is the current block's links composed so far. When a block is complete,
 * each of its links is extended to the block's end, and those are used up one by one as the next block's take
 * their places. Blocks are counted from the stream's start, so the grouping, and with it the rounding, is the
 * same however the readings arrive. */
#include "estimate/rts.h"
#include "stream/internal.h"

size_t qest_sliding_size(const qest_model *model)
{
    bool slides = model->method->correct && model->lag > 0;
    return slides ? (model->lag + 1) * qest_link_size(model->states) * sizeof(double) : 0;
}

/* The link from the reading of this age to the one before. */
QEST_INLINE void make_link(size_t n, qest_engine *engine, const qest_stream *stream, size_t age, double *link)
{
    const qest_slot *later = qest_slot_at(stream, age);
    const double *P = qest_slot_covariance(qest_slot_at(stream, age + 1), n);
    if (later->flags & QEST_SLOT_START) {
        qest_link_cut(n, P, link);
        return;
    }
    const qest_transition *transition = qest_engine_transition(engine, stream->model, later->gap);
    qest_link_make(n, transition->A, transition->Q, P, qest_slot_shift(later, n), link, engine->work);
}

QEST_INLINE void push(size_t n, qest_engine *engine, qest_stream *stream, size_t age)
{
    size_t size = qest_link_size(n), lag = stream->model->lag;
    double *front = stream->links, *block = front + size, *link = block + stream->phase * size;
    make_link(n, engine, stream, age, link);
    if (stream->phase == 0)
        memcpy(front, link, size * sizeof *front);
    else
        qest_link_extend(n, front, link, engine->work);
    if (++stream->phase < lag)
        return;
    stream->phase = 0;
    for (size_t i = lag - 1; i-- > 1;)
        qest_link_extend(n, block + i * size, block + (i + 1) * size, engine->work);
}

static void push_any(qest_engine *engine, qest_stream *stream, size_t age)
{
    QEST_WITH_STATES(stream->model->states, push(n, engine, stream, age));
}

void qest_sliding_push(qest_engine *engine, qest_stream *stream)
{
    if (stream->count > 1)
        push_any(engine, stream, 0);
}

void qest_sliding_rebuild(qest_engine *engine, qest_stream *stream)
{
    size_t lag = stream->model->lag;
    uint64_t links = stream->count ? stream->count - 1 : 0;
    size_t held = links < lag ? links : lag;
    memset(stream->links, 0, qest_sliding_size(stream->model));
    stream->phase = (uint32_t)((links - held) % lag);
    for (size_t age = held; age-- > 0;)
        push_any(engine, stream, age);
}

/* The newest reading's (P, shift): smoothing leaves it as filtered. */
QEST_INLINE void load_newest(size_t n, const qest_stream *stream, double *state)
{
    memcpy(state, qest_slot_covariance(qest_slot_at(stream, 0), n), n * n * sizeof *state);
    memset(state + n * n, 0, n * sizeof *state);
}

QEST_INLINE void emit_state(size_t n, qest_engine *engine, const qest_stream *stream, size_t age,
                            const double *state, qest_rows *rows)
{
    double mean[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++)
        mean[i] = qest_slot_at(stream, age)->values[i] + state[n * n + i];
    qest_emit(engine, stream, age, QEST_SMOOTHED, (qest_estimate){mean, state, NULL}, rows);
}

QEST_INLINE void emit_oldest(size_t n, qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    double *first = engine->state[0], *second = engine->state[1];
    load_newest(n, stream, first);
    qest_link_apply(n, stream->links, first, second, engine->work);
    if (stream->phase)
        qest_link_apply(n, stream->links + (1 + stream->phase) * qest_link_size(n), second, first,
                        engine->work);
    emit_state(n, engine, stream, stream->model->lag, stream->phase ? first : second, rows);
}

void qest_sliding_emit(qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    QEST_WITH_STATES(stream->model->states, emit_oldest(n, engine, stream, rows));
}

void qest_sliding_emit_all(qest_engine *engine, const qest_stream *stream, size_t length, qest_rows *rows)
{
    size_t n = stream->model->states;
    load_newest(n, stream, engine->state[0]);
    for (size_t age = 0; age < length; age++) {
        if (age > 0) {
            make_link(n, engine, stream, age - 1, engine->link);
            qest_link_apply(n, engine->link, engine->state[(age - 1) % 2], engine->state[age % 2],
                            engine->work);
        }
        emit_state(n, engine, stream, age, engine->state[age % 2], rows);
    }
}
