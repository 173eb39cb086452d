/* Making the links of sliding.h, and rows from them, for any model. */
#include "engine/stream/sliding.h"

/* Many states driven by fewer noises have a predicted covariance that is singular to rounding, and the
 * Rauch-Tung-Striebel gain magnifies that rounding. Their links carry Bierman's adjoint (Lambda, lambda)
 * instead, from which the estimate is (mean + P lambda, P - P Lambda P). That form inverts nothing, but it
 * subtracts, so it is the worse one after a wide start or a long gap. */
QEST_INLINE bool uses_adjoint(size_t n, const qest_model *model)
{
    return n > 4 && model->noise_rank < n;
}

/* Repeats the filter's step to the reading of this age, since the link needs each channel's gain. */
static void make_adjoint_link(qest_engine *engine, const qest_stream *stream, size_t age, double *link)
{
    const qest_model *model = stream->model;
    const qest_slot *later = qest_slot_at(stream, age), *earlier = qest_slot_at(stream, age + 1);
    size_t n = model->states;
    double *G = link, *L = G + n * n, *g = L + n * n, *P = engine->work + n * n;
    double mean[QEST_MAX_STATES], cross[QEST_MAX_STATES], seen[QEST_MAX_STATES];
    memset(link, 0, qest_link_size(n) * sizeof *link);
    if (later->flags & QEST_SLOT_START)
        return;
    qest_step_move(engine, model, earlier, later->gap);
    qest_step_cells(engine, model, later, later->used, later->values);
    qest_gaussian_predict(n, &engine->step, earlier->values, qest_slot_covariance(earlier, n), mean, P,
                          engine->work);
    for (size_t i = 0; i < n * n; i++)
        G[i] = engine->step.A[i % n * n + i / n];
    for (size_t k = 0; k < engine->step.cell_count; k++) {
        const qest_cell *cell = &engine->cells[k];
        const double *C = model->C + cell->channel * n;
        double R = model->R[cell->channel], variance = qest_gaussian_output(n, C, R, P, cross);
        if (variance < QEST_LEAST_VARIANCE)
            continue;
        qest_correction correction = model->method->correct(model, cell, qest_dot(n, C, mean), variance);
        double information = (1 - correction.variance / variance) / variance;
        qest_matrix_apply(n, G, C, seen);
        for (size_t i = 0; i < n; i++) {
            g[i] += seen[i] * (correction.shift / variance);
            for (size_t j = 0; j < n; j++) {
                L[i * n + j] += seen[i] * seen[j] * information;
                G[i * n + j] -= seen[i] * cross[j] * information;
            }
        }
        qest_gaussian_update(n, C, R, cross, variance, correction, mean, P, seen);
    }
}

/* The link from the reading of this age to the one before. */
QEST_INLINE void make_link(size_t n, qest_engine *engine, const qest_stream *stream, size_t age, double *link)
{
    if (uses_adjoint(n, stream->model)) {
        make_adjoint_link(engine, stream, age, link);
        return;
    }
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
    make_link(n, engine, stream, age, qest_sliding_next(n, stream));
    qest_sliding_take(n, stream, stream->model->lag, engine->work);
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

size_t qest_sliding_restart(qest_stream *stream)
{
    size_t lag = stream->model->lag;
    uint64_t links = stream->count ? stream->count - 1 : 0;
    size_t held = links < lag ? links : lag;
    memset(qest_sliding_links(stream), 0, qest_sliding_size(stream->model));
    stream->phase = lag ? (uint32_t)((links - held) % lag) : 0;
    return held;
}

void qest_sliding_rebuild(qest_engine *engine, qest_stream *stream)
{
    for (size_t age = qest_sliding_restart(stream); age-- > 0;)
        push_any(engine, stream, age);
}

/* The newest reading's (P, shift): smoothing leaves it as filtered. */
QEST_INLINE void load_newest(size_t n, const qest_stream *stream, double *state)
{
    memset(state, 0, (n * n + n) * sizeof *state);
    if (!uses_adjoint(n, stream->model))
        memcpy(state, qest_slot_covariance(qest_slot_at(stream, 0), n), n * n * sizeof *state);
}

QEST_INLINE void emit_state(size_t n, qest_engine *engine, const qest_stream *stream, size_t age,
                            const double *state, qest_rows *rows)
{
    const qest_slot *slot = qest_slot_at(stream, age);
    if (uses_adjoint(n, stream->model)) {
        const double *P = qest_slot_covariance(slot, n);
        double *smoothed = engine->work + n * n;
        qest_matrix_sandwich(n, P, state, NULL, smoothed, engine->work);
        for (size_t i = 0; i < n * n; i++)
            smoothed[i] = P[i] - smoothed[i];
        qest_matrix_apply(n, P, state + n * n, smoothed + n * n);
        state = smoothed;
    }
    double mean[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++)
        mean[i] = slot->values[i] + state[n * n + i];
    qest_emit(engine, stream, age, QEST_SMOOTHED, (qest_posterior){mean, state, NULL}, rows);
}

QEST_INLINE void emit_oldest(size_t n, qest_engine *engine, const qest_stream *stream, qest_rows *rows)
{
    load_newest(n, stream, engine->state[0]);
    qest_sliding_back(n, stream, engine->state[0], engine->state[1], engine->work);
    emit_state(n, engine, stream, stream->model->lag, engine->state[0], rows);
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
