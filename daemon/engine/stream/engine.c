/* A thread's workspace. */
#include "engine/stream/internal.h"

#include <stdlib.h>
#include <string.h>

qest_engine *qest_engine_new(void)
{
    qest_engine *engine = aligned_alloc(_Alignof(qest_engine), sizeof *engine);
    /* The matrices at its end are written before they are read, so most of their pages are never touched. */
    return engine ? memset(engine, 0, offsetof(qest_engine, transition)) : NULL;
}

void qest_engine_free(qest_engine *engine)
{
    if (!engine)
        return;
    free(engine->method.bytes);
    free(engine->sorting.bytes);
    free(engine->order.bytes);
    qest_rows_free(&engine->smoothed);
    free(engine);
}

void qest_engine_set_quantiles(qest_engine *engine, size_t count, const double *levels)
{
    engine->level_count = count < QEST_MAX_QUANTILES ? count : QEST_MAX_QUANTILES;
    if (count)
        memcpy(engine->levels, levels, engine->level_count * sizeof *levels);
}

void *qest_scratch_reserve(qest_scratch *scratch, size_t size)
{
    enum { ALIGNMENT = 64 };
    if (!scratch->bytes || scratch->capacity < size) {
        free(scratch->bytes);
        scratch->capacity = (size / ALIGNMENT + 1) * ALIGNMENT;
        scratch->bytes = aligned_alloc(ALIGNMENT, scratch->capacity);
    }
    return scratch->bytes;
}

bool qest_engine_reserve(qest_engine *engine, const qest_model *model, size_t length)
{
    const qest_method *method = model->method;
    return !method->scratch_size ||
           qest_scratch_reserve(&engine->method, method->scratch_size(model, length) * sizeof(double));
}
