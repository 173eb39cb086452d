/* One stream's life: its readings in, its estimates out. Results are a function of the stream's name, its
 * model and its readings in order. There is no I/O and no clock here.
 *
 * An engine is one thread's workspace, and serves any number of streams. A stream may move between engines,
 * but is used by one thread at a time. Its model must outlive it.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_STREAM_H
#define QEST_STREAM_H

#include "engine/estimate/model.h"
#include "engine/stream/row.h"

enum { QEST_MAX_QUANTILES = 64 };

typedef struct qest_engine qest_engine;
typedef struct qest_stream qest_stream;

typedef struct {
    qest_stream *stream;
    int64_t time;       /* QEST_NO_TIME only for QEST_AUTO, or a model that is not timed */
    const double *data; /* a value per channel (NAN if missing), then the inputs (NAN holds the last one) */
} qest_reading;

typedef enum {
    QEST_ACCEPTED,
    QEST_REFUSED_VALUE,   /* a value or input is infinite or absurdly large */
    QEST_REFUSED_LEVEL,   /* the quantizer has no such reading */
    QEST_REFUSED_LATE,    /* older than the lag window */
    QEST_REFUSED_NO_TIME, /* the model needs timestamps */
    QEST_REFUSED_NO_MEMORY,
} qest_verdict;

/* What is worth telling about an accepted reading. */
enum {
    QEST_NOTE_OFF_GRID = 1,   /* far from any level: the step is probably wrong */
    QEST_NOTE_LATE = 2,       /* put in its place among later readings */
    QEST_NOTE_CLOCK_JUMP = 4, /* the stream now follows a clock that went back */
    QEST_NOTE_STEP = 8,       /* a run of outliers was a real step, and the stream moved to it */
    QEST_NOTE_DIVERGED = 16,  /* the estimator broke down, and restarted from this reading */
};

typedef struct {
    uint8_t verdict; /* qest_verdict */
    uint8_t notes;
} qest_outcome;

/* A fixed word, which is part of the protocol, and a sentence. */
const char *qest_verdict_word(qest_verdict verdict);
const char *qest_note_word(unsigned note); /* for one note */
const char *qest_verdict_text(qest_verdict verdict);
const char *qest_note_text(unsigned note); /* for one note */

typedef struct {
    uint64_t index; /* of the latest reading */
    int64_t time;   /* of the latest reading */
    uint64_t missing, outliers, off_grid, clock_jumps, restarts;
    uint64_t late;    /* put in their place */
    uint64_t dropped; /* refused as too late */
    double fit;       /* recent squared innovations over what the model expects: near 1; NAN if too early */
} qest_health;

/* "new" until there is enough to tell, then "ok", or "noisy" or "calm" for readings that surprise the model
 * much more or much less than it expects. */
const char *qest_health_name(double fit);

qest_engine *qest_engine_new(void);
void qest_engine_free(qest_engine *engine);

/* Sets the probabilities, each strictly between 0 and 1, of the quantiles in detailed rows. */
void qest_engine_set_quantiles(qest_engine *engine, size_t count, const double *levels);

/* What can be said of a reading's values without its stream. */
qest_outcome qest_reading_check(const qest_model *model, const double *data);

/* Takes readings in order, for any mix of streams. Each stream's rows are appended in order; those of
 * different streams may be interleaved in any way. A refused reading yields none. */
void qest_engine_feed(qest_engine *engine, size_t count, const qest_reading *readings, qest_outcome *outcomes,
                      qest_rows *rows);

/* `tag` is copied into the stream's rows. Returns NULL if memory is short. */
qest_stream *qest_stream_new(const qest_model *model, const char *name, uint32_t tag);

/* A stream that keeps every reading, and smooths only when flushed. The model's lag still bounds lateness. */
qest_stream *qest_stream_new_whole(const qest_model *model, const char *name, uint32_t tag);

void qest_stream_free(qest_stream *stream);

/* The bytes that one stream of this model takes. */
size_t qest_stream_size(const qest_model *model);

const qest_model *qest_stream_model(const qest_stream *stream);
qest_health qest_stream_health(const qest_stream *stream);

/* What a stream of kind QEST_AUTO takes its sensor to be, learned or given: the step of its grid, which is 0
 * for none, and the deviation of its noise. NAN for other kinds, and until there is a reading. */
double qest_stream_step(const qest_stream *stream);
double qest_stream_noise(const qest_stream *stream);

enum { QEST_DETAIL_QUANTILES = 1, QEST_DETAIL_COMPONENTS = 2 };

/* Chooses the detail in the stream's rows. It changes no estimate. */
void qest_stream_set_detail(qest_stream *stream, unsigned detail);

/* Appends the smoothed estimates still owed, with their shorter lags. It changes no later result. */
void qest_stream_flush(qest_engine *engine, qest_stream *stream, qest_rows *rows);

/* Flushes, then forgets the state. The next reading starts afresh, and takes the next index. */
void qest_stream_reset(qest_engine *engine, qest_stream *stream, qest_rows *rows);

/* Makes the stream as new: no state, no counts, and index 0. */
void qest_stream_clear(qest_stream *stream);

/* Appends the latest filtered estimate and the latest one smoothed at full lag, where they exist. */
void qest_stream_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows);

/* Appends the prediction for a time at or after the latest reading. */
bool qest_stream_predict(qest_engine *engine, const qest_stream *stream, int64_t time, qest_rows *rows,
                         qest_error *error);

#endif
