/* Drives a stream by a script of bytes, for the targets that need a running model. */
#ifndef QEST_FUZZ_SCRIPT_H
#define QEST_FUZZ_SCRIPT_H

#include "engine/stream/stream.h"

/* Each pair of bytes is a step: what happens, and to which value. `clock` is the stream's time in
 * nanoseconds, and moves on. */
void fuzz_script_play(qest_engine *engine, qest_stream *stream, const uint8_t *script, size_t size,
                      int64_t *clock, qest_rows *rows);

/* Requires finite estimates, and no negative variance. */
void fuzz_rows_check(const qest_rows *rows);

/* An engine that gives quantiles. */
qest_engine *fuzz_engine_new(void);

#endif
