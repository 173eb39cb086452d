/* The bootstrap filter: propagate, weigh, resample, move. */
#include "engine/estimate/pf/pf.h"

#include <string.h>

/* The bootstrap draw is given up when the effective share of particles is under the first of these, or a mean
 * likelihood is under the second, below which the tails that the quick likelihood drops could matter. */
#define LEAST_SHARE 0.0625
#define LEAST_LIKELIHOOD 1e-15

size_t qest_pf_filter_scratch(qest_cloud_shape shape)
{
    return (4 * shape.states + 4) * shape.stride + 6 * shape.states * shape.states + QEST_PF_BLOCK;
}

static void lay_out(qest_pf_update *update, double *scratch)
{
    size_t n = update->shape.states, stride = update->shape.stride;
    update->centres = qest_cloud_take(&scratch, n * stride);
    update->noise = qest_cloud_take(&scratch, n * stride);
    for (size_t i = 0; i < 2; i++)
        update->spare[i] = qest_cloud_take(&scratch, n * stride);
    update->fit = qest_cloud_take(&scratch, stride);
    for (size_t i = 0; i < 2; i++)
        update->rows[i] = qest_cloud_take(&scratch, stride);
    update->picks = (uint32_t *)qest_cloud_take(&scratch, stride);
    update->spread = qest_cloud_take(&scratch, n * n);
    update->root = qest_cloud_take(&scratch, n * n);
    update->square = scratch;
}

double qest_pf_normalise(qest_pf_update *update)
{
    size_t stride = update->shape.stride;
    double *weights = update->weights, total = update->shape.kernels->sum(stride, weights);
    if (!(total > QEST_LEAST_VARIANCE))
        return 0;
    update->shape.kernels->combine(stride, NULL, 0, 1, &(double){1 / total}, weights, weights);
    return 1 / update->shape.kernels->first_moment(stride, weights, weights, 0);
}

void qest_pf_pick(qest_pf_update *update)
{
    qest_resample((qest_resampling)update->model->options[QEST_PF_RESAMPLE], update->shape, &update->random,
                  update->weights, update->picks, update->rows[0]);
}

static void start_weights(qest_pf_update *update, const double *from)
{
    if (from)
        memcpy(update->weights, from, update->shape.stride * sizeof *from);
    else
        qest_cloud_fill(update->shape, 1 / (double)update->shape.count, update->weights);
}

static bool weigh(qest_pf_update *update, const double *points)
{
    const qest_model *model = update->model;
    size_t n = model->states, stride = update->shape.stride;
    double scale = 1, *outputs = update->rows[0];
    qest_cloud_fill(update->shape, 1, update->fit);
    for (size_t i = 0; i < update->step->cell_count; i++) {
        const qest_cell *cell = update->step->cells + i;
        update->shape.kernels->combine(stride, NULL, 0, n, model->C + cell->channel * n, points, outputs);
        update->shape.kernels->likelihood(stride, outputs, cell->low, cell->high,
                                          sqrt(model->R[cell->channel]), scale, update->fit);
        update->scales[i] = scale;
        double likelihood = update->shape.kernels->first_moment(stride, update->weights, update->fit, 0);
        if (!(likelihood > LEAST_LIKELIHOOD))
            return false;
        scale = 1 / likelihood;
    }
    update->shape.kernels->multiply(stride, scale, update->weights, update->fit, update->weights);
    return qest_pf_normalise(update) >= fmax(1.5, LEAST_SHARE * (double)update->shape.count);
}

/* Leaves centres and spread as they were if it fails. */
static bool draw_bootstrap(qest_pf_update *update)
{
    const qest_step *step = update->step;
    qest_cloud_shape shape = update->shape;
    for (size_t i = 0; i < step->cell_count; i++)
        if (update->model->R[step->cells[i].channel] < QEST_LEAST_VARIANCE)
            return false;
    double *drawn = step->cell_count ? update->spare[0] : update->points;
    update->pivots = qest_cloud_root(shape.states, update->spread, update->root, update->square);
    shape.kernels->normals(&update->random, update->pivots.rank * shape.stride, update->noise);
    qest_cloud_displace(shape, update->centres, update->root, update->pivots.rank, update->noise, drawn);
    if (!step->cell_count)
        return true;
    if (!weigh(update, drawn))
        return false;
    qest_pf_pick(update);
    qest_cloud_gather(shape, update->picks, drawn, shape.stride, update->points);
    if (update->model->options[QEST_PF_MOVE] != QEST_PF_STAY && update->pivots.rank)
        qest_pf_move(update);
    return true;
}

void qest_pf_filter(const qest_model *model, const qest_step *step, const double *from, double *to,
                    double *mean, double *covariance, double *scratch)
{
    qest_cloud_shape shape = qest_pf_shape(model);
    size_t n = shape.states;
    qest_pf_update update = {.model = model,
                             .step = step,
                             .shape = shape,
                             .random = qest_pf_random(model, step, 0),
                             .weights = to,
                             .points = to + shape.stride};
    lay_out(&update, qest_cloud_align(scratch));

    double blur = 0;
    if (from) {
        qest_pf_belief before = qest_pf_view(shape, from);
        blur = qest_pf_blur(shape, step, before.covariance, update.square);
        qest_pf_predict(shape, step, &before, blur, update.centres, update.spread, update.square);
    } else {
        for (size_t i = 0; i < n; i++)
            qest_cloud_fill(shape, mean[i], update.centres + i * shape.stride);
        memcpy(update.spread, covariance, n * n * sizeof *covariance);
    }
    bool overflowed = !qest_all_finite(n * n, covariance);

    start_weights(&update, from);
    if (!draw_bootstrap(&update)) {
        start_weights(&update, from);
        if (!qest_pf_draw_adapted(&update)) {
            qest_pf_draw_gaussian(&update, mean, covariance);
            blur = 1;
        }
    }
    qest_cloud_moments(shape, update.weights, update.points, mean, covariance);
    if (overflowed)
        covariance[0] = INFINITY;

    double *summary = update.points + n * shape.stride;
    memcpy(summary, mean, n * sizeof *mean);
    memcpy(summary + n, covariance, n * n * sizeof *covariance);
    summary[n + n * n] = blur;
}
