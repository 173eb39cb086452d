#include "tests/unit/auto_signal.h"

#include "engine/estimate/random.h"

#include <math.h>

double swing(size_t position)
{
    return 20 + 5 * sin((double)position / 80);
}

void swing_read(uint64_t seed, size_t count, double *values)
{
    qest_random random = {seed};
    for (size_t i = 0; i < count; i++)
        values[i] = round(4 * (swing(i) + 0.3 * qest_random_normal(&random))) / 4;
}

void swing_read_badly(uint64_t seed, size_t count, double *values)
{
    swing_read(seed, count, values);
    qest_random random = {~seed};
    double shift = 0;
    for (size_t i = 0; i < count; i++) {
        double chance = qest_random_uniform(&random);
        shift = chance < 0.02 ? 40 - shift : shift;
        values[i] += chance > 0.92 ? NAN : chance > 0.85 ? 2000 : shift;
    }
}

double swing_error(const trial *run, qest_row_kind kind, size_t count)
{
    double sum = 0, rows = 0;
    for (const qest_row *row = NULL; (row = qest_rows_next(&run->rows, row));)
        if (row->kind == kind && row->index > count / 10) {
            sum += pow(row->values[0] - swing(row->index - 1), 2);
            rows++;
        }
    return sqrt(sum / rows);
}
