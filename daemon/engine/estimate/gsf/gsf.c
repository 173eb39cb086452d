/* The Gaussian-sum filter: Algorithm 1 of Cedeño et al. docs/gsf.md says where it departs from the paper. */
#include "engine/estimate/gsf/gsf.h"

#include "engine/estimate/gaussian.h"

#include <math.h>
#include <string.h>

/* In nats. A merge this cheap is always made, so a posterior that has become Gaussian costs one component. */
#define FREE_MERGE 1e-5
/* Nats that a merge may cost when a step forgets all that went before. */
#define FORGETFUL_MERGE 0.1
/* The smoother holds components^2 covariances at once; this keeps them within 32 MiB. */
enum { MAX_COMPONENTS_BY_STATES = 2048 };

static const qest_option options[] = {
    [QEST_GSF_NODES] = {"nodes", QEST_OPTION_INTEGER, 10, 1, QEST_GSF_MAX_NODES, NULL},
    [QEST_GSF_COMPONENTS] = {"components", QEST_OPTION_INTEGER, NAN, 1, QEST_GSF_MAX_COMPONENTS, NULL},
    {0},
};

qest_mixture qest_gsf_view(const qest_model *model, const double *belief)
{
    size_t capacity = qest_gsf_components(model);
    const double *weights = belief + 1, *means = weights + capacity;
    return (qest_mixture){(size_t)belief[0], weights, means, means + capacity * model->states, NULL};
}

/* The error of a merge lasts for as long as the slowest state remembers it. */
double qest_gsf_tolerance(size_t n, const double *Q, const double *P)
{
    double fresh = 1;
    for (size_t i = 0; i < n * n; i += n + 1)
        if (Q[i] < fresh * P[i])
            fresh = Q[i] / P[i];
    return FORGETFUL_MERGE * fresh * fresh;
}

static size_t split_capacity(const qest_model *model)
{
    return qest_sum_split_capacity(qest_gsf_components(model), (size_t)model->options[QEST_GSF_NODES]);
}

size_t qest_gsf_update_size(const qest_model *model)
{
    size_t n = model->states, capacity = split_capacity(model);
    return n + qest_sum_size(n, qest_gsf_components(model)) + qest_sum_size(n, capacity) +
           qest_gsf_reduce_size(n, capacity);
}

void qest_gsf_update(const qest_model *model, const qest_step *step, const qest_gsf_frame *frame,
                     double tolerance, qest_sum *sum, double *work)
{
    size_t n = model->states, limit = qest_gsf_components(model);
    const qest_gsf_kernels *kernels = qest_gsf_kernels_of(model);
    double *row = qest_sum_take(&work, n);
    qest_sum merged = qest_sum_place(n, limit, &work),
             pieces = qest_sum_place(n, split_capacity(model), &work);
    for (size_t k = 0; k < step->cell_count; k++) {
        const qest_cell *cell = step->cells + k;
        const double *C = model->C + cell->channel * n;
        double offset = 0;
        if (frame) {
            offset = qest_dot(n, C, frame->origin);
            for (size_t j = 0; j < n; j++) {
                row[j] = 0;
                for (size_t i = 0; i < n; i++)
                    row[j] += C[i] * frame->root[i * n + j];
            }
            C = row;
        }
        const qest_sum *prior = sum;
        if (k == 0 && sum->count > 1 && tolerance > 10 * FREE_MERGE) {
            kernels->reduce(sum, C, limit, tolerance, &merged, work);
            prior = &merged;
        }
        qest_sum_split(kernels, prior, C, model->R[cell->channel], cell->low - offset, cell->high - offset,
                       (size_t)model->options[QEST_GSF_NODES], &pieces, work);
        kernels->reduce(&pieces, C, limit, FREE_MERGE, sum, work);
    }
}

static size_t belief_size(const qest_model *model)
{
    return 1 + qest_sum_size(model->states, qest_gsf_components(model));
}

static size_t scratch_size(const qest_model *model, size_t window_length)
{
    (void)window_length;
    size_t n = model->states;
    return qest_sum_size(n, qest_gsf_components(model)) + qest_gsf_smooth_size(model);
}

QEST_INLINE void predict(size_t n, const qest_step *step, const qest_mixture *from, qest_sum *to,
                         double *work)
{
    to->count = from->count;
    for (size_t k = 0; k < from->count; k++) {
        to->weights[k] = from->weights[k];
        qest_gaussian_predict(n, step, from->means + k * n, from->covariances + k * n * n, to->means + k * n,
                              to->covariances + k * n * n, work);
    }
}

static void filter(const qest_model *model, const qest_step *step, const double *from, double *to,
                   double *mean, double *covariance, double *scratch)
{
    size_t n = model->states, capacity = qest_gsf_components(model);
    qest_sum sum = qest_sum_place(n, capacity, &scratch);
    if (from) {
        qest_mixture before = qest_gsf_view(model, from);
        if (n == 1)
            predict(1, step, &before, &sum, scratch);
        else
            predict(n, step, &before, &sum, scratch);
    } else {
        qest_sum_append(n, &sum, 1, mean, covariance);
    }
    qest_gsf_update(model, step, NULL, qest_gsf_tolerance(n, step->Q, covariance), &sum, scratch);

    /* Unused places are cleared, since beliefs are saved whole. */
    memset(to, 0, belief_size(model) * sizeof *to);
    *to++ = (double)sum.count;
    qest_sum saved = qest_sum_place(n, capacity, &to);
    memcpy(saved.weights, sum.weights, sum.count * sizeof *to);
    memcpy(saved.means, sum.means, sum.count * n * sizeof *to);
    memcpy(saved.covariances, sum.covariances, sum.count * n * n * sizeof *to);
    qest_mixture after = qest_sum_view(&sum);
    qest_sum_moments(n, &after, mean, covariance);
}

static qest_mixture describe(const qest_model *model, const double *belief, double *scratch)
{
    (void)scratch;
    return qest_gsf_view(model, belief);
}

static bool sound(const qest_model *model, const double *belief)
{
    if (!(belief[0] >= 1 && belief[0] <= qest_gsf_components(model) && belief[0] == floor(belief[0])))
        return false;
    qest_mixture mixture = qest_gsf_view(model, belief);
    double total = 0;
    for (size_t k = 0; k < mixture.count; k++) {
        if (!(mixture.weights[k] > 0))
            return false;
        total += mixture.weights[k];
    }
    return fabs(total - 1) < 1e-6;
}

static bool check(const qest_model *model, qest_error *error)
{
    size_t most = MAX_COMPONENTS_BY_STATES / model->states;
    if (qest_gsf_components(model) <= most)
        return true;
    return qest_fail_key(error, "components", "components can be at most %zu for a model of %zu states", most,
                         model->states);
}

static double cost(const qest_model *model)
{
    double n = model->states, components = qest_gsf_components(model);
    double pair = n == 1 ? 15 : 100 + 15 * n * n + n * n * n;
    double pass = 6.0 * split_capacity(model) * pair * model->channels;
    return pass * (1.0 + model->lag) + (model->lag ? components * components * (30 + 4 * n * n * n) : 0);
}

const qest_method qest_method_gsf = {
    .name = "gsf",
    .summary = "Gaussian-sum filter and two-filter smoother: near exact, error bars included",
    .options = options,
    .check = check,
    .belief_size = belief_size,
    .scratch_size = scratch_size,
    .cost = cost,
    .filter = filter,
    .smooth = qest_gsf_smooth,
    .describe = describe,
    .sound = sound,
};
