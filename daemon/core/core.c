/* The core's life, its limits on what is under way and on what ports hold, and its status. */
#include "core/internal.h"

#include <stdlib.h>
#include <time.h>

enum { STOP_PATIENCE_MS = 5000 };

int64_t qest_wall_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static void close_parts(qest_core *core)
{
    if (core->backend)
        core->backend->close(core->backend);
    if (core->table.workers)
        qest_workers_close(core->table.workers);
    core->table.workers = NULL;
    if (core->reload.config)
        qest_reload_end(core, "the daemon is stopping");
    uv_close((uv_handle_t *)&core->turn, NULL);
    uv_close((uv_handle_t *)&core->deadline, NULL);
}

static void on_jobs_done(void *context)
{
    qest_core_settle(context);
}

qest_core *qest_core_new(uv_loop_t *loop, qest_config *config, qest_backend_open *open, const char *state_dir,
                         qest_error *error)
{
    qest_core *core = calloc(1, sizeof *core);
    qest_error_set(error, NULL, "out of memory");
    if (!core) {
        qest_config_free(config);
        return NULL;
    }
    core->loop = loop;
    core->started = qest_wall_clock();
    qest_list_init(&core->waiters);
    qest_producers_init(&core->producers);
    uv_timer_init(loop, &core->turn);
    uv_timer_init(loop, &core->deadline);
    core->turn.data = core->deadline.data = core;

    size_t threads = config->threads ? config->threads : uv_available_parallelism();
    if (qest_table_init(&core->table, config, qest_workers_new(loop, threads, on_jobs_done, core)) &&
        (!open || open(core, state_dir, error)))
        return core;
    close_parts(core);
    uv_run(loop, UV_RUN_NOWAIT);
    qest_core_free(core);
    return NULL;
}

void qest_core_attach(qest_core *core, qest_backend *backend)
{
    core->backend = backend;
    core->table.names_only = backend->forward != NULL;
    backend->core = core;
    backend->loop = core->loop;
    backend->table = &core->table;
    backend->producers = &core->producers;
}

void qest_core_free(qest_core *core)
{
    if (core->backend)
        core->backend->free(core->backend);
    qest_table_free(&core->table);
    qest_producers_free(&core->producers);
    free(core);
}

bool qest_core_is_shared(const qest_core *core)
{
    return core->table.names_only;
}

bool qest_core_is_durable(const qest_core *core)
{
    return core->backend != NULL;
}

const qest_config *qest_core_config(const qest_core *core)
{
    return core->table.config;
}

qest_counters *qest_core_counters(qest_core *core)
{
    return &core->counters;
}

static void finish_stopping(uv_timer_t *timer)
{
    qest_core *core = timer->data;
    close_parts(core);
    core->stopped(core->stopped_context);
}

/* If saving fails or takes too long, the log still has everything; the next start is only slower. */
static void on_saved(void *context, const char *failure)
{
    (void)failure;
    qest_core *core = context;
    core->saved = true;
    qest_core_settle(core);
}

static void go_on_stopping(qest_core *core)
{
    if (!core->backend || core->saved) {
        finish_stopping(&core->turn);
    } else if (!core->saving) {
        core->saving = true;
        core->backend->sync(core->backend, NULL, on_saved, core);
    }
}

static bool congested(const qest_core *core)
{
    return core->queued_bytes > qest_memory_share(core->table.config, QEST_SHARE_QUEUES) ||
           core->reload.config || (core->backend && core->backend->behind(core->backend));
}

static void on_turn(uv_timer_t *timer)
{
    qest_core *core = timer->data;
    if (core->reload.config)
        qest_reload_advance(core);
    if (core->stopping && core->batches == 0 && !core->reload.config) {
        go_on_stopping(core);
        return;
    }
    for (qest_list *link; !congested(core) && (link = qest_list_pop(&core->waiters));) {
        qest_waiter *waiter = qest_owner_of(link, qest_waiter, link);
        waiter->resume(waiter);
    }
}

void qest_core_settle(qest_core *core)
{
    if (core->stopping || core->reload.config || !qest_list_alone(&core->waiters))
        uv_timer_start(&core->turn, on_turn, 0, 0);
}

void qest_core_stop(qest_core *core, void (*stopped)(void *context), void *context)
{
    core->stopping = true;
    core->stopped = stopped;
    core->stopped_context = context;
    uv_timer_start(&core->deadline, finish_stopping, STOP_PATIENCE_MS, 0);
    qest_core_settle(core);
}

bool qest_core_congested(qest_core *core, qest_waiter *waiter)
{
    if (!congested(core))
        return false;
    if (qest_list_alone(&waiter->link))
        qest_list_append(&core->waiters, &waiter->link);
    return true;
}

bool qest_core_charge(qest_core *core, size_t bytes)
{
    if (core->buffer_bytes + bytes > qest_memory_share(core->table.config, QEST_SHARE_BUFFERS))
        return false;
    core->buffer_bytes += bytes;
    return true;
}

void qest_core_refund(qest_core *core, size_t bytes)
{
    core->buffer_bytes -= bytes;
}

qest_entry *qest_entry_acquire(qest_core *core, const char *name, size_t size)
{
    return qest_table_acquire(&core->table, name, size);
}

void qest_entry_release(qest_core *core, qest_entry *entry)
{
    qest_table_release(&core->table, entry);
}

const qest_entry *qest_core_entry_of(const qest_core *core, const qest_row *row)
{
    return core->table.by_tag[row->tag];
}

qest_subscription *qest_core_subscribe(qest_core *core, const qest_selection *selection, qest_error *error)
{
    qest_error_set(error, NULL, "the daemon has no memory left for subscriptions (limits.memory)");
    qest_subscription *subscription = qest_subscribers_add(&core->table.subscribers, selection, error);
    if (!subscription || qest_core_charge(core, qest_subscription_bytes(subscription)))
        return subscription;
    qest_subscribers_remove(&core->table.subscribers, subscription);
    return NULL;
}

void qest_core_unsubscribe(qest_core *core, qest_subscription *subscription)
{
    qest_core_refund(core, qest_subscription_bytes(subscription));
    qest_subscribers_remove(&core->table.subscribers, subscription);
}

void qest_core_status(const qest_core *core, qest_status_item *item, void *context)
{
    const qest_counters *counters = &core->counters;
    uint64_t refused = 0;
    for (size_t i = 0; i < QEST_REFUSAL_COUNT; i++)
        refused += counters->refused[i];
    item(context, "version", QEST_VERSION, 0);
    size_t streams = core->table.streams;
    if (core->backend)
        streams = core->backend->status(core->backend, item, context);
    else
        item(context, "store", "memory", 0);
    const struct {
        const char *key;
        uint64_t value;
    } numbers[] = {
        {"uptime", (uint64_t)(qest_wall_clock() - core->started) / 1000000000},
        {"models", core->table.config->model_count},
        {"streams", streams},
        {"connections", counters->connections},
        {"subscriptions", core->table.subscribers.count},
        {"readings", counters->readings},
        {"refused", refused},
        {"estimates", core->table.subscribers.rows},
        {"duplicate_batches", counters->duplicate_batches},
        {"slow_subscribers", counters->slow_subscribers},
        {"refused_connections", counters->refused_connections},
        {"bad_lines", counters->bad_lines},
        {"mqtt_bad_payloads", counters->mqtt_bad_payloads},
        {"mqtt_dropped", counters->mqtt_dropped},
        {"lost_readings", counters->lost_readings},
        {"queued_batches", core->batches},
        {"queued_bytes", core->queued_bytes},
        {"stream_bytes", core->table.bytes},
        {"buffer_bytes", core->buffer_bytes},
    };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        item(context, numbers[i].key, NULL, (double)numbers[i].value);
}
