/* The body of qest_gsf_kernels, for one width. */
#include "engine/estimate/gsf/reduce_lanes.h"
#include "engine/estimate/gsf/reduce_line_lanes.h"

/* A log weight this far below the largest counts as no weight. */
#define LEAST_LOG (-700.0)

QEST_INLINE void exponentiate(double peak, double *part, qest_lanes *sums)
{
    for (size_t v = 0; v < QEST_PART_VECTORS; v++) {
        qest_lanes logs = qest_lanes_load(part + v * QEST_WIDTH), gap = logs - peak;
        qest_lanes weights = qest_lanes_exp(qest_lanes_max(qest_lanes_of(LEAST_LOG), gap));
        weights = qest_lanes_choose(gap < LEAST_LOG, qest_lanes_of(0), weights);
        weights = qest_lanes_choose(logs == peak, qest_lanes_of(1), weights);
        qest_lanes_store(part + v * QEST_WIDTH, weights);
        sums[v] += weights;
    }
}

static void normalise(size_t count, double *weights)
{
    size_t whole = count / QEST_PARTS * QEST_PARTS;
    double peak = -INFINITY, total = 0;
    if (whole) {
        qest_lanes peaks = qest_lanes_of(peak);
        for (size_t k = 0; k < whole; k += QEST_WIDTH)
            peaks = qest_lanes_max(qest_lanes_load(weights + k), peaks);
        peak = -qest_lanes_least(-peaks);
    }
    for (size_t k = whole; k < count; k++)
        peak = weights[k] > peak ? weights[k] : peak;
    if (whole) {
        qest_lanes sums[QEST_PART_VECTORS] = {{0}};
        for (size_t k = 0; k < whole; k += QEST_PARTS)
            exponentiate(peak, weights + k, sums);
        total = qest_lanes_total(sums);
    }
    for (size_t k = whole; k < count; k++) {
        weights[k] = weights[k] == peak ? 1 : exp(weights[k] - peak);
        total += weights[k];
    }
    for (size_t k = 0; k < whole; k += QEST_WIDTH)
        qest_lanes_store(weights + k, qest_lanes_load(weights + k) / total);
    for (size_t k = whole; k < count; k++)
        weights[k] /= total;
}

/* From each edge to the next. */
QEST_INLINE qest_lanes drop(const qest_lanes pair[2])
{
    return pair[0] - qest_lanes_next(pair[0], pair[1]);
}

/* Neighbouring sub-cells share the work at their common edge. */
static void measure(double *edges, qest_gsf_pieces *out)
{
    enum { VECTORS = QEST_GSF_MAX_NODES / QEST_WIDTH + 1 };
    qest_lanes tail[VECTORS + 1], density[VECTORS + 1], moment[VECTORS + 1], below[VECTORS + 1];
    const qest_lanes reach = qest_lanes_of(QEST_NORMAL_REACH), one = qest_lanes_of(1), zero = {0};
    size_t count = out->count, last = count / QEST_WIDTH;
    qest_lanes_store(edges + count, qest_lanes_of(edges[count]));
    for (size_t v = 0; v <= last; v++) {
        qest_lanes edge =
            qest_lanes_min(qest_lanes_max(qest_lanes_load(edges + v * QEST_WIDTH), -reach), reach);
        density[v] = qest_lanes_density(edge);
        qest_lanes beyond = density[v] * qest_lanes_mills(qest_lanes_abs(edge));
        tail[v] = qest_lanes_choose(edge < 0.0, -beyond, beyond);
        below[v] = qest_lanes_choose(edge < 0.0, one, zero);
        moment[v] = edge * density[v];
    }
    tail[last + 1] = density[last + 1] = moment[last + 1] = below[last + 1] = zero;
    for (size_t v = 0, j = 0; j < count; v++, j += QEST_WIDTH) {
        qest_lanes share = drop(tail + v) + drop(below + v), scale = 1.0 / share;
        qest_lanes mean = drop(density + v) * scale;
        qest_lanes_store(out->shares + j, share);
        qest_lanes_store(out->means + j, mean);
        qest_lanes_store(out->variances + j,
                         qest_lanes_max(1.0 + drop(moment + v) * scale - mean * mean, zero));
    }
}

static void reduce(qest_sum *from, const double *direction, size_t limit, double tolerance, qest_sum *to,
                   double *work)
{
    size_t n = from->states;
    if (n == 1)
        reduce_line(from, direction[0], limit, tolerance, to, work);
    else if (n == 2)
        reduce_list(2, from, direction, limit, tolerance, to, work);
    else
        reduce_list(n, from, direction, limit, tolerance, to, work);
}

static void multiply(const qest_gsf_pair *pair, const qest_gsf_ratios *ratios, qest_sum *out)
{
    const double centre = pair->centre, spread = pair->spread, cross = pair->cross;
    const qest_lanes zero = {0};
    for (size_t k = 0, at = out->count; k < ratios->count; k += QEST_WIDTH, at += QEST_WIDTH) {
        qest_lanes target = qest_lanes_load(ratios->means + k),
                   variance = qest_lanes_load(ratios->variances + k);
        qest_lanes information = 1.0 - variance, total = variance + spread * information,
                   gap = target - centre;
        qest_mask certain = total < QEST_GSF_CERTAIN;
        qest_lanes precision = qest_lanes_choose(certain, zero, 1.0 / total);
        qest_lanes misfit = gap * gap - spread * target * target - variance * centre * centre;
        qest_lanes loss =
            qest_lanes_choose(certain, zero, 0.5 * (qest_lanes_log(total) + misfit * precision));
        qest_lanes_store(out->weights + at,
                         pair->log_weight + (qest_lanes_load(ratios->log_weights + k) - loss));
        qest_lanes_store(out->means + at, pair->mean + cross * precision * (target - information * centre));
        qest_lanes_store(out->covariances + at,
                         qest_lanes_max(zero, pair->variance - cross * cross * (information * precision)));
    }
    out->count += ratios->count;
}

const qest_gsf_kernels QEST_TARGET(qest_gsf_kernels) = {normalise, measure, reduce, multiply};
