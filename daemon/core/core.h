/* The core, as ports see it. They hand it batches of readings and queries; it has the backend log them and
 * the stream table work them, and publishes their rows to subscriptions.
 *
 * Everything is called on the event loop's thread. A callback may come before the call that asked for it
 * returns, and always comes exactly once, even when the daemon is stopping. */
#ifndef QEST_CORE_H
#define QEST_CORE_H

#include "config/loader/config.h"
#include "core/histogram.h"
#include "core/history.h"
#include "core/list.h"
#include "engine/stream/stream.h"

#include <uv.h>

typedef struct qest_core qest_core;

/* A stream's name, whether or not the stream exists yet. */
typedef struct qest_entry qest_entry;

typedef enum {
    QEST_DONE,
    QEST_BAD_REQUEST,
    QEST_NOT_FOUND,
    QEST_OVER_LIMIT,
    QEST_DENIED,
    QEST_UNAVAILABLE, /* nothing was done, and the same request may succeed later */
} qest_result;

/* Starts a backend; see backend.h. It may turn the loop. */
typedef bool qest_backend_open(qest_core *core, const char *state_dir, qest_error *error);

/* The core takes the configuration, even if it fails. `open` is NULL for memory only. Otherwise the stored
 * streams are back, under this configuration, when it returns. */
qest_core *qest_core_new(uv_loop_t *loop, qest_config *config, qest_backend_open *open, const char *state_dir,
                         qest_error *error);

/* `failure` is NULL if the new configuration is in force. Otherwise the old one is. */
typedef void qest_reloaded(void *context, const char *failure);

/* Takes a configuration for its models, rules, limits and retention. A stream whose model is the same goes on
 * undisturbed. Any other is flushed, keeps its index and history, and starts afresh at its next reading. */
void qest_core_reload(qest_core *core, qest_config *config, qest_reloaded *done, void *context);

/* Whether acknowledged readings survive a restart. */
bool qest_core_is_durable(const qest_core *core);

/* Whether a cluster keeps the streams, and the core only their names. */
bool qest_core_is_shared(const qest_core *core);

/* Refuses new batches, gives those under way a few seconds, and calls back once nothing is under way. */
void qest_core_stop(qest_core *core, void (*stopped)(void *context), void *context);

/* After it has stopped, the ports have closed and the loop has ended. */
void qest_core_free(qest_core *core);

/* Valid until the loop's next turn. */
const qest_config *qest_core_config(const qest_core *core);

/* Nanoseconds since 1970. */
int64_t qest_wall_clock(void);

/* ---- Names ---- */

/* The entry for a valid name, held until it is released. NULL if memory is short. */
qest_entry *qest_entry_acquire(qest_core *core, const char *name, size_t size);
void qest_entry_release(qest_core *core, qest_entry *entry);

const char *qest_entry_name(const qest_entry *entry);
const qest_model *qest_entry_model(const qest_entry *entry); /* NULL if no rule matches */
int64_t qest_entry_created(const qest_entry *entry);         /* 0 while the stream does not exist */

/* The entry that a row being delivered is about. */
const qest_entry *qest_core_entry_of(const qest_core *core, const qest_row *row);

/* ---- Readings ---- */

/* Why a reading does not count. These carry on from qest_verdict. */
enum {
    QEST_REFUSED_NO_MODEL = QEST_REFUSED_NO_MEMORY + 1,
    QEST_REFUSED_NAME,
    QEST_REFUSED_UNKNOWN_STREAM,
    QEST_REFUSED_SHAPE,
    QEST_REFUSED_TOO_MANY_STREAMS,
    QEST_REFUSED_DENIED,
    QEST_REFUSAL_COUNT,
};

/* The fixed word for a refusal, and a sentence about it. */
const char *qest_refusal_word(unsigned refusal);
const char *qest_refusal_text(unsigned refusal);

/* A reading as a port has it, which may cover only some of its model's channels. */
typedef struct {
    int64_t time;   /* QEST_NO_TIME for the time of arrival */
    size_t channel; /* 0 for a value in every channel; otherwise the first value's channel, from 1 */
    size_t value_count, input_count;
    const double *values, *inputs;
} qest_measurement;

/* Why a measurement does not fit a model. */
void qest_measurement_misfit(const qest_measurement *reading, const qest_model *model, qest_error *error);

typedef struct qest_batch qest_batch;

typedef struct {
    qest_result result; /* unless QEST_DONE, the batch must not be taken to count */
    const char *message;
    bool duplicate;
    size_t count, accepted;
    const qest_outcome *outcomes; /* one per reading, in order */
    bool remarks;                 /* some outcome is not plain acceptance */
} qest_receipt;

/* A batch holds at most `capacity` readings, and must be submitted in the same turn of the loop. Returns NULL
 * if memory is short. */
qest_batch *qest_batch_new(qest_core *core, size_t capacity);

/* Adds a reading, whose values are copied. Returns QEST_ACCEPTED if nothing refuses it yet. */
unsigned qest_batch_add(qest_batch *batch, qest_entry *entry, const qest_measurement *reading);

/* Adds a reading that the port itself refuses. */
void qest_batch_refuse(qest_batch *batch, unsigned refusal);

/* Makes the batch count once however often this producer sends this sequence number. */
void qest_batch_identify(qest_batch *batch, const uint8_t producer[16], uint64_t sequence);
void qest_core_forget_producer(qest_core *core, const uint8_t producer[16]);

/* The work that a batch stands for, as a share of what one port's client may have under way. */
double qest_batch_load(const qest_batch *batch);

/* Frees a batch that was never submitted. */
void qest_batch_discard(qest_batch *batch);

typedef void qest_batch_done(void *context, const qest_receipt *receipt);

/* The core takes the batch. By the callback, its rows have been delivered. */
void qest_batch_submit(qest_batch *batch, qest_batch_done *done, void *context);

/* ---- Backpressure ---- */

typedef struct qest_waiter {
    void (*resume)(struct qest_waiter *waiter);
    qest_list link; /* initialised by the owner, who may remove it at any time */
} qest_waiter;

/* Whether batches and commands should wait for now. If so, the waiter is resumed when they may go on. */
bool qest_core_congested(qest_core *core, qest_waiter *waiter);

/* Accounts for bytes that ports hold for clients. False, with nothing charged, past the memory limit. */
bool qest_core_charge(qest_core *core, size_t bytes);
void qest_core_refund(qest_core *core, size_t bytes);

/* ---- Subscriptions ---- */

typedef struct qest_subscription qest_subscription;

typedef struct {
    const char *pattern;
    unsigned kinds; /* a bit for each qest_row_kind */
    size_t quantile_count;
    const double *quantiles;
    bool components;

    /* Neither callback may subscribe, unsubscribe or submit. Rows last until `deliver` returns; NULL rows
     * mean that some were lost, for lack of memory or because this daemon fell behind its cluster. */
    void (*deliver)(void *context, size_t count, const qest_row *const *rows);
    void (*deleted)(void *context, uint32_t tag); /* may be NULL; the tag may come to mean another stream */
    void *context;
    /* Narrows the pattern, and may be NULL. Its answers are remembered, so they must never change. */
    bool (*permits)(void *context, const char *name);

    /* In place of quantiles and components as chosen above: whichever of them tells the distribution of the
     * stream's estimator, or neither for a Gaussian. */
    bool shape;
} qest_selection;

/* Gets the rows of every batch that reaches the workers from now on. */
qest_subscription *qest_core_subscribe(qest_core *core, const qest_selection *selection, qest_error *error);
void qest_core_unsubscribe(qest_core *core, qest_subscription *subscription);

/* Where the subscription's quantiles lie among each state's quantiles in a row. */
const uint8_t *qest_subscription_levels(const qest_subscription *subscription);

/* ---- Queries and commands ---- */

/* Logs store actions and kinds of query by number, so a new one goes at the end. */
typedef enum { QEST_READINGS, QEST_FLUSH, QEST_RESET, QEST_DELETE, QEST_ACTION_COUNT } qest_action;
typedef enum {
    QEST_QUERY_GET,     /* the latest rows or, with a time, a prediction */
    QEST_QUERY_LIST,    /* a page of the matching streams */
    QEST_QUERY_HISTORY, /* a page of stored rows, with all that a subscription made earlier will not get */
    QEST_QUERY_COMMAND, /* an action on a stream, in order with its readings */
} qest_query_kind;

typedef struct {
    qest_query_kind kind;
    qest_action action;       /* of a command */
    const char *name;         /* of the stream; for a list, a pattern */
    int64_t at;               /* for a get: the time to predict, or QEST_NO_TIME */
    uint64_t cursor;          /* for a list: 0, or the last page's `next` */
    qest_history_range range; /* for history */
} qest_query;

typedef struct {
    const qest_entry *entry;
    const qest_model *model;
    int64_t created;
    qest_health health;
    double age;         /* seconds since a reading arrived */
    double step, noise; /* as qest_stream_step and qest_stream_noise give them */
} qest_stream_summary;

/* It lasts until the callback returns. */
typedef struct {
    qest_result result;
    qest_error error;
    const qest_entry *entry; /* the stream that the rows are about */
    qest_rows rows;
    size_t stream_count;
    qest_stream_summary *streams;
    uint64_t next;   /* the cursor of the next page of streams, or 1 if there is more history; otherwise 0 */
    int64_t created; /* this and the next two are for history, as in qest.proto's Page */
    uint64_t oldest_index, latest_index;
} qest_answer;

typedef void qest_answered(void *context, const qest_answer *answer);

void qest_core_query(qest_core *core, const qest_query *query, qest_answered *answered, void *context);

/* Unless there is a failure, `descriptor` is that of a copy of the store, for the callback to close. */
typedef void qest_backup_made(void *context, int descriptor, const char *failure);
void qest_core_backup(qest_core *core, qest_backup_made *made, void *context);

/* ---- Status ---- */

/* Since the daemon started. */
typedef struct {
    uint64_t readings, duplicate_batches;
    uint64_t refused[QEST_REFUSAL_COUNT];
    qest_histogram batch_time; /* from arrival to receipt */
    qest_histogram commit_time;
    uint64_t slow_subscribers; /* counted by the ports, as are the rest */
    uint64_t refused_connections;
    uint64_t bad_lines;     /* at the text port */
    uint64_t lost_readings; /* could not be stored, and came from a source that cannot be told */
    uint64_t mqtt_bad_payloads;
    uint64_t mqtt_dropped; /* estimates that the broker was too slow for */
    size_t connections;    /* open now */
} qest_counters;

qest_counters *qest_core_counters(qest_core *core);

/* Each item is text, or a number if `text` is NULL. */
typedef void qest_status_item(void *context, const char *key, const char *text, double number);
void qest_core_status(const qest_core *core, qest_status_item *item, void *context);

#endif
