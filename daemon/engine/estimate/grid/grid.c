/* The filter and smoother by numerical integration, for one or two states. docs/grid.md gives the method. */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/grid/move.h"

#include <string.h>

#define FAR_TAIL 20.0 /* deviations of the prediction */
enum { POINTS_FOR_ONE = 161, POINTS_FOR_TWO = 41, MAX_POINTS_FOR_TWO = 501, MAX_REGRIDS = 6 };

static const qest_option options[] = {
    {"points", QEST_OPTION_INTEGER, NAN, 17, 100001, NULL},
    {0},
};

/* A belief is this struct, then a cut for each channel, then the table of the prediction. All are in the
 * standard coordinates of move.h. */
typedef struct {
    qest_affine place, locate;
    qest_blob filtered;
    double cut_count;
} belief_header;

enum { HEADING_SIZE = sizeof(belief_header) / sizeof(double), CUT_SIZE = sizeof(qest_cut) / sizeof(double) };

static size_t points(const qest_model *model)
{
    if (isnan(model->options[0]))
        return model->states == 1 ? POINTS_FOR_ONE : POINTS_FOR_TWO;
    return (size_t)model->options[0];
}

static size_t table_size(const qest_model *model)
{
    return model->states == 1 ? points(model) : points(model) * points(model);
}

static size_t table_offset(const qest_model *model)
{
    return HEADING_SIZE + CUT_SIZE * model->channels;
}

static size_t belief_size(const qest_model *model)
{
    return table_offset(model) + table_size(model);
}

/* The smoother's three tables, and a distribution as points. */
static size_t scratch_size(const qest_model *model, size_t window_length)
{
    (void)window_length;
    return (4 + model->states) * table_size(model) + 2;
}

static belief_header open_belief(const qest_model *model, const double *belief, qest_field *density)
{
    belief_header head;
    memcpy(&head, belief, sizeof head);
    *density = (qest_field){.states = model->states,
                            .points = points(model),
                            .table_count = 1,
                            .cut_count = (size_t)head.cut_count,
                            .tables = {{head.locate, belief + table_offset(model)}}};
    memcpy(density->cuts, belief + HEADING_SIZE, density->cut_count * sizeof(qest_cut));
    return head;
}

static void state_moments(size_t n, const qest_affine *place, const qest_blob *blob, double *mean, double *P)
{
    qest_blob state = qest_blob_map(blob, place, NULL);
    memcpy(mean, state.mean, n * sizeof *mean);
    memcpy(P, state.P, n * n * sizeof *P);
}

/* Where the posterior would be if the prediction were Gaussian. */
static qest_blob guess_filtered(const qest_model *model, const qest_field *density)
{
    qest_blob guess = QEST_BLOB_STANDARD;
    for (const qest_cut *cut = density->cuts; cut < density->cuts + density->cut_count; cut++) {
        double cross[2], shift[2], R = cut->deviation * cut->deviation;
        double variance = qest_gaussian_output(2, cut->normal, R, guess.P, cross);
        qest_cell cell = {.low = cut->low, .high = cut->high, .value = cut->low};
        qest_correction correction =
            qest_gaussian_truncate(model, &cell, qest_dot(2, cut->normal, guess.mean), variance);
        qest_gaussian_update(2, cut->normal, R, cross, variance, correction, guess.mean, guess.P, shift);
    }
    return guess;
}

/* The Rauch-Tung-Striebel step, which is short because the prediction is standard. */
static qest_blob guess_smoothed(const qest_grid_move *move, const qest_blob *filtered, const qest_blob *later)
{
    const double *F = move->carry.M;
    qest_affine gain = {{0}, {filtered->mean[0], filtered->mean[1]}};
    double kept[4], noise[4], rest[4], work[4];
    qest_matrix_multiply(2, filtered->P, (double[]){F[0], F[2], F[1], F[3]}, gain.M);
    qest_matrix_multiply(2, gain.M, F, kept);
    for (size_t i = 0; i < 4; i++)
        kept[i] = (i % 3 == 0) - kept[i];
    qest_matrix_sandwich(2, gain.M, move->Q, NULL, noise, work);
    qest_matrix_sandwich(2, kept, filtered->P, noise, rest, work);
    return qest_blob_map(later, &gain, rest);
}

static void filter(const qest_model *model, const qest_step *step, const double *from, double *to,
                   double *mean, double *covariance, double *scratch)
{
    size_t n = model->states;
    qest_field before, after = {.states = n, .points = points(model), .table_count = 1};
    belief_header last =
        from ? open_belief(model, from, &before) : (belief_header){.filtered = QEST_BLOB_STANDARD};
    qest_grid_move move = qest_grid_move_make(n, step, &last.place, &last.filtered);
    after.cut_count = qest_grid_move_cuts(model, step, &move, after.cuts);

    double *values = to + table_offset(model);
    qest_blob where = guess_filtered(model, &after);
    qest_affine square = qest_square_around(n, &where);
    /* Each resampling wears at edges that no noise has smoothed, so their points move with the state. */
    bool quiet = from && qest_square_is_quiet(&after, &square, move.Q);
    if (quiet) {
        qest_affine held = qest_affine_invert(&last.locate);
        square = qest_affine_compose(&move.carry, &held);
    }
    for (int i = 0; i < MAX_REGRIDS; i++) {
        after.tables[0] =
            from ? qest_grid_move_forward(&move, &before, &last.filtered, &square, values, scratch)
                 : qest_field_standard(n, after.points, values);
        /* Such a table comes of extrapolation, whose ripples the next one would magnify. */
        if (n == 2 && hypot(square.shift[0], square.shift[1]) > FAR_TAIL)
            qest_table_make_gaussian(after.points, values);
        where = qest_field_moments(&after, &where);
        if (!from || qest_square_settle(&after, &where, quiet, &square))
            break;
    }
    belief_header head = {move.place, after.tables[0].locate, where, (double)after.cut_count};
    memcpy(to, &head, sizeof head);
    memcpy(to + HEADING_SIZE, after.cuts, model->channels * sizeof(qest_cut));
    state_moments(n, &move.place, &where, mean, covariance);
}

/* Shifts and stretches one state of the points to the integrated moments, which their sum only approaches.
 * Returns the stretch. */
static double match_moments(const qest_mixture *mixture, size_t n, double *state, double mean,
                            double variance)
{
    double centre = 0, spread = 0;
    for (size_t k = 0; k < mixture->count; k++)
        centre += mixture->weights[k] * state[k * n];
    for (size_t k = 0; k < mixture->count; k++)
        spread += mixture->weights[k] * (state[k * n] - centre) * (state[k * n] - centre);
    double stretch = spread > 0 ? sqrt(fmax(variance, 0) / spread) : 0;
    for (size_t k = 0; k < mixture->count; k++)
        state[k * n] = mean + stretch * (state[k * n] - centre);
    return stretch;
}

static qest_mixture as_points(const qest_model *model, const qest_field *density, const qest_affine *place,
                              const qest_blob *moments, double *scratch)
{
    size_t n = model->states, count = table_size(model), side = density->points;
    double *weights = scratch, *means = weights + count, *spacing = means + n * count;
    double reach = n == 1 ? 6 : 5, stride = 2 * reach / (double)(side - 1), peak = -INFINITY, total = 0;
    qest_affine frame = qest_blob_frame(moments), axes = qest_affine_compose(place, &frame);
    for (size_t k = 0; k < count; k++) {
        size_t row = k / side;
        double at[2] = {(double)(k % side) * stride - reach, n == 1 ? 0 : (double)row * stride - reach},
               point[2];
        qest_affine_apply(&frame, at, point);
        weights[k] = qest_field_log(density, point);
        peak = fmax(peak, weights[k]);
        for (size_t i = 0; i < n; i++)
            means[k * n + i] = qest_dot(2, axes.M + 2 * i, at);
    }
    for (size_t k = 0; k < count; k++) {
        weights[k] = exp(weights[k] - peak);
        total += weights[k];
    }
    for (size_t k = 0; k < count; k++)
        weights[k] /= total;
    qest_mixture mixture = {count, weights, means, NULL, spacing};
    qest_blob state = qest_blob_map(moments, place, NULL);
    for (size_t i = 0; i < n; i++)
        spacing[i] = stride * fmax(fabs(axes.M[2 * i]), fabs(axes.M[2 * i + 1])) *
                     match_moments(&mixture, n, means + i, state.mean[i], state.P[3 * i]);
    return mixture;
}

static qest_mixture describe(const qest_model *model, const double *belief, double *scratch)
{
    qest_field density;
    belief_header head = open_belief(model, belief, &density);
    return as_points(model, &density, &head.place, &head.filtered, scratch);
}

/* Carries back the likelihood of the later readings, and multiplies each filtered density by it. */
static void smooth(const qest_model *model, qest_window *window, double *scratch)
{
    size_t n = model->states, size = table_size(model);
    qest_field likelihood, density;
    qest_blob later = open_belief(model, window->belief(window, window->length - 1), &likelihood).filtered;
    qest_affine held = qest_affine_invert(&likelihood.tables[0].locate);
    likelihood.table_count = 0;
    for (size_t i = window->length - 1; i-- > 0;) {
        belief_header head = open_belief(model, window->belief(window, i), &density);
        qest_grid_move move =
            qest_grid_move_make(n, window->step(window, i + 1), &head.place, &head.filtered);
        qest_blob where = guess_smoothed(&move, &head.filtered, &later);
        qest_affine square = qest_square_around(n, &where), ahead = qest_square_around(n, &later);
        bool quiet = qest_square_is_quiet(&density, &ahead, move.Q);
        if (quiet) {
            qest_affine back = qest_affine_invert(&move.carry);
            square = qest_affine_compose(&back, &held);
            ahead = held;
        }
        density.table_count = 2;
        for (int k = 0; k < MAX_REGRIDS; k++) {
            density.tables[1] = qest_grid_move_backward(&move, &likelihood, &ahead, &square,
                                                        scratch + i % 2 * size, scratch + 2 * size);
            where = qest_field_moments(&density, &where);
            if (qest_square_settle(&density, &where, quiet, &square))
                break;
        }
        if (i < window->wanted) {
            double mean[2], covariance[4];
            qest_mixture mixture = {0};
            state_moments(n, &head.place, &where, mean, covariance);
            if (window->describe)
                mixture = as_points(model, &density, &head.place, &where, scratch + 3 * size);
            window->emit(window, i, mean, covariance, window->describe ? &mixture : NULL);
        }
        likelihood = density;
        likelihood.tables[0] = density.tables[1];
        likelihood.table_count = 1;
        later = where;
        held = square;
    }
}

static bool sound(const qest_model *model, const double *belief)
{
    belief_header head;
    memcpy(&head, belief, sizeof head);
    if (!qest_all_finite(HEADING_SIZE, belief) ||
        !qest_all_finite(table_size(model), belief + table_offset(model)) || head.cut_count < 0 ||
        head.cut_count > (double)model->channels || head.cut_count != floor(head.cut_count))
        return false;
    qest_field density;
    open_belief(model, belief, &density);
    return isfinite(qest_field_log(&density, head.filtered.mean));
}

static bool check(const qest_model *model, qest_error *error)
{
    if (model->states > 2)
        return qest_fail_key(error, "estimator",
                             "grid takes one or two states, and this model has %zu; use gsf or pf",
                             model->states);
    if (model->states == 2 && points(model) > MAX_POINTS_FOR_TWO)
        return qest_fail_key(error, "points", "points can be at most %d for a model of two states",
                             MAX_POINTS_FOR_TWO);
    return true;
}

static double cost(const qest_model *model)
{
    double point = model->states == 1 ? 1000 + 1000.0 * model->channels : 3000 + 1000.0 * model->channels;
    return point * (double)table_size(model) * (1.0 + model->lag);
}

const qest_method qest_method_grid = {
    .name = "grid",
    .summary = "numerical integration for one or two states: slow, and the yardstick for the others",
    .options = options,
    .sampled = true,
    .check = check,
    .belief_size = belief_size,
    .scratch_size = scratch_size,
    .cost = cost,
    .filter = filter,
    .smooth = smooth,
    .describe = describe,
    .sound = sound,
};
