/* Worker threads. A stream belongs to one lane, which alone touches its state, so streams need no locks.
 *
 * Lanes come in classes of cost, so that a slow estimator never queues ahead of a quick one. A lane's thread
 * starts when it is first needed. All of this is called from the event loop's thread. */
#ifndef QEST_LANE_H
#define QEST_LANE_H

#include "core/list.h"
#include "engine/stream/stream.h"

#include <uv.h>

typedef struct qest_workers qest_workers;

typedef struct qest_job qest_job;
struct qest_job {
    void (*run)(qest_job *job,
                qest_engine *engine); /* on the lane, or at once if it is idle and this is brief */
    void (*finish)(qest_job *job);    /* on the loop, in the order that the lane ran its jobs */
    double cost;                      /* rough nanoseconds; INFINITY for one that may block */
    bool urgent;                      /* goes ahead of those that are not */
    bool cancelled;                   /* set for `finish` if it never ran */
    qest_list link;
};

qest_workers *qest_workers_new(uv_loop_t *loop, size_t threads);

/* Finishes every job, cancelling those that have not started. The memory goes once the loop has turned. */
void qest_workers_close(qest_workers *workers);

size_t qest_workers_count(const qest_workers *workers);

/* The lane for a stream that costs this many nanoseconds a reading. */
size_t qest_workers_choose(const qest_workers *workers, double cost, uint64_t hash);

/* `finish` may be called before this returns. */
void qest_workers_post(qest_workers *workers, size_t lane_number, qest_job *job);

/* While set, every job runs at once on the calling thread. No job may be under way. */
void qest_workers_set_inline(qest_workers *workers, bool inline_only);

/* Jobs posted and not yet finished. */
size_t qest_workers_backlog(const qest_workers *workers);

#endif
