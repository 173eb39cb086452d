/* Backward simulation by rejection (Douc, Garivier, Moulines and Olsson, 2011). Each path, standing at a
 * smoothed point, draws its ancestor by filter weight times transition density. */
#include "engine/estimate/pf/pf.h"

#include <string.h>

enum { LEAST_PATHS = 256, STRETCH = 4 * QEST_PF_BLOCK };

/* A variance that has shrunk to this share by subtraction is rounding error. */
#define ROUNDING 1e-12

typedef struct {
    qest_cloud_shape cloud, paths;
    qest_random random;
    size_t rank;               /* of the transition's covariance */
    double *points, *weights;  /* of the paths */
    double *centres;           /* the particles' predictions; later, any cloud */
    double *sources, *targets; /* centres and paths, in units where the transition is a standard normal */
    double *odds, *marks;      /* rows */
    uint32_t *picks, *waiting; /* each path's ancestor, and the paths that have none yet */
    uint32_t *tried;           /* what each waiting path proposes */
    uint32_t *tickets;         /* the particles to propose, the heavier ones several times */
    size_t ticket_count;
    double *worth;                           /* of each of a particle's tickets, at most 1 */
    double *spread, *root, *whitener, *gain; /* n x n */
} backward;

/* A fixed lag walks its whole window for one estimate, so it makes do with fewer paths. */
size_t qest_pf_paths(size_t particles, size_t wanted)
{
    if (wanted > 1 || particles <= LEAST_PATHS)
        return particles;
    return particles / 4 > LEAST_PATHS ? particles / 4 : LEAST_PATHS;
}

size_t qest_pf_smooth_scratch(qest_cloud_shape shape)
{
    return (4 * shape.states + 8) * shape.stride + 4 * shape.states * shape.states + QEST_PF_BLOCK;
}

static void lay_out(backward *pass, double *scratch)
{
    size_t n = pass->cloud.states, stride = pass->cloud.stride;
    pass->points = qest_cloud_take(&scratch, n * stride);
    pass->centres = qest_cloud_take(&scratch, n * stride);
    pass->sources = qest_cloud_take(&scratch, n * stride);
    pass->targets = qest_cloud_take(&scratch, n * stride);
    pass->weights = qest_cloud_take(&scratch, stride);
    pass->odds = qest_cloud_take(&scratch, stride);
    pass->marks = qest_cloud_take(&scratch, stride);
    pass->picks = (uint32_t *)qest_cloud_take(&scratch, stride);
    pass->waiting = (uint32_t *)qest_cloud_take(&scratch, stride);
    pass->tried = (uint32_t *)qest_cloud_take(&scratch, stride);
    pass->tickets = (uint32_t *)qest_cloud_take(&scratch, stride);
    pass->worth = qest_cloud_take(&scratch, stride);
    pass->spread = qest_cloud_take(&scratch, n * n);
    pass->root = qest_cloud_take(&scratch, n * n);
    pass->whitener = qest_cloud_take(&scratch, n * n);
    pass->gain = scratch;
}

/* Proposals follow the weights, so that uneven ones cost at most twice the tries. A ticket stands for a
 * little over the mean weight, which makes under two for each particle. Even weights need none. */
static void issue_tickets(backward *pass, const double *weights)
{
    size_t count = pass->cloud.count, issued = 0;
    bool even = memcmp(weights, weights + 1, (count - 1) * sizeof *weights) == 0;
    pass->ticket_count = 0;
    if (even)
        return;
    for (size_t k = 0; k < count; k++) {
        double due = weights[k] * (0.99 * (double)count), whole = ceil(due);
        pass->worth[k] = due > 0 ? due / whole : 0;
        for (size_t i = 0; (double)i < whole && issued < 2 * count; i++)
            pass->tickets[issued++] = (uint32_t)k;
    }
    pass->ticket_count = issued;
}

/* Leaves in `odds` the squared distance from each waiting path to the particle it tries. */
QEST_INLINE void measure_tries(size_t rank, const backward *pass, size_t waiting)
{
    const double *targets = pass->targets, *sources = pass->sources;
    for (size_t k = 0; k < waiting; k++) {
        uint32_t path = pass->waiting[k], pick = pass->tried[k];
        double square = 0;
        for (size_t i = 0; i < rank; i++) {
            double gap = targets[i * pass->paths.stride + path] - sources[i * pass->cloud.stride + pick];
            square += gap * gap;
        }
        pass->picks[path] = pick;
        pass->odds[k] = square;
    }
}

/* One try for each waiting path. Returns how many still wait. */
static size_t try_ancestors(backward *pass, size_t waiting)
{
    const qest_pf_kernels *kernels = pass->cloud.kernels;
    size_t tickets = pass->ticket_count, left = 0;
    kernels->propose(&pass->random, waiting, tickets ? tickets : pass->cloud.count, pass->tried, pass->marks);
    for (size_t k = 0; tickets && k < waiting; k++) {
        pass->tried[k] = pass->tickets[pass->tried[k]];
        pass->marks[k] /= pass->worth[pass->tried[k]];
    }
    size_t padded = (waiting + QEST_PF_BLOCK - 1) / QEST_PF_BLOCK * QEST_PF_BLOCK;
    memset(pass->odds + padded - QEST_PF_BLOCK, 0, QEST_PF_BLOCK * sizeof *pass->odds);
    QEST_WITH_STATES(pass->rank, measure_tries(n, pass, waiting))
    kernels->bell(padded, 0, pass->odds);
    for (size_t k = 0; k < waiting; k++) {
        pass->waiting[left] = pass->waiting[k];
        left += pass->marks[k] >= pass->odds[k];
    }
    return left;
}

/* Weighs every particle. Densities are relative to the nearest, so that they cannot all underflow. */
static uint32_t draw_exactly(backward *pass, const double *weights, size_t path)
{
    const qest_pf_kernels *kernels = pass->cloud.kernels;
    size_t count = pass->cloud.count, stride = pass->cloud.stride;
    double *odds = pass->odds;
    memset(odds, 0, stride * sizeof *odds);
    for (size_t i = 0; i < pass->rank; i++)
        kernels->add_squares(stride, pass->sources + i * stride, pass->targets[i * pass->paths.stride + path],
                             odds);
    kernels->bell(stride, kernels->least_weighted(stride, weights, odds), odds);
    kernels->multiply(stride, 1, odds, weights, odds);
    double mark = qest_random_uniform(&pass->random) * kernels->sum(stride, odds);
    size_t start = 0;
    /* Whole stretches are passed over first, but never one that rounding could make the last with any odds.
     */
    for (double margin = 1e-9 * mark; start + STRETCH < count; start += STRETCH) {
        double rest = mark - kernels->sum(STRETCH, odds + start);
        if (!(rest > margin))
            break;
        mark = rest;
    }
    uint32_t pick = 0;
    for (size_t k = start; k < count && mark > 0; k++) {
        pick = odds[k] > 0 ? (uint32_t)k : pick;
        mark -= odds[k];
    }
    return pick;
}

/* Rejection stops once it has cost about as much as the exact draw will. */
static void draw_ancestors(backward *pass, const double *weights)
{
    size_t waiting = pass->paths.count, tries = 4 + pass->cloud.count / 8;
    issue_tickets(pass, weights);
    for (size_t k = 0; k < waiting; k++)
        pass->waiting[k] = (uint32_t)k;
    for (; waiting && tries; tries--)
        waiting = try_ancestors(pass, waiting);
    for (size_t k = 0; k < waiting; k++)
        pass->picks[pass->waiting[k]] = draw_exactly(pass, weights, pass->waiting[k]);
}

/* A blurred ancestor is a Gaussian, so the path takes a draw from it given where the path goes next. */
static void draw_within_blur(backward *pass, const double *A, const qest_pf_belief *belief, double blur)
{
    qest_cloud_shape paths = pass->paths;
    size_t n = paths.states, rank = pass->rank;
    double keep = sqrt(1 - blur), *gain = pass->gain, *cross = pass->root, *rest = pass->spread;
    for (size_t i = 0; i < n; i++) {
        double *row = pass->points + i * paths.stride;
        paths.kernels->combine(paths.stride, NULL, (1 - keep) * belief->mean[i], 1, &keep, row, row);
        qest_matrix_apply(n, A, belief->covariance + i * n, cross);
        for (size_t k = 0; k < rank; k++)
            gain[i * n + k] = blur * qest_dot(n, pass->whitener + k * n, cross);
    }
    for (size_t i = 0; i < rank; i++)
        for (size_t k = 0; k < paths.count; k++)
            pass->targets[i * paths.stride + k] -= pass->sources[i * pass->cloud.stride + pass->picks[k]];
    qest_cloud_displace(paths, pass->points, gain, rank, pass->targets, pass->points);

    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            rest[i * n + j] = blur * belief->covariance[i * n + j] -
                              (rank ? qest_dot(rank, gain + i * n, gain + j * n) : 0);
        if (rest[i * n + i] < ROUNDING * blur * belief->covariance[i * n + i])
            rest[i * n + i] = 0;
    }
    rank = qest_cloud_root(n, rest, pass->root, rest).rank;
    paths.kernels->normals(&pass->random, rank * paths.stride, pass->targets);
    qest_cloud_displace(paths, pass->points, pass->root, rank, pass->targets, pass->points);
}

/* Takes the paths back over `step`, to the reading of `belief`. */
static void step_back(backward *pass, const qest_step *step, const qest_pf_belief *belief, double blur)
{
    qest_cloud_shape cloud = pass->cloud, paths = pass->paths;
    size_t n = cloud.states;
    qest_pf_predict(cloud, step, belief, blur, pass->centres, pass->spread, pass->gain);
    qest_pivots pivots = qest_cloud_root(n, pass->spread, pass->root, pass->gain);
    qest_cloud_whitener(n, pass->root, &pivots, pass->whitener);
    pass->rank = pivots.rank;
    for (size_t i = 0; i < pass->rank; i++) {
        const double *row = pass->whitener + i * n;
        cloud.kernels->combine(cloud.stride, NULL, 0, n, row, pass->centres,
                               pass->sources + i * cloud.stride);
        cloud.kernels->combine(paths.stride, NULL, 0, n, row, pass->points, pass->targets + i * paths.stride);
    }
    draw_ancestors(pass, belief->weights);
    qest_cloud_gather(paths, pass->picks, belief->points, cloud.stride, pass->points);
    if (blur > 0)
        draw_within_blur(pass, step->A, belief, blur);
}

static void emit(backward *pass, qest_window *window, size_t i)
{
    double mean[QEST_MAX_STATES];
    qest_mixture mixture = {0};
    qest_cloud_moments(pass->paths, pass->weights, pass->points, mean, pass->spread);
    if (window->describe)
        mixture = qest_cloud_mixture(pass->paths, pass->weights, pass->points, pass->centres);
    window->emit(window, i, mean, pass->spread, window->describe ? &mixture : NULL);
}

void qest_pf_smooth(const qest_model *model, qest_window *window, double *scratch)
{
    qest_cloud_shape cloud = qest_pf_shape(model);
    size_t last = window->length - 1;
    backward pass = {
        .cloud = cloud,
        .paths = qest_cloud_shape_of(model->simd, cloud.states, qest_pf_paths(cloud.count, window->wanted)),
        .random = qest_pf_random(model, window->step(window, last), 1)};
    lay_out(&pass, qest_cloud_align(scratch));

    qest_pf_belief belief = qest_pf_view(cloud, window->belief(window, last));
    qest_resample_systematic(cloud.kernels, cloud.count, belief.weights, qest_random_uniform(&pass.random),
                             pass.paths.count, pass.picks);
    qest_cloud_gather(pass.paths, pass.picks, belief.points, cloud.stride, pass.points);
    qest_cloud_fill(pass.paths, 1 / (double)pass.paths.count, pass.weights);
    for (size_t i = last; i-- > 0;) {
        double blur = belief.blur;
        belief = qest_pf_view(cloud, window->belief(window, i));
        step_back(&pass, window->step(window, i + 1), &belief, blur);
        if (i < window->wanted)
            emit(&pass, window, i);
    }
}
