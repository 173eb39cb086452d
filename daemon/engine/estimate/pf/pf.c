/* The particle filter and smoother: options, limits and costs. */
#include "engine/estimate/pf/pf.h"

/* In doubles: one cloud, and all the beliefs of a lag window (2 GiB). */
enum { MAX_CLOUD = 8000000, MAX_WINDOW = 1 << 28 };

static const char *const schemes[] = {"systematic", "multinomial", "metropolis", "local", NULL};
static const char *const moves[] = {"none", "mh", "rwm", NULL};

static const qest_option options[] = {
    [QEST_PF_PARTICLES] = {"particles", QEST_OPTION_INTEGER, 1000, 2, 1000000, NULL},
    [QEST_PF_SEED] = {"seed", QEST_OPTION_INTEGER, 0, 0, 0x1p53 - 1, NULL},
    [QEST_PF_RESAMPLE] = {"resample", QEST_OPTION_CHOICE, QEST_SYSTEMATIC, 0, 0, schemes},
    [QEST_PF_MOVE] = {"move", QEST_OPTION_CHOICE, QEST_PF_STAY, 0, 0, moves},
    [QEST_PF_AS_PRINTED] = {"as_printed", QEST_OPTION_FLAG, 0, 0, 1, NULL},
    [QEST_PF_WALK] = {"walk_variance", QEST_OPTION_REAL, NAN, 1e-200, 1e200, NULL},
    {0},
};

static size_t belief_size(const qest_model *model)
{
    size_t n = model->states;
    return (n + 1) * (qest_pf_shape(model).stride + n) + 1;
}

static size_t scratch_size(const qest_model *model, size_t window_length)
{
    (void)window_length;
    qest_cloud_shape shape = qest_pf_shape(model);
    size_t filter = qest_pf_filter_scratch(shape), smooth = qest_pf_smooth_scratch(shape);
    return filter > smooth ? filter : smooth;
}

static bool check(const qest_model *model, qest_error *error)
{
    qest_cloud_shape shape = qest_pf_shape(model);
    if (shape.count * shape.states > MAX_CLOUD)
        return qest_fail_key(error, "particles", "particles can be at most %zu for a model of %zu states",
                             MAX_CLOUD / shape.states, shape.states);
    size_t longest = MAX_WINDOW / belief_size(model) - 1;
    if (model->lag > longest)
        return qest_fail_key(error, "particles",
                             "%zu particles with a lag of %zu need over 2 GiB a stream; use fewer, or a lag "
                             "of at most %zu",
                             shape.count, model->lag, longest);
    return true;
}

static double cost(const qest_model *model)
{
    /* Local selection includes the rescues that its uneven weights bring on. */
    static const double resampling[] = {
        [QEST_SYSTEMATIC] = 3, [QEST_MULTINOMIAL] = 20, [QEST_METROPOLIS] = 25, [QEST_LOCAL] = 70};
    qest_cloud_shape shape = qest_pf_shape(model);
    double n = (double)shape.states, count = (double)shape.count, channels = (double)model->channels;
    double particle = n * (6 + n) + channels * (14 + n);
    if (model->options[QEST_PF_MOVE] != QEST_PF_STAY)
        particle *= 2;
    /* Sensors with no noise always take the conditioned draw, and others now and then. */
    for (size_t i = 0; i < model->channels; i++)
        particle += model->R[i] > 0 ? 5 : 150;
    particle += resampling[(size_t)model->options[QEST_PF_RESAMPLE]];
    /* The smoother's rejected draws grow as the noise narrows beside the cloud, until the blur (pf.h) caps
     * them. */
    double tries = n == 1 && model->noise_rank == 1 ? 7 : 5 * sqrt(count);
    double back = count * n * n + (double)qest_pf_paths(shape.count, 1) * tries * (8 + n);
    return count * particle + (double)model->lag * back;
}

static qest_mixture describe(const qest_model *model, const double *belief, double *scratch)
{
    qest_cloud_shape shape = qest_pf_shape(model);
    qest_pf_belief view = qest_pf_view(shape, belief);
    return qest_cloud_mixture(shape, view.weights, view.points, scratch);
}

static bool sound(const qest_model *model, const double *belief)
{
    qest_cloud_shape shape = qest_pf_shape(model);
    qest_pf_belief view = qest_pf_view(shape, belief);
    for (size_t k = 0; k < shape.stride; k++)
        if (k < shape.count ? view.weights[k] < 0 : view.weights[k] != 0)
            return false;
    return qest_all_finite(belief_size(model), belief) && view.blur >= 0 && view.blur <= 1 &&
           fabs(shape.kernels->sum(shape.stride, view.weights) - 1) < 1e-6;
}

const qest_method qest_method_pf = {
    .name = "pf",
    .summary = "bootstrap particle filter and rejection smoother: exact as particles are added",
    .options = options,
    .sampled = true,
    .check = check,
    .belief_size = belief_size,
    .scratch_size = scratch_size,
    .cost = cost,
    .filter = qest_pf_filter,
    .smooth = qest_pf_smooth,
    .describe = describe,
    .sound = sound,
};
