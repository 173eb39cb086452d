/* What the writer of estimates needs beyond writer.h. */
#ifndef QEST_WRITER_PRIVATE_H
#define QEST_WRITER_PRIVATE_H

#include "client/table/aligned.h"
#include "client/table/writer.h"
#include "proto/text/estimate.h"

enum { QEST_TABLE_DIGITS = 6 }; /* significant digits for people */

struct qest_writer {
    qest_format format;
    size_t count, column; /* of the columns, and the next to fill */
    qest_output output;
    qest_output leads;   /* CSV and JSON: what stands before each column's cell, back to back */
    size_t *lead_starts; /* count + 1 */
    qest_aligned *table;

    /* Only for a table of estimates. */
    qest_estimate_shape shape;
    bool components;
    const char **quantile_names; /* the shape's, which point into `names` */
    qest_output names, scratch;
};

/* Like qest_writer_number, with so many significant digits in the table for people. */
void qest_writer_rounded(qest_writer *writer, double number, int digits);

#endif
