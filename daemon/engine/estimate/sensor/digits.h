/* What the decimal digits of a number show, once printing and parsing have turned it into a double. */
#ifndef QEST_DIGITS_H
#define QEST_DIGITS_H

#include <stddef.h>

/* A value that has been through single precision is off by at most this share of itself: two roundings. */
#define QEST_SINGLE_ERROR 1.2e-7

/* The place of the last digit that any of the values needs: 0.1 for 21.3 and 20, 100 for 1200 and 0, and 0.1
 * for 6.59999990463, which is 6.6 in single precision. It is 1 for zeros alone, and 0 for endless digits. */
double qest_digits_unit(const double *values, size_t count);

/* The double that is nearest to a whole multiple of a unit from above: 0.3, and not 3 times 0.1. */
double qest_digits_round(double value, double unit);

#endif
