/* The table for people. Rows are held until they are printed together, with numbers lined up on their
 * decimal points. Columns only widen, and when one must, the heading is printed again. */
#ifndef QEST_ALIGNED_H
#define QEST_ALIGNED_H

#include "client/table/print.h"

typedef struct qest_aligned qest_aligned;

/* The names are copied. Returns NULL if memory is short. */
qest_aligned *qest_aligned_new(size_t count, const char *const *names);
void qest_aligned_free(qest_aligned *table);

/* Gives a column room for cells that later rows may bring: so many characters in all for text, or so many
 * before and from the decimal point. */
void qest_aligned_expect(qest_aligned *table, size_t column, size_t before, size_t after);

/* Takes the next cell. Rows must be complete. */
void qest_aligned_add(qest_aligned *table, const char *text, bool numeric);

/* Whether it must be printed before it takes another row. */
bool qest_aligned_is_full(const qest_aligned *table);

/* Prints the rows held. Unless these are the last, columns get the room that they expect. */
void qest_aligned_print(qest_aligned *table, bool last, qest_output *output);

#endif
