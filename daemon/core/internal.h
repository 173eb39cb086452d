/* The core itself, for the files of this folder. */
#ifndef QEST_CORE_INTERNAL_H
#define QEST_CORE_INTERNAL_H

#include "core/backend.h"

typedef struct {
    qest_config *config;                                                   /* NULL unless one is under way */
    enum { QEST_RELOAD_FLUSH, QEST_RELOAD_SYNC, QEST_RELOAD_REBIND } step; /* the next */
    bool waiting;                                                          /* for the step before to end */
    qest_reloaded *done;
    void *context;
} qest_reload;

struct qest_core {
    uv_loop_t *loop;
    qest_table table;
    qest_backend *backend; /* NULL for memory only */
    qest_producers producers;
    qest_reload reload;
    qest_counters counters;
    int64_t started;

    size_t batches, queued_bytes; /* under way */
    size_t buffer_bytes;          /* held by ports */
    qest_list waiters;

    uv_timer_t turn; /* does what must wait for the loop's next turn */
    uv_timer_t deadline;
    bool stopping, saving, saved;
    void (*stopped)(void *context);
    void *stopped_context;
};

/* submit.c: gives a batch that has begun to the backend or, without one, to the table. */
void qest_batch_commit(qest_batch *batch);

/* reload.c */
void qest_reload_advance(qest_core *core);
void qest_reload_end(qest_core *core, const char *failure);

#endif
