/* Works out from a file's first lines how it is split, what its columns are called and where its data begins.
 */
#ifndef QEST_LAYOUT_H
#define QEST_LAYOUT_H

#include "client/table/cells.h"

typedef enum {
    QEST_HOLDS_NOTHING,
    QEST_HOLDS_MISSING,
    QEST_HOLDS_TEXT,
    QEST_HOLDS_NUMBER, /* this and those below are data */
    QEST_HOLDS_UNIX_TIME,
    QEST_HOLDS_CLOCK,
    QEST_HOLDS_DAY,
    QEST_HOLDS_INSTANT,
} qest_content;

typedef struct {
    char *name; /* empty without a header */
    char *unit; /* from the row below the header, or NULL */
    qest_content content;
} qest_column;

/* Starts zeroed, and owns its columns' strings. */
typedef struct {
    bool json, named;
    bool doubtful; /* copied from the header's qest_table_line */
    char delimiter;
    uint64_t first_line; /* of the data */
    size_t count;
    qest_column columns[QEST_MAX_COLUMNS];
} qest_layout;

/* The sample from which a layout is worked out. */
typedef struct {
    const qest_table_line *lines;
    size_t count;
    const qest_reader_settings *settings;
    qest_cells *cells; /* to work in */
} qest_first_lines;

/* dialect.c */
qest_content qest_cell_content(qest_table_cell cell);
bool qest_delimiter_parse(const char *text, char *delimiter, qest_error *error);
char qest_delimiter_find(const qest_first_lines *sample);

/* Whether the line could be a row of data, however it is split. */
bool qest_line_may_be_data(const qest_table_line *line, bool first, qest_cells *cells);

/* header.c. Those that return bool fail only when memory runs short. */
bool qest_layout_find(qest_layout *layout, const qest_first_lines *sample, char delimiter);
bool qest_layout_add(qest_layout *layout, qest_table_cell name);
void qest_layout_clear(qest_layout *layout);

/* A heading without its unit or remark: "Temp" of "Temp, °C (S/N 1)". */
qest_table_cell qest_heading_stem(qest_table_cell heading);

/* jsonl.c. Keys are the columns: nested ones are a.b, and the items of a list y are y1, y2... */
bool qest_jsonl_recognise(const qest_first_lines *sample);
bool qest_jsonl_layout(qest_layout *layout, const qest_first_lines *sample); /* false if no line has a key */

/* Gives a cell for each column, with NULL text where the line lacks the key. */
bool qest_jsonl_split(qest_cells *cells, const qest_table_line *line, qest_layout *layout, bool learn,
                      qest_error *error);

#endif
