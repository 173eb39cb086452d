/* Worker threads. A stream belongs to one worker, which alone touches its state, so streams need no locks.
 *
 * Workers come in classes of cost, so that a slow estimator never queues ahead of a quick one. A worker's
 * thread starts when it is first needed. All calls are from the thread that made the workers. */
#ifndef QEST_WORKERS_H
#define QEST_WORKERS_H

#include "core/list.h"
#include "engine/stream/stream.h"

#include <uv.h>

typedef struct qest_workers qest_workers;

typedef struct qest_job qest_job;
struct qest_job {
    /* On the worker's thread; or at once, if the worker is idle and the job is brief. */
    void (*run)(qest_job *job, qest_engine *engine);
    /* On the caller's thread, in the order that the worker ran its jobs. */
    void (*finish)(qest_job *job);
    double cost;    /* rough nanoseconds; INFINITY for one that may block */
    bool urgent;    /* goes ahead of those that are not */
    bool cancelled; /* set for `finish` if it never ran */
    qest_list link;
};

/* With `threads` for each class. `caught_up`, unless NULL, is called whenever jobs that had to wait have
 * finished. Without a loop there are no threads, and every job runs at once. */
qest_workers *qest_workers_new(uv_loop_t *loop, size_t threads, void (*caught_up)(void *context),
                               void *context);

/* The engine of the caller's own thread. */
qest_engine *qest_workers_engine(const qest_workers *workers);

/* Finishes every job, cancelling those that have not started. The memory goes once the loop has turned. */
void qest_workers_close(qest_workers *workers);

size_t qest_workers_count(const qest_workers *workers);

/* The worker for a stream that costs this many nanoseconds a reading. */
size_t qest_workers_choose(const qest_workers *workers, double cost, uint64_t hash);

/* `finish` may be called before this returns. */
void qest_workers_post(qest_workers *workers, size_t number, qest_job *job);

/* While set, every job runs at once on the calling thread. No job may be under way. */
void qest_workers_set_inline(qest_workers *workers, bool inline_only);

/* Jobs posted and not yet finished. */
size_t qest_workers_backlog(const qest_workers *workers);

#endif
