#include "engine/stream/row.h"

#include <stdlib.h>

const char *qest_row_kind_name(qest_row_kind kind)
{
    return kind == QEST_FILTERED ? "filtered" : kind == QEST_SMOOTHED ? "smoothed" : "predicted";
}

const char *qest_row_status_name(qest_row_status status)
{
    return status == QEST_OK ? "ok" : status == QEST_MISSING ? "missing" : "outlier";
}

bool qest_rows_reserve(qest_rows *rows, size_t size)
{
    if (rows->capacity - rows->used >= size)
        return true;
    size_t capacity = rows->used + (size > rows->used ? size : rows->used);
    uint8_t *bytes = realloc(rows->bytes, capacity);
    if (!bytes) {
        rows->failed = true;
        return false;
    }
    rows->bytes = bytes;
    rows->capacity = capacity;
    return true;
}

void qest_rows_free(qest_rows *rows)
{
    free(rows->bytes);
    *rows = (qest_rows){0};
}
