/* The body of a qest_truncator, for one width. Each step mirrors quantizer.c, adf.c or truncated.c, operation
 * for operation, and a test holds them to the same bits. */
#include "engine/estimate/kernels/truncate.h"
#include "engine/estimate/normal_kernel.h"

typedef struct {
    qest_lanes low, high;
    qest_mask on_grid;
} lane_cells;

QEST_INLINE lane_cells even_cells(const qest_quantizer *quantizer, qest_lanes reading)
{
    const double round = 0x1.8p52;
    qest_lanes steps =
        quantizer->form == QEST_QUANTIZER_ADC ? reading : (reading - quantizer->offset) / quantizer->step;
    qest_lanes k = qest_lanes_min(qest_lanes_max((steps + round) - round, qest_lanes_of(quantizer->first)),
                                  qest_lanes_of(quantizer->last));
    qest_lanes lower = k - (quantizer->floor ? 0.0 : 0.5);
    return (lane_cells){
        qest_lanes_choose(k <= quantizer->first, qest_lanes_of(-INFINITY),
                          quantizer->offset + lower * quantizer->step),
        qest_lanes_choose(k >= quantizer->last, qest_lanes_of(INFINITY),
                          quantizer->offset + (lower + 1.0) * quantizer->step),
        (qest_lanes_abs(steps - k) <= QEST_GRID_TOLERANCE) & (qest_lanes_abs(steps) < 0x1p50),
    };
}

/* Only readings that are exactly a level. */
QEST_INLINE lane_cells table_cells(const qest_quantizer *quantizer, qest_lanes reading)
{
    enum { MOST_LEVELS = 16 };
    lane_cells cells = {qest_lanes_of(-INFINITY), qest_lanes_of(INFINITY), {0}};
    for (size_t k = 0; k <= quantizer->count && quantizer->count < MOST_LEVELS; k++) {
        qest_mask here = reading == quantizer->levels[k];
        if (k > 0)
            cells.low = qest_lanes_choose(here, qest_lanes_of(quantizer->thresholds[k - 1]), cells.low);
        if (k < quantizer->count)
            cells.high = qest_lanes_choose(here, qest_lanes_of(quantizer->thresholds[k]), cells.high);
        cells.on_grid |= here;
    }
    return cells;
}

enum { VECTORS = QEST_BLOCK / QEST_WIDTH, ALL_LANES = (1 << QEST_WIDTH) - 1 };

/* The work goes in short stages, each over the whole block, so that the processor always has independent
 * operations within reach. One long chain per vector would leave it waiting. */
typedef struct {
    size_t vectors;
    qest_lanes a[VECTORS],
        b[VECTORS];            /* the standardised cell, mirrored so that its centre is not negative */
    qest_lanes scale[VECTORS]; /* the deviation, negative where it was mirrored */
    qest_lanes mean[VECTORS], variance[VECTORS];
} stages;

/* Leaves the cell's edges, less the output, in a and b. Returns the readings that are usable. */
QEST_INLINE uint64_t find_cells(const qest_model *model, const qest_block *block, stages *work)
{
    const qest_quantizer quantizer = model->quantizers[0];
    double gate = QEST_GATE_MARGIN * model->outlier_sigma * model->outlier_sigma;
    double rounding = quantizer.form == QEST_QUANTIZER_TABLE ? 0 : quantizer.step * quantizer.step / 12;
    uint64_t found = 0;
    for (size_t v = 0, i = 0; v < work->vectors; v++, i += QEST_WIDTH) {
        qest_lanes reading = qest_lanes_load(block->reading + i), feed = qest_lanes_load(block->feed + i);
        qest_lanes output = qest_lanes_load(block->output + i),
                   variance = qest_lanes_load(block->variance + i);
        lane_cells cells = quantizer.form == QEST_QUANTIZER_TABLE ? table_cells(&quantizer, reading)
                                                                  : even_cells(&quantizer, reading);
        qest_lanes low = cells.low - feed, high = cells.high - feed;
        work->a[v] = low - output;
        work->b[v] = high - output;
        qest_mask usable = cells.on_grid & (low < high) & (variance >= QEST_LEAST_VARIANCE);
        if (gate > 0) {
            qest_lanes miss = qest_lanes_max(qest_lanes_max(work->a[v], -work->b[v]), qest_lanes_of(0));
            usable &= miss * miss <= gate * (variance + rounding);
        }
        found |= (uint64_t)qest_mask_bits(usable) << i;
    }
    return found;
}

QEST_INLINE void standardise(qest_block *block, stages *work, uint64_t *narrow, uint64_t *central)
{
    for (size_t v = 0, i = 0; v < work->vectors; v++, i += QEST_WIDTH) {
        qest_lanes variance = qest_lanes_load(block->variance + i);
        qest_lanes_store(block->precision + i, 1.0 / variance);
        work->scale[v] = qest_lanes_root(variance);
    }
    for (size_t v = 0, i = 0; v < work->vectors; v++, i += QEST_WIDTH) {
        qest_lanes deviation = work->scale[v], inverse = deviation * qest_lanes_load(block->precision + i);
        qest_lanes low = work->a[v] * inverse, high = work->b[v] * inverse;
        qest_lanes a = work->a[v] = qest_lanes_max(low, -high), b = work->b[v] = qest_lanes_max(high, -low);
        qest_lanes half = 0.5 * (b - a);
        work->scale[v] = qest_lanes_choose(low < -high, -deviation, deviation);
        *narrow |=
            (uint64_t)qest_mask_bits((half < QEST_NARROW_HALF_WIDTH) & ((a + half) * half < QEST_NARROW_TILT))
            << i;
        *central |= (uint64_t)qest_mask_bits(a < QEST_CENTRAL_EDGE) << i;
    }
}

QEST_INLINE void central_cells(stages *work)
{
    qest_lanes edge[2 * VECTORS], density[2 * VECTORS], mills[2 * VECTORS];
    const qest_lanes reach = qest_lanes_of(QEST_NORMAL_REACH);
    for (size_t v = 0; v < work->vectors; v++) {
        edge[2 * v] = qest_lanes_min(qest_lanes_max(work->a[v], -reach), reach);
        edge[2 * v + 1] = qest_lanes_min(work->b[v], reach);
    }
    for (size_t k = 0; k < 2 * work->vectors; k++)
        density[k] = qest_lanes_density(edge[k]);
    for (size_t k = 0; k < 2 * work->vectors; k++)
        mills[k] = qest_lanes_mills(qest_lanes_abs(edge[k]));
    for (size_t v = 0, a = 0, b = 1; v < work->vectors; v++, a += 2, b += 2) {
        qest_lane_moments moments = qest_lanes_central(edge[a], density[a], density[a] * mills[a], edge[b],
                                                       density[b], density[b] * mills[b]);
        work->mean[v] = moments.mean;
        work->variance[v] = moments.variance;
    }
}

QEST_INLINE void observe_one_state(const qest_model *model, size_t count, qest_block *block)
{
    const double C = model->C[0], R = model->R[0];
    for (size_t i = 0; i < count; i += QEST_WIDTH) {
        qest_lanes_store(block->output + i, C * qest_lanes_load(block->mean + i));
        qest_lanes_store(block->variance + i, C * (qest_lanes_load(block->P + i) * C) + R);
    }
}

/* Returns the usable readings that gave a sound estimate. The predictions of the others stay in place. */
QEST_INLINE uint64_t update_one_state(const qest_model *model, size_t count, uint64_t usable,
                                      qest_block *block)
{
    const double C = model->C[0], R = model->R[0];
    qest_mask bit;
    for (int lane = 0; lane < QEST_WIDTH; lane++)
        bit[lane] = 1 << lane;
    uint64_t sound = 0;
    for (size_t i = 0; i < count; i += QEST_WIDTH) {
        qest_lanes mean = qest_lanes_load(block->mean + i), P = qest_lanes_load(block->P + i);
        qest_lanes precision = qest_lanes_load(block->precision + i),
                   moved = qest_lanes_load(block->shift + i);
        qest_lanes after = qest_lanes_load(block->after + i), gain = P * C * precision, shift = gain * moved;
        qest_lanes next_mean = mean + shift, next_P = P * (R * precision) + gain * gain * after;
        qest_mask good =
            (qest_lanes_abs(mean) + P + qest_lanes_abs(next_mean) + next_P < QEST_LARGEST_ESTIMATE) &
            (next_P >= 0.0) & ((bit & (int64_t)(usable >> i & ALL_LANES)) != 0);
        qest_lanes_store(block->mean + i, qest_lanes_choose(good, next_mean, mean));
        qest_lanes_store(block->P + i, qest_lanes_choose(good, next_P, P));
        qest_lanes_store(block->shift + i, shift + 0.0);
        qest_lanes_store(block->seen + i,
                         qest_lanes_min(moved * moved * precision, qest_lanes_of(QEST_FIT_CAP)));
        qest_lanes_store(block->expected + i, qest_lanes_max(1.0 - after * precision, qest_lanes_of(0)));
        sound |= (uint64_t)qest_mask_bits(good) << i;
    }
    return sound;
}

static uint64_t run(const qest_model *model, size_t count, qest_block *block)
{
    stages work;
    work.vectors = (count + QEST_WIDTH - 1) / QEST_WIDTH;
    if (model->states == 1)
        observe_one_state(model, count, block);
    uint64_t usable = find_cells(model, block, &work) & UINT64_MAX >> (QEST_BLOCK - count), narrow = 0,
             central = 0;
    standardise(block, &work, &narrow, &central);
    bool any_central = usable & central & ~narrow;
    if (any_central)
        central_cells(&work);
    for (size_t v = 0, i = 0; v < work.vectors; v++, i += QEST_WIDTH) {
        qest_lanes mean = any_central ? work.mean[v] : qest_lanes_of(0),
                   variance = any_central ? work.variance[v] : mean;
        if ((usable & narrow) >> i & ALL_LANES) {
            qest_lanes half = 0.5 * (work.b[v] - work.a[v]), centre = work.a[v] + half;
            qest_mask thin = (half < QEST_NARROW_HALF_WIDTH) & (centre * half < QEST_NARROW_TILT);
            qest_lane_moments moments = qest_lanes_narrow(centre, half);
            mean = qest_lanes_choose(thin, moments.mean, mean);
            variance = qest_lanes_choose(thin, moments.variance, variance);
        }
        qest_lanes_store(block->shift + i, work.scale[v] * mean);
        qest_lanes_store(block->after + i, qest_lanes_load(block->variance + i) * variance);
    }
    usable &= narrow | central;
    return model->states == 1 ? update_one_state(model, count, usable, block) : usable;
}

const qest_truncator QEST_TARGET(qest_truncator) = {run};
