/* The two-filter smoother: Algorithms 2 and 3 of Cedeño et al.
 *
 * The likelihood of the readings from t on is no density, so it is carried as a ratio: a Gaussian sum over a
 * reference Gaussian, which is the filter's prediction for t, widened. In coordinates u that make the
 * reference standard, the sum is an ordinary posterior, which the filter's own code splits and reduces where
 * it has mass. Along the axes of a component's covariance, its ratio falls apart into factors N(u; m, s) /
 * N(u; 0, 1). These cover all from an exact observation (s = 0) to none (s = 1), and no matrix of the model
 * is ever inverted. */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/gsf/axes.h"
#include "engine/estimate/gsf/gsf.h"

#include <math.h>
#include <string.h>

/* The reference's variance over the prediction's: it must cover tails that are heavier than a Gaussian's. */
#define WIDENING 2.0

/* The likelihood of readings t and later, as a function of the state before: u = G x + N(0, noise),
 * where x is measured from `centre`, the filtered mean at t - 1. */
typedef struct {
    size_t count;
    double *log_weights, *axes, *means, *variances; /* per term: n axes as rows, with m and s along each */
    double *centre, *G, *noise;
    double tolerance;
} likelihood;

typedef struct {
    const qest_gsf_kernels *kernels;
    likelihood later;
    qest_sum backward, products;
    double *origin, *root, *covariance; /* the reference */
    double *mean, *P;
    double *prior, *joint; /* of (x, u): 2n means, then their covariance */
    double *spare[3];      /* n x n each */
    double *work;
} smoother;

static size_t joint_size(size_t n)
{
    return 2 * n + 4 * n * n;
}

size_t qest_gsf_smooth_size(const qest_model *model)
{
    size_t n = model->states, terms = qest_gsf_components(model);
    return qest_sum_size(n, terms * (terms + 2) + 3 * (size_t)QEST_GSF_PADDING) +
           (terms + QEST_GSF_PADDING) * n + 3 * n + 8 * n * n + 2 * joint_size(n) +
           qest_gsf_update_size(model) + qest_gsf_reduce_size(n, terms * terms);
}

static smoother lay_out(size_t n, size_t terms, double *memory)
{
    smoother state = {.later.count = 0};
    qest_sum factors = qest_sum_place(n, terms + QEST_GSF_PADDING, &memory);
    state.later.log_weights = factors.weights;
    state.later.means = factors.means;
    state.later.axes = factors.covariances;
    state.later.variances = qest_sum_take(&memory, (terms + QEST_GSF_PADDING) * n);
    state.backward = qest_sum_place(n, terms + QEST_GSF_PADDING, &memory);
    state.products = qest_sum_place(n, terms * terms + QEST_GSF_PADDING, &memory);
    double **vectors[] = {&state.later.centre, &state.origin, &state.mean};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++)
        *vectors[i] = qest_sum_take(&memory, n);
    double **matrices[] = {&state.later.G, &state.later.noise, &state.root,     &state.covariance,
                           &state.P,       &state.spare[0],    &state.spare[1], &state.spare[2]};
    for (size_t i = 0; i < sizeof matrices / sizeof *matrices; i++)
        *matrices[i] = qest_sum_take(&memory, n * n);
    state.prior = qest_sum_take(&memory, joint_size(n));
    state.joint = qest_sum_take(&memory, joint_size(n));
    state.work = memory;
    return state;
}

/* Multiplies the joint Gaussian of (x, u) by one term of the likelihood, and returns the log of its mass. */
QEST_INLINE double absorb(size_t n, const likelihood *later, size_t term, double *mean, double *P)
{
    size_t size = 2 * n;
    double log_mass = later->log_weights[term], cross[2 * QEST_MAX_STATES];
    for (size_t k = term * n; k < (term + 1) * n; k++) {
        const double *axis = later->axes + k * n;
        double target = later->means[k], information = 1 - later->variances[k];
        for (size_t i = 0; i < size; i++)
            cross[i] = qest_dot(n, P + i * size + n, axis);
        double centre = qest_dot(n, axis, mean + n), spread = qest_dot(n, axis, cross + n);
        double total = later->variances[k] + spread * information;
        if (total < QEST_GSF_CERTAIN)
            continue;
        double precision = 1 / total, gap = target - centre;
        double misfit = gap * gap - spread * target * target - later->variances[k] * centre * centre;
        log_mass -= 0.5 * (log(total) + misfit * precision);
        for (size_t i = 0; i < size; i++) {
            mean[i] += cross[i] * precision * (target - information * centre);
            for (size_t j = 0; j < size; j++)
                P[i * size + j] -= cross[i] * cross[j] * (information * precision);
        }
    }
    return log_mass;
}

/* Appends to `out`, with log weights, the product of a Gaussian and each term of the later readings'
 * likelihood. The Gaussian is over any variable v for which u = expected + G (v - mean) + noise. */
QEST_INLINE void multiply(size_t n, const smoother *state, double log_weight, const double *mean,
                          const double *P, const double *G, const double *expected, qest_sum *out)
{
    size_t size = 2 * n;
    double *prior = state->prior, *joint = state->joint, *spread = state->spare[0], *cross = state->spare[1];
    qest_matrix_sandwich(n, G, P, state->later.noise, spread, cross);
    if (n == 1) {
        const likelihood *later = &state->later;
        state->kernels->multiply(
            &(qest_gsf_pair){log_weight, *mean, *P, *expected, *spread, *cross},
            &(qest_gsf_ratios){later->count, later->log_weights, later->means, later->variances}, out);
        return;
    }
    for (size_t i = 0; i < n; i++) {
        prior[i] = mean[i];
        prior[n + i] = expected[i];
        double *upper = prior + size + i * size, *lower = upper + n * size;
        for (size_t j = 0; j < n; j++) {
            upper[j] = P[i * n + j];
            upper[n + j] = cross[j * n + i];
            lower[j] = cross[i * n + j];
            lower[n + j] = spread[i * n + j];
        }
    }
    for (size_t term = 0; term < state->later.count; term++) {
        memcpy(joint, prior, joint_size(n) * sizeof *joint);
        size_t k = out->count++;
        out->weights[k] = log_weight + absorb(n, &state->later, term, joint, joint + size);
        for (size_t i = 0; i < n; i++) {
            double *row = out->covariances + (k * n + i) * n;
            out->means[k * n + i] = joint[i];
            memcpy(row, joint + size + i * size, n * sizeof *row);
            row[i] = row[i] < 0 ? 0 : row[i];
        }
    }
}

QEST_INLINE void expect(size_t n, const likelihood *later, const double *state, double *expected)
{
    double gap[QEST_MAX_STATES];
    gap[0] = 0;
    for (size_t i = 0; i < n; i++)
        gap[i] = state[i] - later->centre[i];
    qest_matrix_apply(n, later->G, gap, expected);
}

/* Turns the backward sum into the likelihood's terms. A merge can leave a component a little wider than the
 * reference, which no likelihood of a cell can do, so it is narrowed. */
QEST_INLINE void factorise(size_t n, smoother *state)
{
    likelihood *later = &state->later;
    qest_sum *sum = &state->backward;
    later->count = sum->count;
    for (size_t k = 0; k < sum->count; k++) {
        double *axes = later->axes + k * n * n, *P = sum->covariances + k * n * n;
        later->log_weights[k] = log(sum->weights[k]);
        qest_axes_find(n, P, axes);
        qest_matrix_apply(n, axes, sum->means + k * n, later->means + k * n);
        for (size_t i = 0; i < n; i++)
            later->variances[k * n + i] = P[i * n + i] < 0 ? 0 : P[i * n + i] > 1 ? 1 : P[i * n + i];
    }
}

/* Expresses the step to the reference's time in the reference's coordinates. */
QEST_INLINE void whiten_step(size_t n, smoother *state, const qest_step *step, const qest_pivots *pivots)
{
    double *whitener = state->spare[0], *unit = state->spare[1], *column = state->spare[2];
    memset(whitener, 0, n * n * sizeof *whitener);
    for (size_t j = 0; j < n; j++) {
        for (size_t i = 0; i < n; i++)
            unit[i] = i == j;
        qest_matrix_whiten(n, state->root, pivots, unit, column);
        for (size_t i = 0; i < pivots->rank; i++)
            whitener[i * n + j] = column[i];
    }
    qest_matrix_multiply(n, whitener, step->A, state->later.G);
    qest_matrix_sandwich(n, whitener, step->Q, NULL, state->later.noise, state->spare[1]);
}

/* Extends the likelihood back over the reading that `step` leads to. `before` is the filter ahead of it. */
QEST_INLINE void step_back(size_t n, const qest_model *model, smoother *state, const qest_step *step,
                           const qest_mixture *before)
{
    qest_sum_moments(n, before, state->mean, state->P);
    qest_gaussian_predict(n, step, state->mean, state->P, state->origin, state->covariance, state->spare[0]);
    double tolerance = qest_gsf_tolerance(n, step->Q, state->covariance);
    for (size_t i = 0; i < n * n; i++)
        state->covariance[i] *= WIDENING;
    qest_pivots pivots = qest_matrix_root(n, state->covariance, state->root);

    double zero[QEST_MAX_STATES], expected[QEST_MAX_STATES], *identity = state->P;
    memset(zero, 0, n * sizeof *zero);
    qest_matrix_identity(n, identity);
    state->backward.count = 0;
    if (state->later.count == 0) {
        qest_sum_append(n, &state->backward, 1, zero, identity);
    } else {
        expect(n, &state->later, state->origin, expected);
        qest_matrix_multiply(n, state->later.G, state->root, state->spare[2]);
        multiply(n, state, 0, zero, identity, state->spare[2], expected, &state->backward);
        state->kernels->normalise(state->backward.count, state->backward.weights);
    }
    qest_gsf_frame frame = {state->origin, state->root};
    qest_gsf_update(model, step, &frame, state->later.tolerance, &state->backward, state->work);

    factorise(n, state);
    whiten_step(n, state, step, &pivots);
    memcpy(state->later.centre, state->mean, n * sizeof *state->mean);
    state->later.tolerance = tolerance;
}

/* Emits the product of the filter at reading `index` and the likelihood of all later readings. */
QEST_INLINE void combine(size_t n, const qest_model *model, smoother *state, qest_window *window,
                         size_t index, const qest_mixture *filtered)
{
    qest_sum *products = &state->products;
    products->count = 0;
    for (size_t k = 0; k < filtered->count; k++) {
        double expected[QEST_MAX_STATES];
        expect(n, &state->later, filtered->means + k * n, expected);
        multiply(n, state, log(filtered->weights[k]), filtered->means + k * n,
                 filtered->covariances + k * n * n, state->later.G, expected, products);
    }
    state->kernels->normalise(products->count, products->weights);
    qest_mixture smoothed = qest_sum_view(products);
    qest_sum_moments(n, &smoothed, state->mean, state->P);
    if (window->describe) {
        state->kernels->reduce(products, model->C, qest_gsf_components(model), 0, &state->backward,
                               state->work);
        smoothed = qest_sum_view(&state->backward);
    }
    window->emit(window, index, state->mean, state->P, window->describe ? &smoothed : NULL);
}

QEST_INLINE void smooth(size_t n, const qest_model *model, qest_window *window, double *scratch)
{
    smoother state = lay_out(n, qest_gsf_components(model), scratch);
    state.kernels = qest_gsf_kernels_of(model);
    for (size_t i = window->length - 1; i-- > 0;) {
        qest_mixture filtered = qest_gsf_view(model, window->belief(window, i));
        step_back(n, model, &state, window->step(window, i + 1), &filtered);
        if (i < window->wanted)
            combine(n, model, &state, window, i, &filtered);
    }
}

void qest_gsf_smooth(const qest_model *model, qest_window *window, double *scratch)
{
    if (model->states == 1)
        smooth(1, model, window, scratch);
    else if (model->states == 2)
        smooth(2, model, window, scratch);
    else
        smooth(model->states, model, window, scratch);
}
