/* Numbers as people write them. A `mark` is the decimal mark, '.' or ',', or 0 while it is unknown; a number
 * that can be read only one way sets it. */
#ifndef QEST_NUMBERS_H
#define QEST_NUMBERS_H

#include "client/table/cells.h"

enum { QEST_MAX_NUMBER = 128 }; /* bytes */

typedef enum { QEST_CELL_GOOD, QEST_CELL_MISSING, QEST_CELL_AMBIGUOUS, QEST_CELL_BAD } qest_cell_verdict;

/* Rewrites a number as strtod takes it. */
qest_cell_verdict qest_number_normalise(qest_table_cell cell, char *mark, char plain[QEST_MAX_NUMBER]);

/* Also takes on and off, true and false, and the words for a missing reading, which give NAN. */
qest_cell_verdict qest_number_read(qest_table_cell cell, char *mark, double *value);

#endif
