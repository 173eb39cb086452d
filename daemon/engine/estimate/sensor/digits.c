#include "engine/estimate/sensor/digits.h"

#include "engine/estimate/sensor/measure.h"

#include <float.h>
#include <stdbool.h>

/* The powers of ten that a double holds exactly. A place is the exponent of a digit: -1 for tenths. */
static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
enum { HIGHEST_PLACE = 22, ENDLESS = -HIGHEST_PLACE - 1 };

/* A few operations in double precision leave a value off by this share of itself. */
#define DOUBLE_ERROR 1e-15

/* In units of the last digit. With 14 digits or more, any value would pass for a short one by chance. */
#define LONGEST_NUMBER 1e13

/* In units of the last digit. Single precision keeps six digits, and its error shows from the eighth. */
#define LONGEST_SINGLE 1e6
#define SHORTEST_ARTEFACT 1e7

static double unit_at(int place)
{
    return place >= 0 ? powers[place] : 1 / powers[-place];
}

static double in_units(double size, int place)
{
    return place >= 0 ? size / powers[place] : size * powers[-place];
}

/* The highest place, from `place` down, at which a positive size ends to within a share `error` of itself. */
static int last_place(double size, int place, double error, double longest)
{
    for (; place > ENDLESS; place--) {
        double units = in_units(size, place);
        if (units >= longest)
            break;
        if (units > 0 && fabs(units - rint(units)) <= error * units)
            return place;
    }
    return ENDLESS;
}

/* Whether a size whose digits end at `place` could be a single precision number, printed at length. */
static bool may_be_single(double size, int place)
{
    if (size > FLT_MAX || (place > ENDLESS && in_units(size, place) < SHORTEST_ARTEFACT))
        return false;
    double rounding = place > ENDLESS ? unit_at(place) / 2 : size / LONGEST_NUMBER;
    return fabs(size - (double)(float)size) <= rounding;
}

double qest_digits_unit(const double *values, size_t count)
{
    int place = HIGHEST_PLACE;
    bool zeros = true;
    for (size_t i = 0; i < count && place > ENDLESS; i++) {
        double size = fabs(values[i]);
        /* No step as fine as 1 can show in so large a value, which is more likely a sentinel than news. */
        if (size == 0 || (size >= LONGEST_NUMBER && !zeros && place <= 0))
            continue;
        int written = last_place(size, place, DOUBLE_ERROR, LONGEST_NUMBER), meant = ENDLESS;
        if (written < place && written < 0 && may_be_single(size, written))
            meant = last_place(size, place, QEST_SINGLE_ERROR, LONGEST_SINGLE);
        place = meant > written ? meant : written;
        zeros = false;
    }
    return zeros ? 1 : place > ENDLESS ? unit_at(place) : 0;
}

double qest_digits_round(double value, double unit)
{
    return unit >= 1 ? rint(value / unit) * unit : rint(value / unit) / rint(1 / unit);
}
