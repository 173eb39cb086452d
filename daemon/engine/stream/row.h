/* Estimates as the engine hands them out: rows of varying size, back to back in a buffer.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_ROW_H
#define QEST_ROW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Times are nanoseconds since 1970, or since any other origin that a stream keeps to. */
#define QEST_NO_TIME INT64_MIN

typedef enum { QEST_FILTERED, QEST_SMOOTHED, QEST_PREDICTED } qest_row_kind;
typedef enum { QEST_OK, QEST_MISSING, QEST_OUTLIER } qest_row_status;

typedef struct {
    uint64_t index; /* counts the stream's readings from 1 */
    int64_t time;
    uint32_t tag;   /* the stream's, as its owner chose it */
    uint32_t lag;   /* how many later readings the estimate has seen */
    uint32_t size;  /* of the whole row, in bytes */
    uint8_t kind;   /* qest_row_kind */
    uint8_t status; /* qest_row_status */
    uint8_t states; /* 0 while a stream without x0 has had only missing readings */
    uint8_t channels;
    /* The mean, the covariance, the readings (NAN where missing), and perhaps the detail. */
    double values[];
} qest_row;

/* The whole distribution, where it was asked for. It is stored as the two counts, then the two arrays. */
typedef struct {
    size_t levels;           /* quantiles per state */
    size_t components;       /* of a Gaussian mixture */
    const double *quantiles; /* states x levels */
    const double *mixture;   /* each component's weight, mean and covariance */
} qest_row_detail;

static inline size_t qest_row_size(size_t states, size_t channels)
{
    return sizeof(qest_row) + (states + states * states + channels) * sizeof(double);
}

static inline const double *qest_row_covariance(const qest_row *row)
{
    return row->values + row->states;
}

static inline const double *qest_row_readings(const qest_row *row)
{
    return qest_row_covariance(row) + (size_t)row->states * row->states;
}

static inline qest_row_detail qest_row_detail_of(const qest_row *row)
{
    if (row->size == qest_row_size(row->states, row->channels))
        return (qest_row_detail){0};
    const double *detail = qest_row_readings(row) + row->channels;
    size_t levels = (size_t)detail[0];
    return (qest_row_detail){levels, (size_t)detail[1], detail + 2, detail + 2 + levels * row->states};
}

const char *qest_row_kind_name(qest_row_kind kind);
const char *qest_row_status_name(qest_row_status status);

/* Starts zeroed. Set `used` to 0 to reuse it. */
typedef struct {
    uint8_t *bytes;
    size_t used, capacity;
    bool failed; /* memory ran short, and rows were lost */
} qest_rows;

/* Makes room for `size` more bytes, or sets `failed`. Rows already there may move. */
bool qest_rows_reserve(qest_rows *rows, size_t size);
void qest_rows_free(qest_rows *rows);

/* A row at the end with only its size set, or NULL. */
static inline qest_row *qest_rows_add(qest_rows *rows, size_t size)
{
    if (rows->capacity - rows->used < size && !qest_rows_reserve(rows, size))
        return NULL;
    qest_row *row = (qest_row *)(rows->bytes + rows->used);
    rows->used += size;
    row->size = (uint32_t)size;
    return row;
}

/* The row after `row`, the first for NULL, and NULL after the last. */
static inline const qest_row *qest_rows_next(const qest_rows *rows, const qest_row *row)
{
    size_t at = row ? (size_t)((const uint8_t *)row - rows->bytes) + row->size : 0;
    return at < rows->used ? (const qest_row *)(rows->bytes + at) : NULL;
}

#endif
