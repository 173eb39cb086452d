/* What reader_open.c sets up and reader.c reads rows with. */
#ifndef QEST_READER_STATE_H
#define QEST_READER_STATE_H

#include "client/table/columns.h"
#include "client/table/times.h"
#include "engine/stream/name.h"

/* How long a pipe is given to bring what would avert a failure, in milliseconds. */
enum { QEST_PATIENCE = 2000 };

struct qest_reader {
    qest_source source;
    qest_lines *lines;
    qest_layout layout;
    qest_roles roles;
    size_t needed; /* cells that a row must have */
    char mark;     /* as in numbers.h */
    qest_times times;

    int64_t interval; /* nanoseconds, or 0 */
    void *clocks;     /* a search tree of each stream's next time, for --interval */

    qest_table_line line;
    qest_cells cells, spare; /* of the line, and of lines ahead */
    /* Empty rows count as missing readings only once a row follows, which is held until they are out. */
    uint64_t blanks, blank_line;
    bool held;

    char stream[QEST_MAX_NAME + 1];
    double data[2 * QEST_MAX_REPEATS];
};

#endif
