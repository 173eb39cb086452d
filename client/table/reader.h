/* Reads readings from a user's file or standard input, a row at a time, in constant memory. */
#ifndef QEST_READER_H
#define QEST_READER_H

#include "config/loader/flags.h"
#include "engine/estimate/error.h"

/* In the order of their flags' choices. */
enum { QEST_DECIMAL_AUTO, QEST_DECIMAL_POINT, QEST_DECIMAL_COMMA };
enum { QEST_ORDER_AUTO, QEST_ORDER_DMY, QEST_ORDER_MDY, QEST_ORDER_YMD };
enum {
    QEST_UNIT_AUTO,
    QEST_UNIT_S,
    QEST_UNIT_MS,
    QEST_UNIT_US,
    QEST_UNIT_NS,
    QEST_UNIT_MIN,
    QEST_UNIT_H,
    QEST_UNIT_D,
    QEST_UNIT_EXCEL,
};

/* What the user said about the file. Zeroed, it means "work it out". */
typedef struct {
    const char *stream;        /* --stream: the name for every row */
    const char *stream_column; /* --stream-column */
    qest_words time;           /* --time; twice for a date and a time of day */
    qest_words values;         /* --value */
    qest_words inputs;         /* --input */
    double interval;           /* --interval: seconds between a stream's rows, or 0 */
    const char *zone;          /* --zone */
    int time_unit;             /* --time-unit */
    int date_order;            /* --date-order */
    int decimal;               /* --decimal */
    const char *delimiter;     /* --delimiter */
    const char *encoding;      /* --encoding */
    bool header, no_header;    /* --header, --no-header */
} qest_reader_settings;

extern const qest_flag qest_reader_flags[];

typedef struct {
    const char *stream; /* a valid name: from --stream, else the stream column, else the file's name */
    int64_t time;       /* nanoseconds, or QEST_NO_TIME */
    const double *data; /* the values, NAN where missing, then the inputs */
    uint64_t line;      /* from 1 */
} qest_record;

typedef struct {
    const char *path; /* for messages */
    size_t values, inputs;
    bool has_time, has_streams;
} qest_reader_shape;

typedef enum {
    QEST_READ_RECORD, /* the record is valid until the next call */
    QEST_READ_END,
    QEST_READ_WAITING, /* only with `wait` false: no whole row has arrived yet */
    QEST_READ_BAD_ROW, /* the error says FILE:LINE and why; reading can go on with the next row */
    QEST_READ_FAILED,
} qest_read_result;

typedef struct qest_reader qest_reader;

/* Opens a path, or "-" for standard input, and reads far enough to know its columns: on a pipe, up to
 * the first row of data. The path and the settings' strings must outlive the reader. */
qest_reader *qest_reader_open(const char *path, const qest_reader_settings *settings, qest_error *error);

/* The same, but `copy` gets the bytes that opening takes from a pipe. The rest wait at
 * qest_reader_descriptor. */
qest_reader *qest_reader_open_copying(const char *path, const qest_reader_settings *settings, FILE *copy,
                                      qest_error *error);
void qest_reader_close(qest_reader *reader);

qest_reader_shape qest_reader_shape_of(const qest_reader *reader);
qest_read_result qest_reader_next(qest_reader *reader, bool wait, qest_record *record, qest_error *error);

/* What to poll after QEST_READ_WAITING. */
int qest_reader_descriptor(const qest_reader *reader);

/* The share of the file read so far, or a negative number if its size is unknown. */
double qest_reader_progress(const qest_reader *reader);

/* Parses a time given as a flag's value, in any format that is unambiguous. */
bool qest_time_parse(const char *text, int64_t *time, qest_error *error);

#endif
