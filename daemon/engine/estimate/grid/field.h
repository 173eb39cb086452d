/* A log-concave function of one or two coordinates, known everywhere up to a constant factor. Its logarithm
 * is a sum of tables, for what is smooth, and of cuts, which keep a reading's sharp edges as a formula. */
#ifndef QEST_GRID_FIELD_H
#define QEST_GRID_FIELD_H

#include "engine/estimate/grid/plane.h"

/* The probability that low <= normal . y + N(0, deviation^2) < high; a density if low equals high. */
typedef struct {
    double normal[2], low, high, deviation;
} qest_cut;

typedef struct {
    qest_affine locate;   /* takes a point to the table's square, from -1 to 1 on each axis */
    const double *values; /* logarithms, points^states of them; borrowed */
} qest_grid_table;

typedef struct {
    size_t states, points, table_count, cut_count;
    qest_grid_table tables[2];
    qest_cut cuts[QEST_MAX_CHANNELS];
    qest_affine standardise; /* makes a density roughly standard, which helps to find a thin one; or zero */
} qest_field;

double qest_field_log(const qest_field *field, const double *point);

/* Makes the field y -> field(map(y)). */
void qest_field_pull(qest_field *field, const qest_affine *map);

/* The mean and covariance of the field as a density. `guess` need only be rough. */
qest_blob qest_field_moments(const qest_field *field, const qest_blob *guess);

/* A table's layout is a `square`: the map that takes -1 .. 1 on each axis to the region that it covers. */

/* The square for a density of these moments, and the moments for which a square is meant. */
qest_affine qest_square_around(size_t states, const qest_blob *moments);
qest_blob qest_square_moments(size_t states, const qest_affine *square);

/* Whether noise of covariance Q is too slight to smooth an edge between the points of this square. */
bool qest_square_is_quiet(const qest_field *field, const qest_affine *square, const double *Q);

/* Returns true if the square suits a density of these moments, and otherwise moves it. A `snug` square ends
 * where the mass does, which for a flat density is far short of where its deviation suggests. */
bool qest_square_settle(const qest_field *density, const qest_blob *moments, bool snug, qest_affine *square);

/* Widens a cut that a table over `square` could not hold, where it will show with this normal and this much
 * more variance. A sharper edge would creep inwards at every resampling. */
void qest_cut_soften(qest_cut *cut, size_t points, const qest_affine *square, const double *normal,
                     double blur);

/* Replaces a table of two states by the quadratic that its centre, corners and mid-sides give. */
void qest_table_make_gaussian(size_t points, double *values);

/* Tabulates y -> E field(map(y) + noise N(0, 1)) into `values`. */
qest_grid_table qest_field_blur(const qest_field *field, const qest_affine *map, const double *noise,
                                const qest_affine *square, double *values);

/* Tabulates the standard normal density. */
qest_grid_table qest_field_standard(size_t states, size_t points, double *values);

#endif
