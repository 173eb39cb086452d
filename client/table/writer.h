/* Writes results to standard output as an aligned table, CSV or JSON Lines. */
#ifndef QEST_WRITER_H
#define QEST_WRITER_H

#include "config/loader/flags.h"
#include "engine/estimate/error.h"
#include "engine/stream/row.h"

typedef enum { QEST_FORMAT_AUTO = -1, QEST_FORMAT_TABLE, QEST_FORMAT_CSV, QEST_FORMAT_JSONL } qest_format;

/* --format, for a group whose settings are one int that starts as QEST_FORMAT_AUTO. */
extern const qest_flag qest_format_flags[];

/* QEST_FORMAT_AUTO becomes a table on a terminal, and CSV elsewhere. */
qest_format qest_format_resolve(qest_format format);

typedef struct qest_writer qest_writer;

/* Any table: give each row's cells in the order of the columns, which are copied. Both constructors return
 * NULL if memory is short. CSV gets its header even if no row follows. */
qest_writer *qest_writer_new(qest_format format, size_t count, const char *const *columns);
void qest_writer_text(qest_writer *writer, const char *text);
void qest_writer_number(qest_writer *writer, double number); /* NAN is an empty cell, or null */
void qest_writer_count(qest_writer *writer, uint64_t count);
void qest_writer_time(qest_writer *writer, int64_t time); /* QEST_NO_TIME likewise */
void qest_writer_end_row(qest_writer *writer);

/* The columns of a table of estimates. Rows with fewer states or channels leave the rest empty. */
typedef struct {
    size_t states, channels;
    size_t quantile_count;
    const double *quantiles; /* the probabilities of the rows' quantiles */
    bool components;
} qest_estimate_columns;

qest_writer *qest_writer_new_estimates(qest_format format, const qest_estimate_columns *columns);
void qest_writer_estimate(qest_writer *writer, const char *stream, const qest_row *row);

/* Sends on what is buffered. Both fail if any write has failed. */
bool qest_writer_flush(qest_writer *writer, qest_error *error);
bool qest_writer_close(qest_writer *writer, qest_error *error);

#endif
