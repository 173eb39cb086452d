/* Decodes a source to UTF-8 and cuts it into lines, at any line end that is not inside a quoted cell. */
#ifndef QEST_LINES_H
#define QEST_LINES_H

#include "client/table/reader.h"
#include "client/table/source.h"

typedef struct {
    const char *text; /* NUL-terminated, and valid until the next line is read */
    size_t size;
    uint64_t number; /* from 1 */
    bool quoted;     /* holds a double quote */
    bool unended;    /* the input stopped before a line end */
    bool doubtful;   /* was read as Windows-1252, but looks like some other code page */
} qest_table_line;

typedef struct qest_lines qest_lines;

/* With a NULL encoding, works it out. The source must outlive the result. */
qest_lines *qest_lines_open(qest_source *source, const char *encoding, qest_error *error);

/* A second cursor at the same place, for looking ahead. Close it before `lines` is read again. */
qest_lines *qest_lines_fork(const qest_lines *lines, qest_error *error);
void qest_lines_close(qest_lines *lines);

/* Never returns QEST_READ_BAD_ROW. */
qest_read_result qest_lines_next(qest_lines *lines, int64_t deadline, qest_table_line *line,
                                 qest_error *error);

/* Bytes of the source consumed, roughly. */
uint64_t qest_lines_position(const qest_lines *lines);

#endif
