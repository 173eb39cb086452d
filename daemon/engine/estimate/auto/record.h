/* `kind: auto` over a whole record. */
#ifndef QEST_AUTO_RECORD_H
#define QEST_AUTO_RECORD_H

#include "engine/estimate/auto/auto.h"

typedef struct {
    qest_auto_moments smoothed; /* finished; angles are unwrapped */
    bool glitch;
} qest_auto_row;

/* The bytes of scratch that `count` readings need, or 0 if that would overflow. */
size_t qest_auto_record_size(size_t count);

/* Writes a row for each reading. `scratch` is aligned for doubles. Returns false, and writes nothing, if
 * every reading is absent. */
bool qest_auto_record(const qest_auto_options *options, size_t count, const qest_auto_reading *readings,
                      qest_auto_row *rows, void *scratch);

#endif
