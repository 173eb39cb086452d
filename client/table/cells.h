/* Splits a line into cells. */
#ifndef QEST_CELLS_H
#define QEST_CELLS_H

#include "client/table/lines.h"

enum { QEST_MAX_COLUMNS = 16384 }; /* a spreadsheet's width */
#define QEST_NO_DELIMITER '\n'     /* for files of one column */

/* A cell's text: trimmed, and not NUL-terminated. */
typedef struct {
    const char *text;
    size_t size;
} qest_table_cell;

/* The arguments for "%.*s" that show a cell in a message. */
#define QEST_SHOW_CELL(cell) qest_cell_shown(cell), (cell).text

/* Starts zeroed. The cells point into the line, or into `store`. */
typedef struct {
    size_t count;
    qest_table_cell items[QEST_MAX_COLUMNS];
    char *store;
    size_t used, capacity;
} qest_cells;

/* Returns NULL, or why the line cannot be split. A space as the delimiter stands for any run of blanks. */
const char *qest_cells_split(qest_cells *cells, const qest_table_line *line, char delimiter);

/* Empties the cells, and makes room for `size` bytes in the store. */
bool qest_cells_reset(qest_cells *cells, size_t size);

qest_table_cell qest_cell_of(const char *text);
qest_table_cell qest_cell_trim(const char *text, size_t size);
int qest_cell_shown(qest_table_cell cell);

/* Whether the cell is one of `words`, which read "one|two|three", in any letter case. */
bool qest_cell_among(qest_table_cell cell, const char *words);

/* Whether the line is a comment or a code fence. */
bool qest_line_is_comment(const qest_table_line *line);

#endif
