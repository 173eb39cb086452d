#include "engine/estimate/grid/field.h"

#include "engine/estimate/grid/line.h"
#include "engine/estimate/truncated.h"

/* The narrowest edge that a table can hold, in spacings. */
#define SHARPEST 0.35

/* Deviations from a table's centre to its border. Two states have fewer points to spend on the tails. */
static double table_reach(size_t states)
{
    return states == 1 ? 7 : 4.5;
}

/* The cubic through four values, between nodes `first` and `first + 1` of them. Beside a cliff a cubic would
 * overshoot, so its bend is held near that of the gentler side. */
QEST_INLINE double cubic(const double *values, size_t first, double part)
{
    double left = values[0] - 2 * values[1] + values[2], right = values[1] - 2 * values[2] + values[3];
    double bend = left + (right - left) * (part + 2.0 * (double)first - 1) * (1.0 / 3);
    double limit = 3 * (left > right ? left : right) - 0.5;
    bend = bend < limit ? limit : bend;
    /* Nor may it climb from between two cliffs to above the table's peak, which is 0. */
    limit = -8 - 0.5 * fabs(values[first] > values[first + 1] ? values[first] : values[first + 1]);
    bend = bend < limit ? limit : bend;
    bend = bend > 0 ? 0 : bend;
    return values[first] + part * (values[first + 1] - values[first] - 0.5 * (1 - part) * bend);
}

typedef struct {
    size_t start, first;
    double part;
} stencil;

QEST_INLINE stencil stencil_at(size_t points, double place)
{
    double index = (place + 1) * 0.5 * (double)(points - 1);
    long last = (long)points - 2, node = index > 0 ? (long)index : 0;
    node = node > last ? last : node;
    long start = node - (node > 0) - (node == last);
    return (stencil){(size_t)start, (size_t)(node - start), index - (double)node};
}

static double interpolate(const qest_field *field, const double *values, double first, double second)
{
    stencil across = stencil_at(field->points, first);
    if (field->states == 1)
        return cubic(values + across.start, across.first, across.part);
    stencil down = stencil_at(field->points, second);
    double rows[4];
    for (size_t i = 0; i < 4; i++)
        rows[i] = cubic(values + (down.start + i) * field->points + across.start, across.first, across.part);
    return cubic(rows, down.first, down.part);
}

/* Past its border a table goes on as a parabola along each ray, since far tails are Gaussian. */
static double table_log(const qest_field *field, const qest_grid_table *table, const double *point)
{
    const double stride = 0.125;
    double at[2], heights[3];
    qest_affine_apply(&table->locate, point, at);
    double out = field->states == 2 && !(fabs(at[1]) <= fabs(at[0])) ? fabs(at[1]) : fabs(at[0]);
    if (!isfinite(at[0] + at[1]))
        return NAN;
    if (out <= 1)
        return interpolate(field, table->values, at[0], at[1]);
    for (int i = 0; i < 3; i++) {
        double share = (1 - stride * i) / out;
        heights[i] = interpolate(field, table->values, share * at[0], share * at[1]);
    }
    double beyond = (out - 1) / stride, bend = heights[0] - 2 * heights[1] + heights[2];
    /* A concave function climbs no faster at the border than on the way there, whatever errors deep in a
     * cliff suggest. */
    double slope =
        fmin(heights[0] - heights[1], stride * (heights[0] - interpolate(field, table->values, 0, 0)));
    return heights[0] + beyond * (slope + 0.5 * (beyond + 1) * (bend < 0 ? bend : 0));
}

static double cut_log(const qest_cut *cut, const double *point)
{
    double output = qest_dot(2, cut->normal, point), scale = 1 / cut->deviation, result;
    double low = (cut->low - output) * scale, high = (cut->high - output) * scale;
    if (cut->low == cut->high)
        return -0.5 * low * low;
    if (low < -6 && high > 6)
        return 0;
    qest_truncated_normal(low, high, &result);
    return result;
}

double qest_field_log(const qest_field *field, const double *point)
{
    double sum = 0;
    for (size_t k = 0; k < field->table_count; k++)
        sum += table_log(field, field->tables + k, point);
    for (size_t k = 0; k < field->cut_count; k++)
        sum += cut_log(field->cuts + k, point);
    return sum;
}

void qest_field_pull(qest_field *field, const qest_affine *map)
{
    field->standardise = qest_affine_compose(&field->standardise, map);
    for (size_t k = 0; k < field->table_count; k++)
        field->tables[k].locate = qest_affine_compose(&field->tables[k].locate, map);
    for (qest_cut *cut = field->cuts; cut < field->cuts + field->cut_count; cut++) {
        const double *normal = cut->normal, *M = map->M;
        double offset = qest_dot(2, normal, map->shift);
        *cut = (qest_cut){{normal[0] * M[0] + normal[1] * M[2], normal[0] * M[1] + normal[1] * M[3]},
                          cut->low - offset,
                          cut->high - offset,
                          cut->deviation};
    }
}

/* The field along start + t direction, times exp(-(offset + pace t)^2 / 2). */
typedef struct {
    const qest_field *field;
    double start[2], direction[2], offset, pace;
} ray;

static double ray_height(const void *context, double t, double *carried)
{
    const ray *path = context;
    double point[2] = {path->start[0] + t * path->direction[0], path->start[1] + t * path->direction[1]};
    carried[0] = carried[1] = 0;
    double noise = path->offset + path->pace * t;
    return qest_field_log(path->field, point) - 0.5 * noise * noise;
}

static qest_line_moments ray_integrate(const ray *path, double (*height)(const void *, double, double *),
                                       bool precise)
{
    qest_integrand line;
    line.height = height;
    line.context = path;
    line.precise = precise;
    line.edge_count = 0;
    for (size_t k = 0; k < path->field->cut_count; k++) {
        const qest_cut *cut = path->field->cuts + k;
        double slope = qest_dot(2, cut->normal, path->direction),
               output = qest_dot(2, cut->normal, path->start);
        for (int side = 0; side < 2 && fabs(slope) > 0.5 * cut->deviation; side++) {
            double edge = side ? cut->high : cut->low;
            if (isfinite(edge))
                line.edges[line.edge_count++] =
                    (qest_line_edge){(edge - output) / slope, cut->deviation / fabs(slope)};
        }
    }
    return qest_line_integrate(&line);
}

/* The integral over the second coordinate, carrying that coordinate's first two moments. */
static double slice_height(const void *context, double t, double *carried)
{
    ray across = {((const ray *)context)->field, {t, 0}, {0, 1}, 0, 0};
    qest_line_moments slice = ray_integrate(&across, ray_height, true);
    carried[0] = slice.mean;
    carried[1] = slice.variance + slice.mean * slice.mean;
    return slice.log_mass;
}

qest_blob qest_field_moments(const qest_field *field, const qest_blob *guess)
{
    qest_affine frame = qest_blob_frame(guess);
    qest_field local = *field;
    qest_field_pull(&local, &frame);
    /* Slices run along the first cut's edges, so that each is smooth. */
    const double *normal = local.cuts[0].normal;
    double length = field->states == 2 && local.cut_count ? hypot(normal[0], normal[1]) : 0;
    if (length > 0) {
        qest_affine turn = {{normal[0] / length, -normal[1] / length, normal[1] / length, normal[0] / length},
                            {0}};
        qest_field_pull(&local, &turn);
        frame = qest_affine_compose(&frame, &turn);
    }
    ray along = {&local, {0, 0}, {1, 0}, 0, 0};
    qest_line_moments sums = ray_integrate(&along, field->states == 1 ? ray_height : slice_height, true);
    double second = field->states == 1 ? 1 : sums.carried[1] - sums.carried[0] * sums.carried[0];
    qest_blob found = {
        {sums.mean, sums.carried[0]},
        {sums.variance < 0 ? 0 : sums.variance, sums.covariance, sums.covariance, second < 0 ? 0 : second}};
    return qest_blob_map(&found, &frame, NULL);
}

qest_affine qest_square_around(size_t states, const qest_blob *moments)
{
    qest_affine square = qest_blob_frame(moments);
    for (size_t i = 0; i < 4; i++)
        square.M[i] *= table_reach(states);
    return square;
}

qest_blob qest_square_moments(size_t states, const qest_affine *square)
{
    double variance = 1 / (table_reach(states) * table_reach(states));
    return qest_blob_map(&(qest_blob){{0, 0}, {variance, 0, 0, variance}}, square, NULL);
}

bool qest_square_is_quiet(const qest_field *field, const qest_affine *square, const double *Q)
{
    qest_affine locate = qest_affine_invert(square);
    double seen[4], work[4], spacing = 2 / (double)(field->points - 1);
    qest_matrix_sandwich(2, locate.M, Q, NULL, seen, work);
    return seen[0] + seen[3] < (field->states == 1 ? 1 : 0.1) * spacing * spacing;
}

/* Where a density of one state has died away, on the side of the mean that `reach` points to. */
static double mass_end(const qest_field *density, const double *mean, double reach)
{
    double least = qest_field_log(density, mean) - 20, inside = 0;
    for (int i = 0; i < 10; i++) {
        reach *= 0.5;
        if (qest_field_log(density, (double[]){mean[0] + inside + reach, 0}) > least)
            inside += reach;
    }
    return mean[0] + inside + reach;
}

bool qest_square_settle(const qest_field *density, const qest_blob *moments, bool snug, qest_affine *square)
{
    qest_affine ideal = qest_square_around(density->states, moments);
    bool suits;
    if (snug && density->states == 1) {
        double low = mass_end(density, moments->mean, -ideal.M[0]),
               high = mass_end(density, moments->mean, ideal.M[0]);
        double centre = 0.5 * (low + high), half = 0.5 * (high - low), held = fabs(square->M[0]);
        suits = half > 0.7 * held && fabs(centre - square->shift[0]) + half < 1.02 * held;
        ideal.M[0] = 1.1 * half;
        ideal.shift[0] = centre;
    } else {
        qest_affine locate = qest_affine_invert(square);
        qest_blob seen = qest_blob_map(moments, &locate, NULL);
        double reach = table_reach(density->states), other = seen.P[density->states == 1 ? 0 : 3];
        double middle = 0.5 * (seen.P[0] + other), gap = hypot(0.5 * (seen.P[0] - other), seen.P[1]);
        suits = hypot(seen.mean[0], seen.mean[1]) * reach < 1 && (middle + gap) * reach * reach < 2 &&
                (middle - gap) * reach * reach > 0.5;
    }
    if (!suits)
        *square = ideal;
    return suits;
}

static void table_node(const qest_affine *square, size_t states, size_t points, size_t index, double *point)
{
    size_t row = index / points;
    double spacing = 2 / (double)(points - 1);
    double at[2] = {(double)(index % points) * spacing - 1, states == 1 ? 0 : (double)row * spacing - 1};
    qest_affine_apply(square, at, point);
}

void qest_cut_soften(qest_cut *cut, size_t points, const qest_affine *square, const double *normal,
                     double blur)
{
    const double *M = square->M;
    double least = SHARPEST * 2 / (double)(points - 1) *
                   hypot(normal[0] * M[0] + normal[1] * M[2], normal[0] * M[1] + normal[1] * M[3]);
    cut->deviation = sqrt(fmax(cut->deviation * cut->deviation, least * least - blur));
}

void qest_table_make_gaussian(size_t points, double *values)
{
    size_t last = points - 1, middle = last / 2;
    const double *row = values + middle * points, *bottom = values + last * points;
    double before = (double)middle, after = (double)(last - middle), slope[2], bend[2];
    double ends[2][2] = {{row[0], row[last]}, {values[middle], bottom[middle]}};
    for (size_t i = 0; i < 2; i++) {
        double in = (row[middle] - ends[i][0]) / before, out = (ends[i][1] - row[middle]) / after;
        bend[i] = fmin((out - in) / (double)last, 0);
        slope[i] = in + bend[i] * before;
    }
    double twist = (values[0] - values[last] - bottom[0] + bottom[last]) / (double)(last * last);
    twist = copysign(fmin(fabs(twist), 2 * sqrt(bend[0] * bend[1])), twist);
    for (size_t i = 0; i < points; i++)
        for (size_t j = 0; j < points; j++) {
            double across = (double)j - before, down = (double)i - before;
            values[i * points + j] =
                across * (slope[0] + bend[0] * across + twist * down) + down * (slope[1] + bend[1] * down);
        }
}

qest_grid_table qest_field_blur(const qest_field *field, const qest_affine *map, const double *noise,
                                const qest_affine *square, double *values)
{
    size_t states = field->states, points = field->points, count = states == 1 ? points : points * points;
    qest_affine nodes = qest_affine_compose(map, square);

    qest_field source = *field;
    for (qest_cut *cut = source.cuts; cut < source.cuts + source.cut_count; cut++) {
        double blur = qest_dot(2, cut->normal, noise);
        qest_cut_soften(cut, points, &nodes, cut->normal, blur * blur);
    }

    /* Over a thin density, each integral is centred and scaled as it would be for a Gaussian. */
    double across[2], seen[2];
    qest_matrix_apply(2, field->standardise.M, noise, across);
    double thinness = qest_dot(2, across, across), pace = thinness > 25 ? 1 / sqrt(1 + thinness) : 1;
    ray path = {&source, {0, 0}, {pace * noise[0], pace * noise[1]}, 0, pace};
    double peak = -INFINITY;
    for (size_t i = 0; i < count; i++) {
        table_node(&nodes, states, points, i, path.start);
        if (pace < 1) {
            qest_affine_apply(&field->standardise, path.start, seen);
            path.offset = -pace * pace * qest_dot(2, across, seen);
            for (size_t j = 0; j < 2; j++)
                path.start[j] += path.offset * noise[j];
        }
        values[i] = noise[0] == 0 && noise[1] == 0 ? qest_field_log(&source, path.start)
                                                   : ray_integrate(&path, ray_height, states == 1).log_mass;
        peak = values[i] > peak ? values[i] : peak;
    }
    for (size_t i = 0; i < count; i++)
        values[i] -= peak;
    return (qest_grid_table){qest_affine_invert(square), values};
}

qest_grid_table qest_field_standard(size_t states, size_t points, double *values)
{
    qest_affine square = qest_square_around(states, &QEST_BLOB_STANDARD);
    for (size_t i = 0; i < (states == 1 ? points : points * points); i++) {
        double point[2];
        table_node(&square, states, points, i, point);
        values[i] = -0.5 * qest_dot(2, point, point);
    }
    return (qest_grid_table){qest_affine_invert(&square), values};
}
