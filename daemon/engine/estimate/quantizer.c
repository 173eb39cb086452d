#include "engine/estimate/quantizer.h"

#include "engine/estimate/matrix.h"

#include <math.h>

#define refuse(error, ...) qest_fail_key(error, "quantizer", __VA_ARGS__)

static bool end_cell(const qest_quantizer *quantizer, const char *name, double reading, double *cell,
                     qest_error *error)
{
    double steps = (reading - quantizer->offset) / quantizer->step;
    *cell = rint(steps);
    if (isnan(steps) || fabs(steps - *cell) > QEST_GRID_TOLERANCE)
        return refuse(error,
                      "quantizer %s %g is not a reading of this sensor, which gives %g plus multiples of %g",
                      name, reading, quantizer->offset, quantizer->step);
    return true;
}

static bool prepare_uniform(qest_quantizer *quantizer, qest_error *error)
{
    if (!(quantizer->step > 0 && isfinite(quantizer->step)))
        return refuse(error, "quantizer step must be greater than 0, not %g", quantizer->step);
    if (!isfinite(quantizer->offset))
        return refuse(error, "quantizer offset must be finite");
    if (!end_cell(quantizer, "min", quantizer->min, &quantizer->first, error) ||
        !end_cell(quantizer, "max", quantizer->max, &quantizer->last, error))
        return false;
    return quantizer->first < quantizer->last ||
           refuse(error, "quantizer min %g must be below max %g", quantizer->min, quantizer->max);
}

static bool prepare_adc(qest_quantizer *quantizer, qest_error *error)
{
    if (quantizer->bits < 1 || quantizer->bits > QEST_MAX_BITS)
        return refuse(error, "quantizer bits must be from 1 to %d, not %u", QEST_MAX_BITS, quantizer->bits);
    double span = quantizer->range[1] - quantizer->range[0], codes = ldexp(1, (int)quantizer->bits);
    if (!(span > 0 && isfinite(span)))
        return refuse(error, "quantizer range must rise, but goes from %g to %g", quantizer->range[0],
                      quantizer->range[1]);
    quantizer->step = span / codes;
    quantizer->offset = quantizer->range[0];
    quantizer->floor = true;
    quantizer->first = 0;
    quantizer->last = codes - 1;
    return true;
}

static bool prepare_table(const qest_quantizer *quantizer, qest_error *error)
{
    size_t count = quantizer->count;
    if (count < 1 || count > QEST_MAX_THRESHOLDS)
        return refuse(error, "quantizer takes from 1 to %d thresholds, not %zu", QEST_MAX_THRESHOLDS, count);
    if (!qest_all_finite(count, quantizer->thresholds) || !qest_all_finite(count + 1, quantizer->levels))
        return refuse(error, "quantizer thresholds and levels must be finite");
    for (size_t i = 1; i < count; i++)
        if (quantizer->thresholds[i] <= quantizer->thresholds[i - 1])
            return refuse(error, "quantizer thresholds must increase, but %g follows %g",
                          quantizer->thresholds[i], quantizer->thresholds[i - 1]);
    for (size_t i = 1; i <= count; i++)
        for (size_t j = 0; j < i; j++)
            if (quantizer->levels[i] == quantizer->levels[j])
                return refuse(error, "quantizer levels must differ, but %g appears twice",
                              quantizer->levels[i]);
    return true;
}

bool qest_quantizer_prepare(qest_quantizer *quantizer, qest_error *error)
{
    switch (quantizer->form) {
    case QEST_QUANTIZER_UNIFORM:
        return prepare_uniform(quantizer, error);
    case QEST_QUANTIZER_ADC:
        return prepare_adc(quantizer, error);
    case QEST_QUANTIZER_TABLE:
        return prepare_table(quantizer, error);
    default:
        return true;
    }
}

static qest_interval even_cell(const qest_quantizer *quantizer, double k)
{
    double lower = quantizer->floor ? k : k - 0.5;
    return (qest_interval){
        .low = k <= quantizer->first ? -INFINITY : quantizer->offset + lower * quantizer->step,
        .high = k >= quantizer->last ? INFINITY : quantizer->offset + (lower + 1) * quantizer->step,
        .value = quantizer->offset + (lower + 0.5) * quantizer->step,
    };
}

static double clamped(const qest_quantizer *quantizer, double k)
{
    return k < quantizer->first ? quantizer->first : k > quantizer->last ? quantizer->last : k;
}

/* A level inside its own cell is a value of z. Any other is only a label, such as 0 and 1 for a thermostat.
 */
static qest_interval table_cell(const qest_quantizer *quantizer, size_t k)
{
    qest_interval cell = {k == 0 ? -INFINITY : quantizer->thresholds[k - 1],
                          k == quantizer->count ? INFINITY : quantizer->thresholds[k], quantizer->levels[k]};
    if (cell.value < cell.low || cell.value > cell.high) {
        double half = 0.5 * qest_quantizer_width(quantizer, &cell);
        cell.value = k == 0 ? cell.high - half : cell.low + half;
    }
    return cell;
}

static qest_grid_fit nearest_table_cell(const qest_quantizer *quantizer, double reading, qest_interval *cell)
{
    size_t best = 0;
    double nearest = INFINITY, second = INFINITY;
    for (size_t k = 0; k <= quantizer->count && nearest > 0; k++) {
        double apart = fabs(reading - quantizer->levels[k]);
        if (apart < nearest) {
            second = nearest;
            nearest = apart;
            best = k;
        } else if (apart < second) {
            second = apart;
        }
    }
    *cell = table_cell(quantizer, best);
    double spacing = quantizer->levels[best] - quantizer->levels[best ? best - 1 : 1];
    bool near =
        nearest <= QEST_GRID_TOLERANCE * fabs(spacing) && nearest <= QEST_GRID_TOLERANCE * (nearest + second);
    return near ? QEST_ON_GRID : QEST_IMPOSSIBLE;
}

qest_grid_fit qest_quantizer_cell(const qest_quantizer *quantizer, double reading, qest_interval *cell)
{
    if (quantizer->form == QEST_QUANTIZER_NONE) {
        *cell = (qest_interval){reading, reading, reading};
        return QEST_ON_GRID;
    }
    if (quantizer->form == QEST_QUANTIZER_TABLE)
        return nearest_table_cell(quantizer, reading, cell);
    bool codes = quantizer->form == QEST_QUANTIZER_ADC;
    double steps = codes ? reading : (reading - quantizer->offset) / quantizer->step;
    double k = clamped(quantizer, rint(steps));
    *cell = even_cell(quantizer, k);
    if (fabs(steps - k) <= QEST_GRID_TOLERANCE)
        return QEST_ON_GRID;
    return codes && fabs(steps - k) > 0.5 ? QEST_IMPOSSIBLE : QEST_OFF_GRID;
}

static double even_position(const qest_quantizer *quantizer, double z)
{
    return clamped(quantizer,
                   floor((z - quantizer->offset) / quantizer->step + (quantizer->floor ? 0 : 0.5)));
}

static size_t table_position(const qest_quantizer *quantizer, double z)
{
    size_t low = 0, high = quantizer->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (z >= quantizer->thresholds[middle])
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

qest_interval qest_quantizer_cell_at(const qest_quantizer *quantizer, double z)
{
    if (quantizer->form == QEST_QUANTIZER_NONE)
        return (qest_interval){z, z, z};
    if (quantizer->form == QEST_QUANTIZER_TABLE)
        return table_cell(quantizer, table_position(quantizer, z));
    return even_cell(quantizer, even_position(quantizer, z));
}

double qest_quantizer_apply(const qest_quantizer *quantizer, double z)
{
    switch (quantizer->form) {
    case QEST_QUANTIZER_UNIFORM:
        return quantizer->offset + even_position(quantizer, z) * quantizer->step;
    case QEST_QUANTIZER_ADC:
        return even_position(quantizer, z);
    case QEST_QUANTIZER_TABLE:
        return quantizer->levels[table_position(quantizer, z)];
    default:
        return z;
    }
}

double qest_quantizer_width(const qest_quantizer *quantizer, const qest_interval *cell)
{
    if (quantizer->form == QEST_QUANTIZER_NONE)
        return 0;
    if (quantizer->form != QEST_QUANTIZER_TABLE)
        return quantizer->step;
    if (isfinite(cell->high - cell->low))
        return cell->high - cell->low;
    if (quantizer->count < 2)
        return 0;
    const double *edges = quantizer->thresholds + (isinf(cell->low) ? 0 : quantizer->count - 2);
    return edges[1] - edges[0];
}
