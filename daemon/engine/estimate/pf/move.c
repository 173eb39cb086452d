/* The MCMC moves. Each aims at the likelihood times the transition from the particle's parent, and works on
 * the standard normal noise behind the particle, so that a singular covariance needs no inverse. */
#include "engine/estimate/pf/pf.h"

/* The default walk, in standard deviations of the transition, before sharing among its directions. */
#define WALK_REACH 1.5

/* Replaces one of the update's arrays by its resampled copy, and makes the old one the spare. */
static void follow_picks(const qest_pf_update *update, size_t rows, double **array, double **spare)
{
    qest_cloud_shape shape = update->shape;
    shape.states = rows;
    double *old = *array;
    qest_cloud_gather(shape, update->picks, old, shape.stride, *spare);
    *array = *spare;
    *spare = old;
}

/* A fresh draw from the transition, whose density then cancels from the odds. */
static void propose_fresh(qest_pf_update *update, const double *draws, double *proposals)
{
    qest_cloud_shape shape = update->shape;
    size_t n = shape.states;
    if (update->model->options[QEST_PF_AS_PRINTED] != 0)
        for (size_t i = 0; i < n; i++)
            shape.kernels->combine(shape.stride, NULL, update->step->drift[i], n, update->step->A + i * n,
                                   update->points, proposals + i * shape.stride);
    else
        qest_cloud_gather(shape, update->picks, update->centres, shape.stride, proposals);
    qest_cloud_displace(shape, proposals, update->root, update->pivots.rank, draws, proposals);
}

/* A step from the particle itself. Writes the ratio of transition densities to `odds`. */
static void propose_walk(qest_pf_update *update, const double *draws, double *proposals, double *odds)
{
    qest_cloud_shape shape = update->shape;
    size_t n = shape.states, stride = shape.stride, rank = update->pivots.rank;
    double variance = update->model->options[QEST_PF_WALK], *whitener = update->square;
    double *steps = update->centres, factors[QEST_MAX_STATES];
    qest_cloud_whitener(n, update->root, &update->pivots, whitener);
    for (size_t i = 0; i < rank; i++) {
        for (size_t j = 0; j <= i; j++)
            factors[j] = !isnan(variance) ? sqrt(variance) * whitener[i * n + update->pivots.pivots[j]]
                         : i == j         ? WALK_REACH / sqrt((double)rank)
                                          : 0;
        shape.kernels->combine(stride, NULL, 0, i + 1, factors, draws, steps + i * stride);
    }
    qest_cloud_displace(shape, update->points, update->root, rank, steps, proposals);
    if (update->model->options[QEST_PF_AS_PRINTED] != 0)
        return;
    qest_cloud_fill(shape, 0, odds);
    for (size_t i = 0; i < rank * stride; i += stride)
        for (size_t k = 0; k < stride; k++)
            odds[k] += steps[i + k] * (steps[i + k] + 2 * update->noise[i + k]);
    shape.kernels->bell(stride, 0, odds);
}

void qest_pf_move(qest_pf_update *update)
{
    const qest_model *model = update->model;
    qest_cloud_shape shape = update->shape;
    size_t n = shape.states, stride = shape.stride;
    follow_picks(update, 1, &update->fit, &update->rows[0]);
    follow_picks(update, update->pivots.rank, &update->noise, &update->spare[0]);

    double *draws = update->spare[0], *proposals = update->spare[1];
    double *outputs = update->rows[0], *odds = update->rows[1];
    shape.kernels->normals(&update->random, update->pivots.rank * stride, draws);
    qest_cloud_fill(shape, 1, odds);
    if (model->options[QEST_PF_MOVE] == QEST_PF_MH)
        propose_fresh(update, draws, proposals);
    else
        propose_walk(update, draws, proposals, odds);

    for (size_t i = 0; i < update->step->cell_count; i++) {
        const qest_cell *cell = update->step->cells + i;
        shape.kernels->combine(stride, NULL, 0, n, model->C + cell->channel * n, proposals, outputs);
        shape.kernels->likelihood(stride, outputs, cell->low, cell->high, sqrt(model->R[cell->channel]),
                                  update->scales[i], odds);
    }
    const double *sources[] = {update->points, proposals};
    for (size_t k = 0; k < shape.count; k++) {
        const double *source = sources[qest_random_uniform(&update->random) * update->fit[k] < odds[k]];
        for (size_t i = 0; i < n; i++)
            update->points[i * stride + k] = source[i * stride + k];
    }
}
