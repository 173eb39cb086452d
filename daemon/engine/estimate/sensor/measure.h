/* Arithmetic for weighing evidence. It is inline, and gives the same bits on every machine. */
#ifndef QEST_MEASURE_H
#define QEST_MEASURE_H

#include "engine/estimate/model.h"
#include "engine/estimate/numbers.h"

#include <math.h>

/* The base 2 logarithm of positive, finite odds: exact at powers of two, and at most 0.09 low between. */
static inline double qest_odds_bits(double odds)
{
    int exponent;
    double fraction = frexp(odds, &exponent);
    return exponent - 2 + 2 * fraction;
}

#endif
