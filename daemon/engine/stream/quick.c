/* The usual reading, quickly: a single Gaussian of a few states, one channel, in order, with nothing to
 * report.
 *
 * Readings of streams that share a model gather in a block. Each is predicted as it joins. Then the cells of
 * the whole block are worked out in vector lanes, and each stream is updated. The prediction goes in the
 * ring's spare slot, so until the update nothing has changed, and any reading that turns out unusual can
 * still take the general path. Both paths run the same arithmetic in the same order, and a test holds them to
 * the same bits. */
#include "engine/stream/sliding.h"

#include <math.h>

/* Fewer readings than this are quicker one by one. */
enum { WORTH_LANES = 3 };

/* How many readings ahead to prefetch a stream's header, and then what the header points to. */
enum { HEADER_AHEAD = 16, BODY_AHEAD = 8 };

/* Runs a statement with `form` as constant as it can be: each case is compiled by itself. */
#define WITH_FORM(model, statement)                                                                          \
    do {                                                                                                     \
        size_t inputs_ = (model)->inputs;                                                                    \
        bool lags_ = (model)->lag > 0;                                                                       \
        switch ((model)->states > 1 ? (model)->states : inputs_ > 1 ? 1 : 5 + 2 * inputs_ + lags_) {         \
            FORM_CASE(1, statement, 1, inputs_, lags_)                                                       \
            FORM_CASE(2, statement, 2, inputs_, lags_)                                                       \
            FORM_CASE(3, statement, 3, inputs_, lags_)                                                       \
            FORM_CASE(4, statement, 4, inputs_, lags_)                                                       \
            FORM_CASE(5, statement, 1, 0, false)                                                             \
            FORM_CASE(6, statement, 1, 0, true)                                                              \
            FORM_CASE(7, statement, 1, 1, false)                                                             \
            FORM_CASE(8, statement, 1, 1, true)                                                              \
        }                                                                                                    \
    } while (0)

#define FORM_CASE(number, statement, ...)                                                                    \
    case number: {                                                                                           \
        const model_form form = {__VA_ARGS__};                                                               \
        statement;                                                                                           \
        break;                                                                                               \
    }

typedef struct {
    size_t states, inputs;
    bool lags;
} model_form;

/* What the loops use of the model, copied so that the compiler knows their stores cannot change it. */
typedef struct {
    const qest_model *model;
    size_t inputs, lag, capacity, stride;
    double C[QEST_QUICK_STATES], R;
} shape;

QEST_INLINE shape shape_of(model_form form, const qest_model *model)
{
    size_t lag = form.lags ? model->lag : 0;
    shape of = {model, form.inputs, lag, qest_ring_length(lag), qest_slot_size(form.states, 1 + form.inputs),
                {0},   model->R[0]};
    memcpy(of.C, model->C, form.states * sizeof *of.C);
    return of;
}

QEST_INLINE qest_slot *slot_in(const shape *of, const qest_stream *stream, size_t place)
{
    return (qest_slot *)(stream->slots + place * of->stride);
}

QEST_INLINE size_t place_after(const shape *of, size_t place)
{
    return place + 1 == of->capacity ? 0 : place + 1;
}

static bool is_quick(const qest_model *model)
{
    return model->method->correct && model->states <= QEST_QUICK_STATES && model->channels == 1 &&
           model->wrap == 0;
}

QEST_INLINE void prefetch(const shape *of, const qest_reading *readings, size_t at, size_t count)
{
    if (at + HEADER_AHEAD >= count)
        return;
    __builtin_prefetch(readings[at + HEADER_AHEAD].stream, 1);
    const qest_stream *stream = readings[at + BODY_AHEAD].stream;
    const uint8_t *newest = stream->slots + (size_t)stream->head * of->stride;
    __builtin_prefetch(newest, 0);
    __builtin_prefetch(newest + of->stride, 1);
}

typedef struct {
    bool known;
    uint64_t nanoseconds;
    double gap;
} pacing;

/* The move over a reading's gap, which for a block is mostly the same as the last one's. */
QEST_INLINE const qest_transition *move_over(qest_engine *engine, const qest_model *model, pacing *pace,
                                             uint64_t nanoseconds)
{
    if (!pace->known || pace->nanoseconds != nanoseconds) {
        *pace = (pacing){true, nanoseconds, qest_transition_gap(model, nanoseconds)};
        qest_engine_transition(engine, model, pace->gap);
    }
    return &engine->transition;
}

/* Adds readings to the block for as long as they are usual, of its model, and of streams not in it yet. */
QEST_INLINE size_t gather(model_form form, qest_engine *engine, qest_quick_group *group,
                          const qest_reading *readings, size_t at, size_t count)
{
    const size_t n = form.states;
    const shape of = shape_of(form, group->model);
    const qest_model *model = of.model;
    const bool timed = qest_model_is_timed(model), has_sentinels = model->sentinel_count > 0;
    qest_block *block = &group->block;
    pacing pace = {0};
    size_t size = group->size;
    for (; at < count && size < QEST_BLOCK; at++, size++) {
        qest_stream *stream = readings[at].stream;
        if (stream->model != model || stream->special || stream->count == 0)
            break;
        prefetch(&of, readings, at, count);
        const qest_slot *before = slot_in(&of, stream, stream->head);
        const double *data = readings[at].data;
        int64_t time = readings[at].time;
        double largest = fabs(data[0]);
        for (size_t i = 1; i <= of.inputs; i++)
            largest += fabs(data[i]);
        if (!(before->flags & QEST_SLOT_KNOWN) || !(largest <= QEST_LARGEST_VALUE) ||
            (timed && time < before->time) || (has_sentinels && qest_model_is_missing(model, data[0])))
            break;

        const qest_transition *move =
            move_over(engine, model, &pace, timed ? (uint64_t)time - (uint64_t)before->time : 0);
        qest_slot *slot = slot_in(&of, stream, place_after(&of, stream->head));
        double drift[QEST_QUICK_STATES], work[QEST_QUICK_STATES * QEST_QUICK_STATES],
            cross[QEST_QUICK_STATES];
        double mean[QEST_QUICK_STATES], P[QEST_QUICK_STATES * QEST_QUICK_STATES];
        for (size_t i = 0; i < n; i++)
            drift[i] =
                of.inputs ? qest_dot(of.inputs, move->B + i * of.inputs, qest_slot_data(before, n) + 1) : 0;
        qest_gaussian_predict(n, &(qest_step){.A = move->A, .drift = drift, .Q = move->Q}, before->values,
                              qest_slot_covariance(before, n), mean, P, work);
        *slot = (qest_slot){.time = time, .gap = pace.gap, .used = 1, .flags = QEST_SLOT_KNOWN};
        if (n == 1) {
            block->mean[size] = mean[0];
            block->P[size] = P[0];
        } else {
            memcpy(slot->values, mean, n * sizeof *mean);
            memcpy(qest_slot_covariance(slot, n), P, n * n * sizeof *P);
            block->output[size] = qest_dot(n, of.C, mean);
            block->variance[size] = qest_gaussian_output(n, of.C, of.R, P, cross);
        }
        qest_slot_data(slot, n)[0] = block->reading[size] = data[0];
        for (size_t i = 1; i <= of.inputs; i++)
            qest_slot_data(slot, n)[i] = data[i];
        block->feed[size] = of.inputs ? qest_dot(of.inputs, model->D, data + 1) : 0;
        group->members[size] = (qest_member){&readings[at], slot};
        stream->special |= QEST_STREAM_GATHERED;
        if (form.lags) {
            __builtin_prefetch(
                slot_in(&of, stream, place_after(&of, place_after(&of, place_after(&of, stream->head)))), 0);
            __builtin_prefetch(qest_sliding_links(stream), 1);
            __builtin_prefetch(qest_sliding_next(n, stream) + qest_link_size(n), 1);
        }
    }
    group->size = size;
    return at;
}

/* Whether the values can go out as they are. A single sum tests them all, as it is NAN if any is. */
QEST_INLINE bool is_plain(size_t n, const double *mean, const double *P)
{
    double sum = fabs(mean[0]) + fabs(P[0]);
    bool positive = P[0] >= 0;
    for (size_t i = 1; i < n; i++) {
        sum += fabs(mean[i]);
        positive &= P[i * n + i] >= 0;
    }
    for (size_t i = 1; i < n * n; i++)
        sum += fabs(P[i]);
    return positive && sum < QEST_LARGEST_ESTIMATE;
}

/* Takes a prediction to its estimate by the block's correction. False if either is out of bounds. */
QEST_INLINE bool update(size_t n, const double *C, double R, qest_block *block, size_t i, double *mean,
                        double *P, double *shift)
{
    double cross[QEST_QUICK_STATES];
    bool sane = is_plain(n, mean, P);
    qest_correction correction = {block->shift[i], block->after[i]};
    qest_fit part = qest_fit_of(correction, block->precision[i]);
    block->seen[i] = part.seen;
    block->expected[i] = part.expected;
    qest_matrix_apply(n, P, C, cross);
    qest_gaussian_correct(n, C, R, cross, block->precision[i], correction, mean, P, shift);
    for (size_t k = 0; k < n; k++)
        shift[k] += 0.0; /* as the general path sums over channels, from 0 */
    return sane && is_plain(n, mean, P);
}

/* The correction of one reading that the vector kernel did not work out. False if the reading is unusual. */
static bool correct_one(const qest_model *model, qest_block *block, size_t i)
{
    qest_interval interval;
    if (model->states == 1) {
        double cross;
        block->output[i] = qest_dot(1, model->C, &block->mean[i]);
        block->variance[i] = qest_gaussian_output(1, model->C, model->R[0], &block->P[i], &cross);
    }
    double feed = block->feed[i], output = block->output[i], variance = block->variance[i];
    if (qest_quantizer_cell(model->quantizers, block->reading[i], &interval) != QEST_ON_GRID ||
        !(variance >= QEST_LEAST_VARIANCE))
        return false;
    qest_cell cell = {0, interval.low - feed, interval.high - feed, interval.value - feed, feed};
    if (model->outlier_sigma > 0) {
        double miss = output < cell.low ? cell.low - output : output > cell.high ? output - cell.high : 0;
        if (miss * miss > QEST_GATE_MARGIN * model->outlier_sigma * model->outlier_sigma * variance)
            return false;
    }
    qest_correction correction = model->method->correct(model, &cell, output, variance);
    block->shift[i] = correction.shift;
    block->after[i] = correction.variance;
    block->precision[i] = 1 / variance;
    return !qest_runs_away(model, &cell, output, variance, correction) &&
           (model->states > 1 ||
            update(1, model->C, model->R[0], block, i, &block->mean[i], &block->P[i], &block->shift[i]));
}

QEST_INLINE uint8_t *put_row(size_t n, uint8_t *out, const qest_stream *stream, const qest_slot *slot,
                             size_t lag, const double *mean, const double *P)
{
    qest_row *row = (qest_row *)out;
    *row = (qest_row){stream->index - lag,
                      slot->time,
                      stream->tag,
                      (uint32_t)lag,
                      (uint32_t)qest_row_size(n, 1),
                      lag ? QEST_SMOOTHED : QEST_FILTERED,
                      lag ? slot->status : QEST_OK,
                      (uint8_t)n,
                      1};
    memcpy(row->values, mean, n * sizeof *mean);
    memcpy(row->values + n, P, n * n * sizeof *P);
    row->values[n + n * n] = qest_slot_data(slot, n)[0];
    return out + qest_row_size(n, 1);
}

/* Rows are being written at `out`. Returns where they end. */
QEST_INLINE uint8_t *smooth(size_t n, const shape *of, const qest_slot *before, qest_stream *stream,
                            const double *P, const double *shift, qest_engine *engine, qest_rows *rows,
                            uint8_t *out)
{
    if (n == 0)
        __builtin_unreachable(); /* which the static analyser cannot tell */
    const qest_transition *move = &engine->transition;
    enum { MATRIX = QEST_QUICK_STATES * QEST_QUICK_STATES };
    double work[4 * MATRIX], state[MATRIX + QEST_QUICK_STATES], spare[MATRIX + QEST_QUICK_STATES],
        mean[QEST_QUICK_STATES];
    qest_link_make(n, move->A, move->Q, qest_slot_covariance(before, n), shift, qest_sliding_next(n, stream),
                   work);
    qest_sliding_take(n, stream, of->lag, work);
    if (stream->count <= of->lag)
        return out;
    memcpy(state, P, n * n * sizeof *P);
    memset(state + n * n, 0, n * sizeof *state);
    qest_sliding_back(n, stream, state, spare, work);
    const qest_slot *oldest = slot_in(of, stream, place_after(of, place_after(of, stream->head)));
    for (size_t i = 0; i < n; i++)
        mean[i] = oldest->values[i] + state[n * n + i];
    if (oldest->flags & QEST_SLOT_KNOWN && is_plain(n, mean, state))
        return put_row(n, out, stream, oldest, of->lag, mean, state);
    rows->used = (size_t)(out - rows->bytes);
    qest_sliding_emit(engine, stream, rows);
    return rows->bytes + rows->used;
}

/* Updates the streams whose readings are in `usual`, and returns those that it could not. */
QEST_INLINE uint64_t scatter(model_form form, qest_engine *engine, qest_quick_group *group, uint64_t usual,
                             qest_rows *rows)
{
    const size_t n = form.states;
    const shape of = shape_of(form, group->model);
    qest_block *block = &group->block;
    uint8_t *out = rows->bytes + rows->used;
    double known_gap = NAN;
    uint64_t failed = 0;
    for (; usual; usual &= usual - 1) {
        size_t i = (size_t)__builtin_ctzll(usual);
        qest_stream *stream = group->members[i].reading->stream;
        qest_slot *slot = group->members[i].slot;
        double mean[QEST_QUICK_STATES], P[QEST_QUICK_STATES * QEST_QUICK_STATES], shift[QEST_QUICK_STATES];
        memcpy(mean, n == 1 ? &block->mean[i] : slot->values, n * sizeof *mean);
        memcpy(P, n == 1 ? &block->P[i] : qest_slot_covariance(slot, n), n * n * sizeof *P);
        shift[0] = block->shift[i];
        if (n > 1 && !update(n, of.C, of.R, block, i, mean, P, shift)) {
            failed |= UINT64_C(1) << i;
            continue;
        }
        memcpy(slot->values, mean, n * sizeof *mean);
        memcpy(qest_slot_covariance(slot, n), P, n * n * sizeof *P);
        memcpy(qest_slot_shift(slot, n), shift, n * sizeof *shift);
        qest_fit_add(&stream->fit, (qest_fit){block->seen[i], block->expected[i]});
        const qest_slot *before = slot_in(&of, stream, stream->head);
        stream->head = (uint32_t)place_after(&of, stream->head);
        stream->index++;
        stream->count++;
        stream->flushed = false;
        stream->special = 0;
        out = put_row(n, out, stream, slot, 0, mean, P);
        if (!form.lags)
            continue;
        if (slot->gap != known_gap)
            qest_engine_transition(engine, of.model, known_gap = slot->gap);
        out = smooth(n, &of, before, stream, P, shift, engine, rows, out);
    }
    rows->used = (size_t)(out - rows->bytes);
    return failed;
}

static void finish_group(qest_engine *engine, qest_quick_group *group, const qest_reading *readings,
                         qest_outcome *outcomes, qest_rows *rows)
{
    const qest_model *model = group->model;
    size_t size = group->size;
    if (size == 0)
        return;
    uint64_t all = UINT64_MAX >> (QEST_BLOCK - size), usual = 0;
    if (qest_rows_reserve(rows, 2 * size * qest_row_size(model->states, 1))) {
        const qest_truncator *lanes = QEST_SIMD_PICK(model->simd, qest_truncator);
        if (size >= WORTH_LANES && lanes->run && model->method->correct == qest_gaussian_truncate &&
            model->quantizers->form != QEST_QUANTIZER_NONE)
            usual = lanes->run(model, size, &group->block);
        for (uint64_t left = all & ~usual; left; left &= left - 1)
            usual |= correct_one(model, &group->block, (size_t)__builtin_ctzll(left)) ? left & (0 - left) : 0;
        WITH_FORM(model, usual &= ~scatter(form, engine, group, usual, rows));
    }
    group->size = 0;
    for (uint64_t left = all & ~usual; left; left &= left - 1) {
        const qest_member *member = &group->members[__builtin_ctzll(left)];
        member->reading->stream->special = 0;
        outcomes[member->reading - readings] = qest_feed_one(engine, member->reading, rows);
    }
}

/* The group that is gathering this model's readings, or else an empty one, or else the fullest. */
static qest_quick_group *group_for(qest_engine *engine, const qest_model *model)
{
    qest_quick_group *chosen = engine->groups;
    for (qest_quick_group *group = engine->groups; group < engine->groups + QEST_GROUPS; group++) {
        if (group->size && group->model == model)
            return group;
        if (chosen->size && (group->size == 0 || group->size > chosen->size))
            chosen = group;
    }
    return chosen;
}

void qest_engine_feed(qest_engine *engine, size_t count, const qest_reading *readings, qest_outcome *outcomes,
                      qest_rows *rows)
{
    if (count)
        memset(outcomes, 0, count * sizeof *outcomes);
    for (size_t at = 0; at < count;) {
        const qest_stream *stream = readings[at].stream;
        const qest_model *model = stream->model;
        size_t from = at;
        if (model->kind == QEST_AUTO) {
            at += qest_feed_auto(engine, count - at, readings + at, outcomes + at, rows);
        } else if (is_quick(model)) {
            qest_quick_group *group = group_for(engine, model);
            if (group->size && (group->model != model || group->size == QEST_BLOCK ||
                                stream->special & QEST_STREAM_GATHERED))
                finish_group(engine, group, readings, outcomes, rows);
            group->model = model;
            WITH_FORM(model, at = gather(form, engine, group, readings, at, count));
        }
        if (at == from) {
            outcomes[at] = qest_feed_one(engine, &readings[at], rows);
            at++;
        }
    }
    for (qest_quick_group *group = engine->groups; group < engine->groups + QEST_GROUPS; group++)
        finish_group(engine, group, readings, outcomes, rows);
}
