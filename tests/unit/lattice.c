#include "lattice.h"

#include <check.h>
#include <math.h>
#include <stdlib.h>

#define NEGLIGIBLE 1e-13

/* A state is x[t] at one of `points`, within one of `rows` for x[t-1]; there is one row if that is unused. */
typedef struct {
    const lattice_model *model;
    size_t points, rows;
    double *kernel;
} lattice;

static double position(const lattice *grid, size_t i)
{
    return (i + 0.5) * grid->model->spacing - grid->model->extent;
}

/* Fills grid->kernel from *begin up to *end with a Gaussian's values, on any scale. */
static void lay_gaussian(const lattice *grid, double mean, double variance, size_t *begin, size_t *end)
{
    double spacing = grid->model->spacing, centre = (mean - position(grid, 0)) / spacing;
    double width = fmax(sqrt(variance) / spacing, 1e-3), reach = fmax(7 * width, 0.5);
    *begin = (size_t)fmin(fmax(ceil(centre - reach), 0), grid->points);
    *end = (size_t)fmin(fmax(floor(centre + reach) + 1, 0), grid->points);
    double gap = *begin - centre, scale = 1 / (width * width);
    double value = exp(-0.5 * gap * gap * scale), ratio = exp(-(gap + 0.5) * scale), decay = exp(-scale);
    for (size_t i = *begin; i < *end; i++) {
        grid->kernel[i] = value;
        value *= ratio;
        ratio *= decay;
    }
}

/* Lays the transition from a state, and returns the first state of the row that it leads to. */
static size_t lay_transition(const lattice *grid, size_t state, size_t *begin, size_t *end)
{
    const lattice_model *model = grid->model;
    size_t now = state % grid->points, before = state / grid->points;
    lay_gaussian(grid, model->first * position(grid, now) + model->second * position(grid, before), model->Q,
                 begin, end);
    return grid->rows > 1 ? now * grid->points : 0;
}

static void weigh(const lattice *grid, const double *edges, double *mass)
{
    double scale = 1 / sqrt(2 * grid->model->R);
    for (size_t i = 0; i < grid->points; i++) {
        double at = position(grid, i);
        double chance = erfc((edges[0] - at) * scale) - erfc((edges[1] - at) * scale);
        for (size_t row = 0; row < grid->rows; row++)
            mass[row * grid->points + i] *= chance;
    }
}

static lattice_moments normalise(const lattice *grid, double *mass)
{
    double total = 0, first = 0, second = 0;
    for (size_t row = 0; row < grid->rows; row++)
        for (size_t i = 0; i < grid->points; i++) {
            double at = position(grid, i), weight = mass[row * grid->points + i];
            total += weight;
            first += weight * at;
            second += weight * at * at;
        }
    for (size_t state = 0; state < grid->rows * grid->points; state++)
        mass[state] /= total;
    return (lattice_moments){first / total, second / total - pow(first / total, 2)};
}

static void predict(const lattice *grid, const double *from, double *to)
{
    for (size_t state = 0; state < grid->rows * grid->points; state++) {
        if (from[state] < NEGLIGIBLE)
            continue;
        size_t begin, end, row = lay_transition(grid, state, &begin, &end);
        for (size_t i = begin; i < end; i++)
            to[row + i] += from[state] * grid->kernel[i];
    }
}

/* Turns the filtered `mass` into the smoothed one. `predicted` is zero on entry and on return. */
static void correct(const lattice *grid, double *mass, const double *next, double *predicted)
{
    size_t size = grid->rows * grid->points;
    predict(grid, mass, predicted);
    for (size_t state = 0; state < size; state++)
        predicted[state] = predicted[state] > 0 ? next[state] / predicted[state] : 0;
    for (size_t state = 0; state < size; state++) {
        double support = 0;
        if (mass[state] >= NEGLIGIBLE) {
            size_t begin, end, row = lay_transition(grid, state, &begin, &end);
            for (size_t i = begin; i < end; i++)
                support += predicted[row + i] * grid->kernel[i];
        }
        mass[state] *= support;
    }
    for (size_t state = 0; state < size; state++)
        predicted[state] = 0;
}

void lattice_solve(const lattice_model *model, size_t length, const double *edges, lattice_moments *filtered,
                   lattice_moments *smoothed)
{
    size_t points = (size_t)lround(2 * model->extent / model->spacing),
           rows = model->second != 0 ? points : 1;
    size_t size = points * rows, begin, end;
    double *masses = calloc((length + 1) * size + points, sizeof *masses);
    ck_assert_ptr_nonnull(masses);
    double *spare = masses + length * size;
    lattice grid = {model, points, rows, spare + size};

    size_t row = rows > 1 ? (size_t)((model->x0 + model->extent) / model->spacing) : 0;
    lay_gaussian(&grid, model->x0, model->P0, &begin, &end);
    for (size_t i = begin; i < end; i++)
        masses[row * points + i] = grid.kernel[i];
    for (size_t i = 0; i < length; i++) {
        if (i > 0)
            predict(&grid, masses + (i - 1) * size, masses + i * size);
        weigh(&grid, edges + 2 * i, masses + i * size);
        filtered[i] = smoothed[i] = normalise(&grid, masses + i * size);
    }
    for (size_t i = length - 1; i-- > 0;) {
        correct(&grid, masses + i * size, masses + (i + 1) * size, spare);
        smoothed[i] = normalise(&grid, masses + i * size);
    }
    free(masses);
}
