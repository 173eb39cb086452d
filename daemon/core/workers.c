#include "core/workers.h"

#include "core/log.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* Nanoseconds a reading at which the second and third classes start. */
static const double class_costs[] = {2e3, 200e3};
enum { CLASSES = 3 };

/* A job under this many nanoseconds is not worth handing to a thread and back, which takes about as long.
 * With two cores or fewer, the thread would also take its core from the loop, the store or a client. */
#define BRIEF 10e3
#define BRIEF_ON_FEW_CORES 100e3

/* A worker waits when this many of its results lie unclaimed, which bounds the memory that rows take. */
enum { UNCLAIMED_LIMIT = 8, STACK_SIZE = 2 << 20 };

typedef struct {
    qest_workers *workers;
    qest_engine *engine;
    pthread_t thread;
    bool started;
    size_t outstanding; /* the loop's count of jobs not yet finished */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t wake;
    qest_list urgent, waiting, done;
    size_t unclaimed;
    bool stopping;
} worker;

struct qest_workers {
    uv_async_t results;
    qest_engine *engine; /* for jobs that run at once */
    size_t threads, backlog;
    bool has_loop, closing, inline_only;
    void (*caught_up)(void *context);
    void *context;
    worker all[];
};

static qest_job *job_of(qest_list *link)
{
    return link ? qest_owner_of(link, qest_job, link) : NULL;
}

static void *work(void *argument)
{
    worker *self = argument;
    pthread_mutex_lock(&self->lock);
    while (!self->stopping) {
        qest_list *queue = qest_list_alone(&self->urgent) ? &self->waiting : &self->urgent;
        qest_job *job = self->unclaimed < UNCLAIMED_LIMIT ? job_of(qest_list_pop(queue)) : NULL;
        if (!job) {
            pthread_cond_wait(&self->wake, &self->lock);
            continue;
        }
        pthread_mutex_unlock(&self->lock);
        job->run(job, self->engine);
        pthread_mutex_lock(&self->lock);
        qest_list_append(&self->done, &job->link);
        self->unclaimed++;
        pthread_mutex_unlock(&self->lock);
        uv_async_send(&self->workers->results);
        pthread_mutex_lock(&self->lock);
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

/* A job stays outstanding until its `finish` returns, so that one posted from there cannot overtake it. */
static void finish_all(worker *self, qest_list *jobs, bool cancelled)
{
    for (qest_job *job; (job = job_of(qest_list_pop(jobs)));) {
        job->cancelled = cancelled;
        self->workers->backlog--;
        job->finish(job);
        self->outstanding--;
    }
}

static void claim_results(uv_async_t *handle)
{
    qest_workers *workers = handle->data;
    for (size_t i = 0; i < qest_workers_count(workers); i++) {
        worker *self = &workers->all[i];
        if (self->outstanding == 0)
            continue;
        qest_list done;
        pthread_mutex_lock(&self->lock);
        qest_list_take(&done, &self->done);
        if (self->unclaimed >= UNCLAIMED_LIMIT)
            pthread_cond_signal(&self->wake);
        self->unclaimed = 0;
        pthread_mutex_unlock(&self->lock);
        finish_all(self, &done, false);
    }
    if (workers->caught_up)
        workers->caught_up(workers->context);
}

qest_workers *qest_workers_new(uv_loop_t *loop, size_t threads, void (*caught_up)(void *context),
                               void *context)
{
    qest_workers *workers = calloc(1, sizeof *workers + CLASSES * threads * sizeof(worker));
    qest_engine *engine = qest_engine_new();
    if (!workers || !engine || (loop && uv_async_init(loop, &workers->results, claim_results) != 0)) {
        free(workers);
        qest_engine_free(engine);
        return NULL;
    }
    workers->results.data = workers;
    workers->engine = engine;
    workers->threads = threads;
    workers->has_loop = loop != NULL;
    workers->inline_only = !loop;
    workers->caught_up = caught_up;
    workers->context = context;
    for (size_t i = 0; i < qest_workers_count(workers); i++) {
        worker *self = &workers->all[i];
        self->workers = workers;
        pthread_mutex_init(&self->lock, NULL);
        pthread_cond_init(&self->wake, NULL);
        qest_list_init(&self->urgent);
        qest_list_init(&self->waiting);
        qest_list_init(&self->done);
    }
    return workers;
}

static void release(uv_handle_t *handle)
{
    qest_workers *workers = handle->data;
    qest_engine_free(workers->engine);
    free(workers);
}

void qest_workers_close(qest_workers *workers)
{
    workers->closing = true;
    for (size_t i = 0; i < qest_workers_count(workers); i++) {
        worker *self = &workers->all[i];
        pthread_mutex_lock(&self->lock);
        self->stopping = true;
        pthread_cond_signal(&self->wake);
        pthread_mutex_unlock(&self->lock);
    }
    for (size_t i = 0; i < qest_workers_count(workers); i++) {
        worker *self = &workers->all[i];
        if (self->started)
            pthread_join(self->thread, NULL);
        finish_all(self, &self->done, false);
        finish_all(self, &self->urgent, true);
        finish_all(self, &self->waiting, true);
        qest_engine_free(self->engine);
        pthread_mutex_destroy(&self->lock);
        pthread_cond_destroy(&self->wake);
    }
    if (workers->has_loop)
        uv_close((uv_handle_t *)&workers->results, release);
    else
        release((uv_handle_t *)&workers->results);
}

qest_engine *qest_workers_engine(const qest_workers *workers)
{
    return workers->engine;
}

size_t qest_workers_count(const qest_workers *workers)
{
    return CLASSES * workers->threads;
}

size_t qest_workers_choose(const qest_workers *workers, double cost, uint64_t hash)
{
    size_t class = (cost >= class_costs[0]) + (cost >= class_costs[1]);
    return class * workers->threads + hash % workers->threads;
}

void qest_workers_set_inline(qest_workers *workers, bool inline_only)
{
    workers->inline_only = inline_only;
}

size_t qest_workers_backlog(const qest_workers *workers)
{
    return workers->backlog;
}

static bool start(worker *self)
{
    if (!self->engine && !(self->engine = qest_engine_new()))
        return false;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int failure = pthread_create(&self->thread, &attributes, work, self);
    pthread_attr_destroy(&attributes);
    if (failure)
        qest_log_limited(LOG_WARNING, "cannot start a worker thread (%s); its work runs on the event loop",
                         strerror(failure));
    return self->started = !failure;
}

void qest_workers_post(qest_workers *workers, size_t number, qest_job *job)
{
    worker *self = &workers->all[number];
    job->cancelled = workers->closing;
    if (job->cancelled) {
        job->finish(job);
        return;
    }
    if (workers->inline_only ||
        (self->outstanding == 0 && job->cost < (workers->threads > 2 ? BRIEF : BRIEF_ON_FEW_CORES)) ||
        (!self->started && !start(self))) {
        self->outstanding++;
        job->run(job, workers->engine);
        job->finish(job);
        self->outstanding--;
        return;
    }
    self->outstanding++;
    workers->backlog++;
    qest_list_init(&job->link);
    pthread_mutex_lock(&self->lock);
    qest_list_append(job->urgent ? &self->urgent : &self->waiting, &job->link);
    pthread_mutex_unlock(&self->lock);
    pthread_cond_signal(&self->wake);
}
