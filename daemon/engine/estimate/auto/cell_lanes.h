/* The standard normal distribution restricted to a cell, in floats. */
#ifndef QEST_AUTO_CELL_LANES_H
#define QEST_AUTO_CELL_LANES_H

#include "engine/estimate/auto/floats.h"

/* Under this half width, in deviations, a cell is taken as a Gaussian reading of the same variance. The exact
 * formulas would lose more than that to cancellation. */
#define QEST_CELL_NARROW 0.2f

/* Past this many deviations the density stops falling, which keeps weights well inside a float's range. */
#define QEST_CELL_REACH 8.0f

typedef struct {
    qest_floats density; /* its mean across the cell */
    qest_floats mean, variance;
} qest_cell_moments;

/* The half width is given apart from the edges, whose difference may be lost to rounding. It may be 0. */
QEST_INLINE qest_cell_moments qest_cell_truncate(qest_floats low, qest_floats high, qest_floats half)
{
    const float peak = 0.39894228f, reach = QEST_CELL_REACH;
    qest_float_mask narrow = half < QEST_CELL_NARROW;
    qest_floats centre = 0.5f * (low + high), spread = half * half * (1.0f / 3),
                shrink = 1.0f / (1.0f + spread);

    /* The cell from a to b is mirrored so that its centre is not negative, and moved to within reach. */
    qest_floats near = qest_floats_max(low, -high), far = qest_floats_max(high, -low);
    qest_floats a = qest_floats_clamp(near, -reach, reach),
                moved = qest_floats_max(near - reach, qest_floats_of(0));
    qest_floats b = qest_floats_choose(near > reach, a + 2.0f * half, far);
    b = qest_floats_min(b, qest_floats_of(reach + 1));

    qest_floats centre_squared = qest_floats_min(centre * centre * shrink, qest_floats_of(reach * reach));
    qest_floats at_a = peak * qest_floats_bell(qest_floats_choose(narrow, centre_squared, a * a));
    qest_floats at_b = peak * qest_floats_bell(b * b), tail = at_a * qest_floats_mills(qest_floats_abs(a));
    qest_floats mass =
        qest_floats_choose(a < 0.0f, 1.0f - tail, tail) - at_b * qest_floats_mills(qest_floats_abs(b));
    qest_floats inverse = 1.0f / qest_floats_choose(narrow, qest_floats_of(1), mass);
    qest_floats mean = (at_a - at_b) * inverse,
                variance = (1.0f + (a * at_a - b * at_b) * inverse) - mean * mean;
    mean = (qest_floats)((qest_float_mask)(mean + moved) ^ ((qest_float_mask)centre & INT32_MIN));
    qest_floats width = qest_floats_max(2.0f * half, qest_floats_of(QEST_CELL_NARROW));
    return (qest_cell_moments){
        qest_floats_choose(narrow, at_a * (1.0f - 0.5f * spread), mass / width),
        qest_floats_flush(qest_floats_choose(narrow, centre * shrink, mean), 1e-9f),
        qest_floats_choose(narrow, spread * shrink, qest_floats_clamp(variance, 1e-3f, 1)),
    };
}

#endif
