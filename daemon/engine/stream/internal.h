/* What the files of a stream share. Nothing outside this folder includes it. */
#ifndef QEST_STREAM_INTERNAL_H
#define QEST_STREAM_INTERNAL_H

#include "engine/estimate/gaussian.h"
#include "engine/estimate/kernels/truncate.h"
#include "engine/estimate/rts.h"
#include "engine/estimate/transition.h"
#include "engine/stream/bytes.h"
#include "engine/stream/stream.h"

enum {
    QEST_SLOT_KNOWN = 1, /* there is an estimate */
    QEST_SLOT_START = 2, /* it owes nothing to the reading before */
    QEST_SLOT_EPOCH = 4, /* the clock jumped here, so earlier times do not compare */
};

/* What a reading is to `kind: auto`. One that nothing foresaw may be in doubt: set aside until later readings
 * tell whether it was a jump or a glitch. A missing reading or a copy is absent. */
enum { QEST_ROLE_PLAIN, QEST_ROLE_IN_DOUBT, QEST_ROLE_ABSENT };

/* Seconds. No two times are further apart. */
#define QEST_LONGEST_GAP 2e10

/* One reading in the lag window, with what the filter knew after it. Under `kind: auto` it has the second
 * member of each union, and no values. */
typedef struct {
    int64_t time;
    double gap; /* since the reading before, as qest_transition_gap measures it */
    union {
        struct {
            uint32_t used;    /* a bit for each channel that was evidence */
            uint32_t carried; /* a bit for each input that was left out, and holds the one before */
        };
        double reading; /* NAN if it is missing */
    };
    union {
        struct {
            uint16_t run;    /* outliers in a row, ending here */
            uint16_t agreed; /* how many of the last of those agree with each other */
        };
        struct {
            uint8_t role;
            uint8_t disproved; /* how many readings before it it proved to be glitches */
            uint16_t angles;   /* the qest_compass_finding after it */
        };
    };
    uint8_t status; /* qest_row_status */
    uint8_t flags;
    double values[]; /* mean, covariance, the mean's shift from its prediction, readings, inputs, belief */
} qest_slot;

/* Recent sums over the readings, each older one counting a little less. */
typedef struct {
    double seen;     /* squared shifts of the output, over its predicted variance */
    double expected; /* what the model expects those to be */
} qest_fit;

/* The current run of readings that are older than the newest. */
typedef struct {
    uint32_t count;
    uint32_t rising;     /* how many of the last of them have increasing times */
    int64_t first, last; /* the ends of those */
} qest_behind;

/* Bits of a stream's `special`. Any of them keeps its readings from the quick path of quick.c. */
enum {
    QEST_STREAM_DETAILED = 1,
    QEST_STREAM_WHOLE = 2,    /* it keeps every reading */
    QEST_STREAM_BEHIND = 4,   /* `behind` may be counting */
    QEST_STREAM_GATHERED = 8, /* a reading of it is waiting in a group */
};

/* The quick path (quick.c) needs only the first cache line. The smoother's links (sliding.h) follow the
 * struct in memory. */
struct qest_stream {
    const qest_model *model;
    uint8_t *slots; /* a ring */
    uint64_t index; /* of the newest reading */
    uint64_t count; /* readings since the start or a reset */
    uint32_t tag;
    uint32_t head;  /* the newest reading's place in the ring */
    uint32_t phase; /* the next link's place in its block; see sliding.h */
    uint8_t special;
    uint8_t detail;
    bool slides;  /* it has the links of sliding.h */
    bool flushed; /* nothing has come since the last flush */
    qest_fit fit;

    uint32_t capacity; /* slots in the ring */
    uint32_t stride;   /* bytes in a slot */
    void *memory;      /* as allocated */
    qest_behind behind;
    uint64_t seed;
    uint64_t missing, outliers, off_grid, clock_jumps, restarts, late, dropped;
};

#define qest_sliding_links(stream) ((double *)((stream) + 1))

static inline bool qest_stream_is_whole(const qest_stream *stream)
{
    return stream->special & QEST_STREAM_WHOLE;
}

static inline bool qest_stream_is_auto(const qest_stream *stream)
{
    return stream->model->kind == QEST_AUTO;
}

enum { QEST_CACHE_LINE = 64 };

static inline size_t qest_whole_lines(size_t size)
{
    return (size + QEST_CACHE_LINE - 1) / QEST_CACHE_LINE * QEST_CACHE_LINE;
}

enum { QEST_QUICK_STATES = 4, QEST_GROUPS = 4 };

typedef struct {
    const qest_reading *reading;
    qest_slot *slot; /* the ring's spare slot, which holds the prediction */
} qest_member;

/* Readings of one model, gathered by quick.c. */
typedef struct {
    qest_block block;
    qest_member members[QEST_BLOCK];
    const qest_model *model;
    size_t size;
} qest_quick_group;

typedef struct {
    void *bytes;
    size_t capacity;
} qest_scratch;

struct qest_engine {
    qest_quick_group groups[QEST_GROUPS];

    qest_step step; /* the latest one built, pointing at the fields below */
    qest_cell cells[QEST_MAX_CHANNELS];
    double drift[QEST_MAX_STATES];

    bool cached; /* `transition` is of this model and gap */
    uint64_t cached_model;
    double cached_gap;

    size_t level_count;
    double levels[QEST_MAX_QUANTILES];

    qest_scratch method;  /* the estimator's */
    qest_scratch sorting; /* for quantiles */
    qest_scratch order;   /* where each of `smoothed` starts */
    qest_rows smoothed;   /* as a smoother emits them, in any order */

    qest_transition transition;
    double work[4 * QEST_MAX_MATRIX];
    double state[2][QEST_MAX_MATRIX + QEST_MAX_STATES];
    double link[2 * QEST_MAX_MATRIX + QEST_MAX_STATES];
};

/* `extra` counts the readings, the inputs and the belief. */
static inline size_t qest_slot_size(size_t n, size_t extra)
{
    return sizeof(qest_slot) + (2 * n + n * n + extra) * sizeof(double);
}

/* The slots in a ring: the lag window, and the reading before it, from which a late one may be filtered. */
static inline size_t qest_ring_length(size_t lag)
{
    return lag + 2;
}

/* The slot of the reading `age` places before the newest, whose age is 0. */
__attribute__((returns_nonnull)) static inline qest_slot *qest_slot_at(const qest_stream *stream, size_t age)
{
    size_t place = stream->head >= age ? stream->head - age : stream->head + stream->capacity - age;
    return (qest_slot *)(stream->slots + place * stream->stride);
}

#define qest_slot_covariance(slot, n) ((slot)->values + (n))
#define qest_slot_shift(slot, n) ((slot)->values + (n) + (n) * (n))
#define qest_slot_data(slot, n) ((slot)->values + 2 * (n) + (n) * (n))
#define qest_slot_inputs(slot, model) (qest_slot_data(slot, (model)->states) + (model)->channels)
#define qest_slot_belief(slot, model) (qest_slot_inputs(slot, model) + (model)->inputs)

/* A slot's readings and then its inputs, under any kind of model. */
static inline double *qest_slot_readings(const qest_model *model, qest_slot *slot)
{
    return model->kind == QEST_AUTO ? &slot->reading : qest_slot_data(slot, model->states);
}

/* How many of the newest readings still lack their smoothed estimate. */
static inline size_t qest_stream_pending(const qest_stream *stream)
{
    return qest_stream_is_whole(stream) || stream->count < stream->model->lag ? stream->count
                                                                              : stream->model->lag;
}

/* One reading's part in the fit. */
QEST_INLINE qest_fit qest_fit_of(qest_correction correction, double precision)
{
    double seen = correction.shift * correction.shift * precision,
           expected = 1 - correction.variance * precision;
    return (qest_fit){seen < QEST_FIT_CAP ? seen : QEST_FIT_CAP, expected > 0 ? expected : 0};
}

/* The fit remembers about 256 readings. */
QEST_INLINE void qest_fit_add(qest_fit *fit, qest_fit part)
{
    const double memory = 1 - 1.0 / 256;
    *fit = (qest_fit){fit->seen * memory + part.seen, fit->expected * memory + part.expected};
}

/* An estimator has diverged if its update leaves the output this many deviations further from the reading
 * than the prediction was. */
#define QEST_RUNAWAY 100.0

QEST_INLINE bool qest_runs_away(const qest_model *model, const qest_cell *cell, double output,
                                double variance, qest_correction correction)
{
    double further = fabs(output + correction.shift - cell->value) - fabs(output - cell->value);
    if (!(further > 0 && further * further > QEST_RUNAWAY * QEST_RUNAWAY * variance))
        return false;
    return further > QEST_RUNAWAY * qest_cell_width(model, cell) && further > 1e-9 * fabs(output);
}

/* engine.c */

/* At least `size` bytes, whose contents are not kept, or NULL. */
void *qest_scratch_reserve(qest_scratch *scratch, size_t size);

/* Readies the estimator's scratch for a window of this length. */
bool qest_engine_reserve(qest_engine *engine, const qest_model *model, size_t length);

static inline const qest_transition *qest_engine_transition(qest_engine *engine, const qest_model *model,
                                                            double gap)
{
    if (!engine->cached || engine->cached_model != model->fingerprint || engine->cached_gap != gap) {
        qest_transition_over(model, gap, &engine->transition);
        engine->cached = true;
        engine->cached_model = model->fingerprint;
        engine->cached_gap = gap;
    }
    return &engine->transition;
}

/* step.c: each fills in its part of engine->step */

/* The move over `gap` from a reading. */
void qest_step_move(qest_engine *engine, const qest_model *model, const qest_slot *from, double gap);

/* The evidence of a slot's chosen channels. Angles are taken in the turn nearest to `near`, if given. */
void qest_step_cells(qest_engine *engine, const qest_model *model, const qest_slot *slot, uint32_t channels,
                     const double *near);

/* A bit for each channel that has a reading. */
uint32_t qest_slot_present(const qest_model *model, const qest_slot *slot);

uint64_t qest_step_seed(const qest_stream *stream, size_t age);

/* feed.c: the general path, for any reading under a fixed model. */
qest_outcome qest_feed_one(qest_engine *engine, const qest_reading *reading, qest_rows *rows);

/* Takes as many of the readings as are for different streams of kind auto, up to a limit, and returns how
 * many. */
size_t qest_feed_auto(qest_engine *engine, size_t count, const qest_reading *readings, qest_outcome *outcomes,
                      qest_rows *rows);

/* filter.c */

/* Filters the reading of this age, whose time, gap and data are in place, from the one before. Adds to `fit`,
 * and returns notes. */
unsigned qest_filter(qest_engine *engine, const qest_stream *stream, size_t age, qest_fit *fit);

/* start.c: each sets the slot's mean and covariance to a prior, from the cells in engine->step */

typedef enum {
    QEST_START_FIRST,  /* as configured */
    QEST_START_AFRESH, /* from the reading alone */
    QEST_START_SHIFT,  /* the slot holds a prediction, of which only what the readings see is doubted */
} qest_start;

void qest_start_prior(qest_engine *engine, const qest_model *model, qest_start start, qest_slot *slot);

/* outlier.c */

/* Tests the cells in engine->step against the prediction in the slot, and takes out the outliers. Returns
 * true, with the cells left in, if they show a real step, and says how to follow it. */
bool qest_outliers_screen(qest_engine *engine, const qest_model *model, const qest_slot *before,
                          qest_slot *slot, qest_start *start);

/* order.c */

typedef struct {
    qest_verdict verdict;
    size_t age; /* how many readings are later than this one */
    bool jump;  /* the clock has gone back */
    double gap; /* for age 0 */
} qest_placement;

qest_placement qest_order_place(qest_stream *stream, int64_t time);

/* The gap between two readings that are in order. Under `kind: auto`, one with no time is a step of 1. */
double qest_order_gap(const qest_model *model, int64_t earlier, int64_t later);

/* auto/: what a stream of `kind: auto` does in place of filter.c, sliding.c and smooth.c */

/* The bytes that follow its links. */
size_t qest_auto_size(const qest_model *model);

/* Both take readings whose time, gap and value are in place, and keep the fit and the count of outliers. The
 * first takes the newest reading of each of up to QEST_AUTO_GROUP different streams, and adds to their notes.
 * The second takes a late one, and again those after it, and returns notes. */
void qest_auto_filter(qest_engine *engine, size_t count, qest_stream *const *streams, unsigned *notes);
unsigned qest_auto_refilter(qest_engine *engine, qest_stream *stream, size_t age);

/* Starts to fetch the memory that the stream's next reading will use. */
void qest_auto_prefetch(const qest_stream *stream);

/* Each appends rows: those of qest_stream_latest; the smoothed ones of the `length` newest readings, or of a
 * whole record, in any order; and the prediction for `gap` seconds on, which is also returned. */
void qest_auto_emit_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows);
void qest_auto_emit_window(qest_engine *engine, const qest_stream *stream, size_t length, qest_rows *rows);
void qest_auto_emit_record(qest_engine *engine, const qest_stream *stream, qest_rows *rows);
qest_row *qest_auto_emit_prediction(qest_engine *engine, const qest_stream *stream, double gap,
                                    qest_rows *rows);

/* The part of a snapshot that follows the stream's own fields. */
size_t qest_auto_save_bound(const qest_stream *stream);
uint8_t *qest_auto_save(const qest_stream *stream, uint8_t *out);
void qest_auto_restore(qest_engine *engine, qest_stream *stream, qest_bytes *from);

/* sliding.c: the fixed-lag smoother of the single-Gaussian estimators */

/* In bytes. */
static inline size_t qest_sliding_size(const qest_model *model)
{
    bool slides = (model->method->correct || model->kind == QEST_AUTO) && model->lag > 0;
    return slides ? (model->lag + 1) * qest_link_size(model->states) * sizeof(double) : 0;
}

/* Forgets the links, and returns how many of the newest readings must have theirs pushed again. */
size_t qest_sliding_restart(qest_stream *stream);

void qest_sliding_push(qest_engine *engine, qest_stream *stream);
void qest_sliding_rebuild(qest_engine *engine, qest_stream *stream);
void qest_sliding_emit(qest_engine *engine, const qest_stream *stream, qest_rows *rows);

/* Smooths the `length` newest readings in one backward pass, and appends their rows from the newest back. */
void qest_sliding_emit_all(qest_engine *engine, const qest_stream *stream, size_t length, qest_rows *rows);

/* smooth.c */

/* Appends the smoothed estimate of the reading at full lag. */
void qest_smooth_oldest(qest_engine *engine, const qest_stream *stream, qest_rows *rows);

/* emit.c */

typedef struct {
    const double *mean, *covariance;
    const qest_mixture *mixture; /* NULL for a Gaussian */
} qest_posterior;

/* Appends a row about the reading of this age, and returns it or NULL. */
qest_row *qest_emit(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                    qest_posterior estimate, qest_rows *rows);

/* Appends a row that holds the filtered estimate of the reading of this age, under any kind. */
void qest_emit_filtered(qest_engine *engine, const qest_stream *stream, size_t age, qest_row_kind kind,
                        qest_rows *rows);

/* query.c: the rows of qest_stream_latest, for a stream that has a reading and an engine that has its
 * scratch. */
void qest_emit_latest(qest_engine *engine, const qest_stream *stream, qest_rows *rows);

#endif
