/* The start of a file, held in memory by stream, to learn from. */
#ifndef QEST_SAMPLE_H
#define QEST_SAMPLE_H

#include "client/table/reader.h"
#include "engine/fit/fit.h"
#include "engine/stream/row.h"

enum {
    QEST_SAMPLE_ROWS = 200000,
    QEST_SAMPLE_STREAMS = 64, /* the rows of later ones are passed over */
};

typedef struct {
    char *name;
    size_t count, capacity;
    int64_t *times;
    double *data;
} qest_sampled_stream;

typedef struct {
    qest_reader_shape shape; /* its path is the caller's */
    size_t stream_count;
    qest_sampled_stream streams[QEST_SAMPLE_STREAMS];
    bool cut_short, streams_left_out;
    uint64_t bad_rows;
    qest_error first_bad_row;
} qest_file_sample;

/* Readings a little out of order are put in their places, and exact repeats are dropped. Free it either way.
 */
bool qest_file_sample_load(qest_file_sample *sample, const char *path, const qest_reader_settings *settings,
                           qest_error *error);
void qest_file_sample_free(qest_file_sample *sample);

qest_series qest_file_sample_series(const qest_file_sample *sample, size_t stream);

#endif
