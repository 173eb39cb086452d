#include "engine/fit/levels.h"

#include "engine/fit/likelihood.h"

#include <gsl/gsl_sort.h>
#include <math.h>
#include <stdlib.h>

/* Glitches may lie off the grid: this share of all the readings, and this of those that are not the
 * commonest. */
#define OFF_GRID 0.02
#define OFF_GRID_BESIDE_MODE 0.1

/* Values printed with too few digits lie off their grid, by at most this share of a step. It takes this many
 * different values to believe in such a grid. */
#define MISPRINT 0.125
enum { LEVELS_FOR_MISPRINT = 6 };

/* A value that has been through single precision is off by this share of itself. */
#define SINGLE_PRECISION 1.2e-7

typedef struct {
    size_t count;
    double *values, *weights; /* the different values, rising, and how often each came */
    double *work;             /* as long as those */
    size_t mode;
    double resolution; /* the last printed digit, or 0 if there is no end to them */
} levels;

typedef struct {
    double step, offset;
} grid;

static double total_weight(const levels *all)
{
    double total = 0;
    for (size_t i = 0; i < all->count; i++)
        total += all->weights[i];
    return total;
}

static double residual(grid lattice, double value)
{
    return value - lattice.offset - rint((value - lattice.offset) / lattice.step) * lattice.step;
}

static bool holds(const levels *all, grid lattice, double tolerance)
{
    double off = 0, total = total_weight(all);
    for (size_t i = 0; i < all->count; i++) {
        double allowed = fmin(tolerance + SINGLE_PRECISION * fabs(all->values[i]), MISPRINT * lattice.step);
        off += fabs(residual(lattice, all->values[i])) <= allowed ? 0 : all->weights[i];
    }
    return off <= OFF_GRID * total && off <= OFF_GRID_BESIDE_MODE * (total - all->weights[all->mode]);
}

/* A sentinel is a value that sensors commonly send for "no reading", lying alone far beyond either end. */
static bool is_sentinel(const levels *all, bool top)
{
    static const double suspects[] = {-127,   -200,  -99,   -99.9,  -999,   -999.9, -9999,
                                      -99999, -6999, -7999, -32768, -32767, 255,    999,
                                      999.9,  9999,  99999, 32767,  65535,  6553.5};
    if (all->count < 2)
        return false;
    size_t last = all->count - 1;
    double value = all->values[top ? last : 0], apart = fabs(value - all->values[top ? last - 1 : 1]);
    double rest = all->values[last] - all->values[0] - apart;
    bool suspect = false;
    for (size_t i = 0; i < sizeof suspects / sizeof *suspects; i++)
        suspect |= fabs(value - suspects[i]) <= SINGLE_PRECISION * fabs(value);
    return suspect && last > 1 && apart > 0.25 * rest && apart > 10 * rest / (double)(last - 1);
}

static void take_sentinels(levels *all, qest_model *model)
{
    for (int top = 0; top <= 1; top++)
        while (model->sentinel_count < QEST_MAX_SENTINELS && is_sentinel(all, top)) {
            model->sentinels[model->sentinel_count++] = all->values[top ? all->count - 1 : 0];
            all->values += !top;
            all->weights += !top;
            all->count--;
        }
}

static double find_resolution(const levels *all)
{
    double largest = fmax(fabs(all->values[0]), fabs(all->values[all->count - 1]));
    /* Finer than this, any value would pass for one on the grid by its rounding alone. */
    for (int power = (int)ceil(log10(largest));
         pow(10, power) > 20 * SINGLE_PRECISION * fabs(all->values[all->mode]) &&
         pow(10, power) > 1e-12 * largest;
         power--)
        if (holds(all, (grid){pow(10, power), 0}, 0))
            return pow(10, power);
    /* Large whole numbers, such as a pressure in pascals, are exact. */
    for (size_t i = 0; i < all->count; i++)
        if (all->values[i] != rint(all->values[i]))
            return 0;
    return largest < 1e15;
}

/* Walks out from the commonest value, numbering each by the grid so far, and fits a line to the numbers. */
static grid refine(const levels *all, double step)
{
    double origin = all->values[all->mode], n = 0, sum_k = 0, sum_kk = 0, sum_v = 0, sum_kv = 0;
    grid lattice = {step, origin};
    for (size_t below = all->mode + 1, above = all->mode + 1; below > 0 || above < all->count;) {
        bool down = below > 0 &&
                    (above == all->count || origin - all->values[below - 1] < all->values[above] - origin);
        size_t i = down ? --below : above++;
        if (fabs(residual(lattice, all->values[i])) > 2 * MISPRINT * lattice.step)
            continue;
        double k = rint((all->values[i] - lattice.offset) / lattice.step), value = all->values[i] - origin;
        double weight = sqrt(all->weights[i]);
        n += weight;
        sum_k += weight * k;
        sum_kk += weight * k * k;
        sum_v += weight * value;
        sum_kv += weight * k * value;
        double spread = n * sum_kk - sum_k * sum_k;
        if (spread > 1e-6) {
            lattice.step = (n * sum_kv - sum_k * sum_v) / spread;
            lattice.offset = origin + (sum_v - lattice.step * sum_k) / n;
        }
    }
    return lattice;
}

static double to_digits(double value, double unit_of, int digits)
{
    int power = digits - 1 - (int)floor(log10(unit_of));
    return power >= 0 ? rint(value * pow(10, power)) / pow(10, power)
                      : rint(value / pow(10, -power)) * pow(10, -power);
}

/* The circular mean of the values' places within a step. */
static double best_offset(const levels *all, double step)
{
    double sine = 0, cosine = 0;
    for (size_t i = 0; i < all->count; i++) {
        double angle = 2 * M_PI * residual((grid){step, 0}, all->values[i]) / step;
        sine += sqrt(all->weights[i]) * sin(angle);
        cosine += sqrt(all->weights[i]) * cos(angle);
    }
    return step * atan2(sine, cosine) / (2 * M_PI);
}

/* The offset with the fewest digits that holds, or NAN. */
static double simplest_offset(const levels *all, double step, double tolerance)
{
    double offset = best_offset(all, step);
    for (int digits = 0; digits <= 9; digits++) {
        double rounded = digits ? to_digits(offset, step, digits) : 0;
        if (holds(all, (grid){step, rounded}, tolerance))
            return rounded;
    }
    return NAN;
}

/* The grid with the fewest digits in its step that holds: exactly if possible, else to the printed digits. */
static grid simplest_grid(const levels *all, double guess)
{
    grid fitted = refine(all, guess);
    double misprint = all->count >= LEVELS_FOR_MISPRINT ? 0.55 * all->resolution : 0;
    for (int loose = 0; loose <= 1 && fitted.step > 0; loose++)
        for (int digits = 1; digits <= 12 && holds(all, fitted, 1.5 * loose * misprint + 1e-9 * fitted.step);
             digits++) {
            double step = to_digits(fitted.step, fitted.step, digits);
            double offset = simplest_offset(all, step, loose * misprint + 1e-9 * step);
            if (!isnan(offset))
                return (grid){step, offset};
        }
    return (grid){0, 0};
}

/* Neighbouring values mostly lie one step apart, or a few where readings are sparse. */
static grid find_grid(const levels *all)
{
    size_t gaps = all->count - 1;
    for (size_t i = 0; i < gaps; i++)
        all->work[i] = all->values[i + 1] - all->values[i];
    gsl_sort(all->work, 1, gaps);
    double beside_mode =
        fmin(all->mode > 0 ? all->values[all->mode] - all->values[all->mode - 1] : INFINITY,
             all->mode < gaps ? all->values[all->mode + 1] - all->values[all->mode] : INFINITY);
    const double guesses[] = {beside_mode, all->work[gaps / 2], all->work[gaps / 5], all->work[gaps / 50]};
    grid best = {all->resolution, 0};
    for (size_t i = 0; i < sizeof guesses / sizeof *guesses; i++)
        for (int parts = 1; parts <= 5; parts++) {
            double guess = guesses[i] / parts;
            if (guess < 1.2 * best.step || guess < 20 * SINGLE_PRECISION * fabs(all->values[all->mode]))
                break;
            grid found = simplest_grid(all, guess);
            best = found.step > best.step ? found : best;
        }
    return best;
}

/* Finds saturation: a lowest or highest level with many more readings than the levels just inside it. */
static double find_pile(const levels *all)
{
    enum { NEIGHBOURS = 4 };
    for (int top = 0; top <= 1 && all->count > 2 * (size_t)NEIGHBOURS; top++) {
        size_t end = top ? all->count - 1 : 0;
        double inside = 0;
        for (size_t i = 1; i <= NEIGHBOURS; i++)
            inside += all->weights[top ? end - i : i];
        if (all->weights[end] > 2 * inside && all->weights[end] > 0.01 * total_weight(all))
            return all->values[end];
    }
    return NAN;
}

static void gather(const qest_series *series, const qest_model *model, size_t channel, levels *all)
{
    size_t count = 0;
    for (size_t i = 0; i < series->count; i++)
        count += !isnan(all->work[count] = qest_series_value(series, model, i, channel));
    gsl_sort(all->work, 1, count);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || all->work[i] != all->work[i - 1])
            all->values[all->count++] = all->work[i];
        all->weights[all->count - 1]++;
    }
}

bool qest_levels_learn(const qest_series *series, size_t channel, double step, qest_model *model,
                       double *piled_at)
{
    size_t room = series->count + 1;
    double *memory = calloc(3 * room, sizeof *memory);
    if (!memory)
        return false;
    levels all = {.values = memory, .weights = memory + room, .work = memory + 2 * room};
    gather(series, model, channel, &all);
    take_sentinels(&all, model);
    for (size_t i = 0; i < all.count; i++)
        all.mode = all.weights[i] > all.weights[all.mode] ? i : all.mode;
    *piled_at = find_pile(&all);

    grid found = {0, 0};
    if (all.count > 1)
        all.resolution = find_resolution(&all);
    if (step > 0) {
        found = (grid){step, simplest_offset(&all, step, 0.55 * all.resolution)};
        found.offset = isnan(found.offset) ? to_digits(best_offset(&all, step), step, 4) : found.offset;
    } else if (isnan(step) && all.count > 1) {
        found = find_grid(&all);
    }
    qest_quantizer *quantizer = &model->quantizers[channel];
    quantizer->form = found.step > 0 ? QEST_QUANTIZER_UNIFORM : QEST_QUANTIZER_NONE;
    quantizer->step = found.step;
    quantizer->offset = found.offset;
    free(memory);
    return true;
}
