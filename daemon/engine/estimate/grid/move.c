#include "engine/estimate/grid/move.h"

#include <string.h>

/* Where A flattens the density, it is left this thick, in deviations of the prediction. */
#define THINNEST 1e-7
/* An output whose deviation is under this share of its size is known to within rounding. */
#define ROUNDING 1e-13

static void pad(size_t states, const double *matrix, double *out)
{
    memset(out, 0, 4 * sizeof *out);
    memcpy(out, matrix, states * states * sizeof *out);
}

/* Whitens each column, and writes it as a row. */
static void whiten_columns(const double *root, const qest_pivots *pivots, const double *matrix, double *out)
{
    memset(out, 0, 4 * sizeof *out);
    for (size_t j = 0; j < 2; j++)
        qest_matrix_whiten(2, root, pivots, (double[]){matrix[j], matrix[2 + j]}, out + 2 * j);
}

qest_grid_move qest_grid_move_make(size_t states, const qest_step *step, const qest_affine *place,
                                   const qest_blob *filtered)
{
    qest_affine model = {{0}, {step->drift[0], states == 2 ? step->drift[1] : 0}};
    double Q[4], half[4];
    pad(states, step->A, model.M);
    pad(states, step->Q, Q);
    qest_affine onward = qest_affine_compose(&model, place);
    qest_blob predicted = qest_blob_map(filtered, &onward, Q);

    qest_grid_move move = {.place.shift = {predicted.mean[0], predicted.mean[1]}};
    qest_pivots pivots = qest_matrix_root(2, predicted.P, move.place.M);
    whiten_columns(move.place.M, &pivots, onward.M, half);
    move.carry = (qest_affine){{half[0], half[2], half[1], half[3]}, {0}};
    qest_matrix_apply(2, move.carry.M, (double[]){-filtered->mean[0], -filtered->mean[1]}, move.carry.shift);
    whiten_columns(move.place.M, &pivots, Q, half);
    whiten_columns(move.place.M, &pivots, half, move.Q);
    for (size_t i = pivots.rank; i < states; i++)
        move.Q[3 * i] = 1;
    if (states == 1)
        move.carry.M[3] = 1;
    return move;
}

size_t qest_grid_move_cuts(const qest_model *model, const qest_step *step, const qest_grid_move *move,
                           qest_cut *cuts)
{
    size_t count = 0, n = model->states;
    for (const qest_cell *cell = step->cells; cell < step->cells + step->cell_count; cell++) {
        const double *M = move->place.M, *row = model->C + cell->channel * n;
        double C[2] = {row[0], n == 2 ? row[1] : 0}, output = qest_dot(2, C, move->place.shift);
        double normal[2] = {C[0] * M[0] + C[1] * M[2], C[0] * M[1] + C[1] * M[3]};
        double spread = hypot(normal[0], normal[1]), noise = sqrt(model->R[cell->channel]);
        double size = fabs(C[0]) * (fabs(move->place.shift[0]) + hypot(M[0], M[1])) +
                      fabs(C[1]) * (fabs(move->place.shift[1]) + hypot(M[2], M[3]));
        if (!(spread > ROUNDING * size))
            continue;
        /* Some noise keeps logarithms finite, and a covariance of two states invertible. */
        double width = (cell->high - cell->low) / spread, least = n == 1 ? 1e-11 : 1e-6;
        least = fmax(least, width > 0 ? 1e-4 * fmin(width, 1) : noise > 0 ? 0 : 1e-6);
        cuts[count++] = (qest_cut){{normal[0] / spread, normal[1] / spread},
                                   (cell->low - output) / spread,
                                   (cell->high - output) / spread,
                                   fmax(noise / spread, least)};
    }
    return count;
}

/* Q as two independent directions. The first holds all the noise across the field's first cut, so that the
 * table between the two passes is as smooth as it can be. Returns whether there is a second. */
static bool split_noise(const double *Q, const qest_field *field, double *first, double *second)
{
    double across[2] = {Q[0] >= Q[3], Q[0] < Q[3]}, spread[2], trace = Q[0] + Q[3];
    if (field->cut_count) {
        const double *normal = field->cuts[0].normal;
        qest_matrix_apply(2, Q, normal, spread);
        if (qest_dot(2, normal, spread) > 1e-6 * trace * qest_dot(2, normal, normal))
            memcpy(across, normal, sizeof across);
    }
    qest_matrix_apply(2, Q, across, spread);
    double variance = qest_dot(2, across, spread);
    for (size_t i = 0; i < 2; i++)
        first[i] = variance > 0 ? spread[i] / sqrt(variance) : 0;
    double determinant = Q[0] * Q[3] - Q[1] * Q[2];
    bool full = variance > 0 && determinant > 1e-14 * trace * trace;
    double scale = full ? sqrt(determinant / variance) : 0;
    second[0] = -scale * across[1];
    second[1] = scale * across[0];
    return full;
}

/* Where y' was before this last part of the noise was added, given that it ends up in `square`. */
static qest_affine before_noise(const qest_grid_move *move, const qest_field *field,
                                const qest_affine *square, const double *noise)
{
    if (qest_square_is_quiet(field, square, move->Q))
        return *square;
    qest_blob after = qest_square_moments(field->states, square);
    qest_affine keep = QEST_AFFINE_IDENTITY;
    double unseen = fmax(1 - qest_dot(2, noise, noise), 0), Q[4];
    for (size_t i = 0; i < 4; i++) {
        keep.M[i] -= noise[i / 2] * noise[i % 2];
        Q[i] = unseen * noise[i / 2] * noise[i % 2] + (i % 3 ? 0 : 1e-12 * (after.P[0] + after.P[3]));
    }
    qest_blob before = qest_blob_map(&after, &keep, Q);
    return qest_square_around(field->states, &before);
}

static qest_field table_alone(const qest_field *like, qest_grid_table table)
{
    return (qest_field){.states = like->states, .points = like->points, .table_count = 1, .tables = {table}};
}

/* The nearby map, of three, that is furthest from singular. */
static qest_affine thicken(size_t states, const qest_affine *map)
{
    static const double nudges[3][4] = {{1, 0, 0, 1}, {-1, 0, 0, -1}, {0, 1, -1, 0}};
    qest_affine best = *map;
    double size = fabs(map->M[0]) + fabs(map->M[1]) + fabs(map->M[2]) + fabs(map->M[3]);
    if (fabs(qest_affine_determinant(map)) > THINNEST * (size + THINNEST))
        return best;
    for (size_t k = 0; k < (states == 1 ? 2 : 3); k++) {
        qest_affine nudged = *map;
        for (size_t i = 0; i < states * states; i++)
            nudged.M[i] += THINNEST * nudges[k][i];
        if (fabs(qest_affine_determinant(&nudged)) > fabs(qest_affine_determinant(&best)))
            best = nudged;
    }
    return best;
}

qest_grid_table qest_grid_move_forward(const qest_grid_move *move, const qest_field *density,
                                       const qest_blob *filtered, const qest_affine *square, double *values,
                                       double *work)
{
    qest_affine frame = qest_blob_frame(filtered), onward = qest_affine_compose(&move->carry, &frame);
    onward = thicken(density->states, &onward);
    qest_affine back = qest_affine_invert(&onward);
    qest_field carried = *density;
    qest_field_pull(&carried, &frame);
    carried.standardise = QEST_AFFINE_IDENTITY;
    /* Noise that runs off a thin density does not blur its edges, so each is judged as y' will show it. */
    for (qest_cut *cut = carried.cuts; cut < carried.cuts + carried.cut_count; cut++) {
        double shown[2];
        qest_matrix_apply(2, onward.M, cut->normal, shown);
        qest_cut_soften(cut, carried.points, square, shown,
                        fmax(qest_dot(2, cut->normal, cut->normal) - qest_dot(2, shown, shown), 0));
    }
    qest_field_pull(&carried, &back);

    double first[2], second[2];
    if (!split_noise(move->Q, &carried, first, second))
        return qest_field_blur(&carried, &QEST_AFFINE_IDENTITY, first, square, values);
    qest_affine midway = before_noise(move, density, square, second);
    carried = table_alone(density, qest_field_blur(&carried, &QEST_AFFINE_IDENTITY, first, &midway, work));
    return qest_field_blur(&carried, &QEST_AFFINE_IDENTITY, second, square, values);
}

qest_grid_table qest_grid_move_backward(const qest_grid_move *move, const qest_field *likelihood,
                                        const qest_affine *later, const qest_affine *square, double *values,
                                        double *work)
{
    double first[2], second[2];
    if (!split_noise(move->Q, likelihood, first, second))
        return qest_field_blur(likelihood, &move->carry, first, square, values);
    qest_affine midway = before_noise(move, likelihood, later, first);
    qest_field half =
        table_alone(likelihood, qest_field_blur(likelihood, &QEST_AFFINE_IDENTITY, first, &midway, work));
    return qest_field_blur(&half, &move->carry, second, square, values);
}
