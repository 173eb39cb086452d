/* What the files of the core share. */
#ifndef QEST_CORE_INTERNAL_H
#define QEST_CORE_INTERNAL_H

#include "core/array.h"
#include "core/backend.h"
#include "core/core.h"
#include "core/index.h"
#include "core/lane.h"
#include "engine/stream/bytes.h"

enum { QEST_NEAR_LISTENERS = 2 };

/* The subscriptions that match a name, as places in the core's table; see audience.c. */
typedef struct {
    uint32_t checked; /* the core's audience_serial when this was brought up to date */
    uint16_t count;
    uint8_t detail;
    bool crowded; /* too many to list, so all are tried */
    union {
        uint32_t near[QEST_NEAR_LISTENERS];
        uint32_t *far;
    };
} qest_audience;

typedef struct qest_unsaved qest_unsaved;

/* The loop's, except that while it is pinned, the stream's state is the lane's. */
struct qest_entry {
    qest_stream *stream;     /* NULL until a reading comes */
    const qest_model *model; /* NULL if no rule matches */
    int64_t created;         /* the arrival of its first reading, or 0 */
    int64_t heard;           /* the arrival of its latest */
    uint32_t tag;
    uint32_t pins; /* readings and questions under way */
    float cost;    /* nanoseconds a reading */
    uint16_t lane;
    qest_audience audience;

    uint32_t log_stamp, log_number; /* its place among the names of a log record */

    /* The store's, on the lane. */
    qest_unsaved *unsaved;
    uint64_t id;       /* 0 while the stream does not exist */
    int64_t born;      /* the lane's own `created` */
    uint64_t position; /* the last batch that its snapshot held at recovery */

    uint32_t holders;
    qest_indexed indexed;
    char name[];
};

typedef struct {
    qest_index by_name;
    qest_entry **by_tag; /* NULL where free */
    uint32_t *free_tags;
    size_t tag_count, tag_capacity, free_count, free_capacity;
    size_t streams, bytes;
    char *heap_end; /* when it was last looked at, or NULL */
} qest_registry;

typedef struct {
    qest_index by_id;
    qest_list by_use; /* the least recently used first */
} qest_producers;

typedef struct {
    qest_subscription **table; /* NULL where free */
    size_t size, capacity, count, detailed;
    qest_list by_serial;
    uint32_t serial; /* goes up whenever one is made or ended */
    double levels[QEST_MAX_QUANTILES];
    size_t level_users[QEST_MAX_QUANTILES];
} qest_subscriptions;

typedef struct qest_slice qest_slice;

typedef struct {
    qest_config *config; /* NULL unless one is under way */
    unsigned step;
    bool waiting; /* for that step to end */
    size_t changed;
    qest_reloaded *done;
    void *context;
} qest_reload;

struct qest_core {
    uv_loop_t *loop;
    qest_config *config;
    qest_workers *workers;
    qest_store *store;   /* NULL for memory only */
    qest_model *dormant; /* of a stream that no rule matches any more */
    qest_reload reload;
    bool recovering; /* limits are lifted, and nothing is logged about readings */
    qest_registry registry;
    qest_producers producers;
    qest_subscriptions subscriptions;
    qest_counters counters;
    int64_t started;

    size_t batches, queued_bytes; /* under way */
    size_t buffer_bytes;          /* held by doors */
    qest_list waiters;
    qest_slice **filling; /* per lane, while a batch is being dealt out */

    uv_timer_t turn; /* does what must wait for the loop's next turn */
    uv_timer_t deadline;
    bool stopping, saving, saved;
    void (*stopped)(void *context);
    void *stopped_context;
};

/* Eighths of the memory limit. */
enum { QEST_SHARE_STREAMS = 6, QEST_SHARE_QUEUES = 1, QEST_SHARE_BUFFERS = 1 };

static inline size_t qest_core_share(const qest_core *core, size_t eighths)
{
    return core->config->limits.memory / 8 * eighths;
}

typedef struct {
    qest_entry *entry; /* pinned */
    int64_t time;
    uint32_t data;     /* where its values start in the batch's */
    uint32_t position; /* among all that were added, refused ones too */
} qest_item;

typedef struct qest_producer qest_producer;

struct qest_batch {
    qest_core *core;
    qest_action action;
    int64_t arrival;
    uint64_t submitted; /* on the monotonic clock, in nanoseconds */
    uint64_t serial;    /* its place in the store's log */
    size_t capacity, item_count;
    qest_item *items; /* those that reach the lanes */
    qest_outcome *outcomes;
    double *data;
    size_t data_count, data_capacity;
    double cost;
    size_t bytes;

    bool identified;
    uint8_t producer[16];
    uint64_t sequence;

    size_t slices; /* not yet finished */
    qest_receipt receipt;
    qest_batch_done *done;
    void *context;
    qest_list link;
};

/* core.c: something under way has ended, so waiters may go on, or the core may be done stopping. */
void qest_core_settle(qest_core *core);

/* Exits. A batch that is in the log must reach its streams, so without memory the only true course is to
 * start again from the store. Any thread may call it. */
_Noreturn void qest_exit_out_of_memory(void);

/* reload.c */
void qest_reload_advance(qest_core *core);
void qest_reload_end(qest_core *core, const char *failure);

/* registry.c */

/* Gives an entry its model and lane under the core's configuration. */
void qest_registry_assign(const qest_core *core, qest_entry *entry);

/* The entry of a stream that exists, or NULL with a message. */
qest_entry *qest_registry_find(const qest_core *core, const char *name, qest_error *error);

void qest_registry_explain_absence(const qest_config *config, const char *name, qest_error *error);

/* Gives an entry its stream, or returns why not. */
unsigned qest_registry_create(qest_core *core, qest_entry *entry);

/* Frees what is left of an entry that has no pins and no readings. */
void qest_registry_reap(qest_core *core, qest_entry *entry);
void qest_registry_free(qest_core *core);

static inline void qest_entry_unpin(qest_core *core, qest_entry *entry)
{
    if (--entry->pins == 0 && !entry->created)
        qest_registry_reap(core, entry);
}

/* batch.c */

/* Adds a stream that exists to a batch that flushes, resets or deletes. */
void qest_batch_add_stream(qest_batch *batch, qest_entry *entry);

/* The two halves of submitting: it is counted as under way, and it goes to the store or else the lanes. */
void qest_batch_enlist(qest_batch *batch, qest_batch_done *done, void *context);
void qest_batch_commit(qest_batch *batch);

/* Calls back, and frees the batch. */
void qest_batch_finish(qest_batch *batch, qest_result result, const char *message);

/* dispatch.c: deals a batch out to the lanes. */
void qest_batch_dispatch(qest_batch *batch);

/* From any thread. */
void qest_core_log_notes(const char *stream, unsigned notes);

/* question.c: what qest_core_get says of a stream. */
void qest_answer_get(qest_engine *engine, const qest_stream *stream, const char *name, int64_t at,
                     qest_answer *answer);

/* producers.c */

typedef enum {
    QEST_SEQUENCE_NEXT,
    QEST_SEQUENCE_SEEN,
    QEST_SEQUENCE_AHEAD,
    QEST_SEQUENCE_NO_MEMORY
} qest_sequence;

/* Classifies a sequence number, and takes it if it is the next. */
qest_sequence qest_producers_advance(qest_producers *producers, const uint8_t id[16], uint64_t sequence);

/* That batch is in the store; or it could not be stored, and is expected again. */
void qest_producers_commit(qest_producers *producers, const uint8_t id[16], uint64_t sequence);
void qest_producers_rewind(qest_producers *producers, const uint8_t id[16], uint64_t sequence);

/* For numbers that rise but may skip: whether this one is past the last, which it then becomes. */
bool qest_producers_pass(qest_producers *producers, const uint8_t id[16], uint64_t number);

/* What has been committed, as bytes. */
size_t qest_producers_save_bound(const qest_producers *producers);
uint8_t *qest_producers_save(const qest_producers *producers, uint8_t *out);
bool qest_producers_restore(qest_producers *producers, qest_bytes saved);
void qest_producers_free(qest_producers *producers);

/* audience.c */

/* The detail that an entry's subscribers want. */
unsigned qest_audience_detail(qest_core *core, qest_entry *entry);

/* Copies out the probabilities that subscribers want quantiles at, and returns how many. */
size_t qest_audience_levels(const qest_core *core, double levels[QEST_MAX_QUANTILES]);

/* Delivers rows to the subscriptions that existed at `serial`. */
void qest_audience_publish(qest_core *core, const qest_rows *rows, uint32_t serial);
void qest_audience_announce_deletion(qest_core *core, const qest_entry *entry);
bool qest_audience_exists(qest_core *core, qest_entry *entry);

/* Tells the subscriptions to a stream, or all for NULL, that they have lost rows. */
void qest_audience_announce_loss(qest_core *core, const char *name);
void qest_audience_free(qest_audience *audience);

#endif
