/* The map from a sensor's analogue output z to its reading, and back from a reading to a cell of z.
 * Cells are closed below and open above.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_QUANTIZER_H
#define QEST_QUANTIZER_H

#include "engine/estimate/error.h"

#include <math.h>

typedef enum {
    QEST_QUANTIZER_NONE,    /* readings are exact values of z */
    QEST_QUANTIZER_UNIFORM, /* readings are offset + k step, perhaps saturating */
    QEST_QUANTIZER_ADC,     /* readings are codes 0 .. 2^bits - 1 over a range of z */
    QEST_QUANTIZER_TABLE,   /* explicit thresholds, and a reading for each cell */
} qest_quantizer_form;

enum { QEST_MAX_BITS = 32, QEST_MAX_THRESHOLDS = 65536 };

/* In steps. A reading printed with too few digits is nearer its level than this. */
#define QEST_GRID_TOLERANCE 0.25

typedef struct {
    qest_quantizer_form form;
    unsigned bits;       /* ADC */
    double step, offset; /* UNIFORM; derived for ADC */
    bool floor;          /* UNIFORM: a reading is its cell's lower edge, not its centre */
    double min, max;     /* UNIFORM: the saturated readings, or -INFINITY and INFINITY */
    double range[2];     /* ADC */
    size_t count;        /* TABLE: the number of thresholds */
    double *thresholds;  /* TABLE: increasing; from malloc, and freed with the model */
    double *levels;      /* TABLE: count + 1 distinct readings; likewise */
    double first, last;  /* derived: the numbers k of the outermost cells */
} qest_quantizer;

/* What one reading says about z. */
typedef struct {
    double low, high; /* infinite at a saturated end; equal for an exact value */
    double value;     /* the z that stands for the cell: its centre, or a saturated cell's nominal level */
} qest_interval;

typedef enum {
    QEST_ON_GRID,
    QEST_OFF_GRID,  /* taken as the nearest level, but over a quarter step from it */
    QEST_IMPOSSIBLE /* no such ADC code or table level */
} qest_grid_fit;

/* No quantizer, with the defaults of the other forms in place. */
static inline qest_quantizer qest_quantizer_blank(void)
{
    return (qest_quantizer){.form = QEST_QUANTIZER_NONE, .min = -INFINITY, .max = INFINITY};
}

/* Validates the given fields and fills in the derived ones. */
bool qest_quantizer_prepare(qest_quantizer *quantizer, qest_error *error);

/* The cell of a finite reading. */
qest_grid_fit qest_quantizer_cell(const qest_quantizer *quantizer, double reading, qest_interval *cell);

/* The cell that holds z. */
qest_interval qest_quantizer_cell_at(const qest_quantizer *quantizer, double z);

/* The reading that the sensor gives for z. */
double qest_quantizer_apply(const qest_quantizer *quantizer, double z);

/* The width of a cell that stands for `cell`: its own, or its neighbour's at a saturated end. It is 0 for
 * exact readings, and for one bit, which has no finite cell. */
double qest_quantizer_width(const qest_quantizer *quantizer, const qest_interval *cell);

#endif
