/* The core's life, its limits on what is under way, and its status. */
#include "core/internal.h"

#include "core/log.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { STOP_PATIENCE_MS = 5000 };

int64_t qest_wall_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

_Noreturn void qest_exit_out_of_memory(void)
{
    qest_log(LOG_CRIT, "out of memory; exiting");
    _exit(EXIT_FAILURE);
}

typedef struct {
    uv_loop_t *loop;
    bool failed;
    qest_error *error;
} startup;

static void on_started(void *context, const char *failure)
{
    startup *start = context;
    uv_stop(start->loop);
    start->failed = failure != NULL;
    if (failure)
        qest_error_set(start->error, NULL, "cannot move the stored streams to the new models: %s", failure);
}

/* The log is replayed under the models that it was written under. Any change since is then a reload. */
static bool open_store(qest_core *core, const char *state_dir, qest_error *error)
{
    qest_config *wanted = NULL;
    if (!qest_disk_open(core, state_dir, &wanted, error)) {
        qest_config_free(wanted);
        return false;
    }
    startup start = {.loop = core->loop, .error = error};
    if (wanted) {
        qest_core_reload(core, wanted, on_started, &start);
        uv_run(core->loop, UV_RUN_DEFAULT);
    }
    return !start.failed;
}

static void close_parts(qest_core *core)
{
    if (core->store)
        core->store->close(core->store);
    if (core->workers)
        qest_workers_close(core->workers);
    core->workers = NULL;
    if (core->reload.config)
        qest_reload_end(core, "the daemon is stopping");
    uv_close((uv_handle_t *)&core->turn, NULL);
    uv_close((uv_handle_t *)&core->deadline, NULL);
}

qest_core *qest_core_new(uv_loop_t *loop, qest_config *config, const char *state_dir, qest_error *error)
{
    qest_core *core = calloc(1, sizeof *core);
    qest_error_set(error, NULL, "out of memory");
    if (!core) {
        qest_config_free(config);
        return NULL;
    }
    core->loop = loop;
    core->config = config;
    core->started = qest_wall_clock();
    qest_list_init(&core->waiters);
    qest_list_init(&core->producers.by_use);
    qest_list_init(&core->subscriptions.by_serial);
    uv_random(NULL, NULL, &core->registry.by_name.seed, sizeof(uint64_t), 0, NULL);
    core->producers.by_id.seed = core->registry.by_name.seed;
    uv_timer_init(loop, &core->turn);
    uv_timer_init(loop, &core->deadline);
    core->turn.data = core->deadline.data = core;

    core->workers = qest_workers_new(loop, config->threads ? config->threads : uv_available_parallelism());
    core->filling = core->workers ? calloc(qest_workers_count(core->workers), sizeof(qest_slice *)) : NULL;
    core->dormant = qest_model_new(QEST_LEVEL, 1, 1, 0);
    if (core->dormant)
        core->dormant->lag = 0;
    if (core->filling && core->dormant && qest_model_prepare(core->dormant, error) &&
        (config->cluster.servers.count ? qest_cluster_open(core, error)
                                       : !state_dir || open_store(core, state_dir, error)))
        return core;
    close_parts(core);
    uv_run(loop, UV_RUN_NOWAIT);
    qest_core_free(core);
    return NULL;
}

void qest_core_free(qest_core *core)
{
    if (core->store)
        core->store->release(core->store);
    qest_registry_free(core);
    qest_producers_free(&core->producers);
    free(core->subscriptions.table);
    free(core->filling);
    qest_model_free(core->dormant);
    qest_config_free(core->config);
    free(core);
}

bool qest_core_is_shared(const qest_core *core)
{
    return core->store && core->store->ask;
}

bool qest_core_is_durable(const qest_core *core)
{
    return core->store != NULL;
}

const qest_config *qest_core_config(const qest_core *core)
{
    return core->config;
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
    if (!core->store || core->saved) {
        finish_stopping(&core->turn);
    } else if (!core->saving) {
        core->saving = true;
        core->store->sync(core->store, NULL, on_saved, core);
    }
}

static bool congested(const qest_core *core)
{
    return core->queued_bytes > qest_core_share(core, QEST_SHARE_QUEUES) || core->reload.config ||
           (core->store && core->store->behind(core->store));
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
    if (core->buffer_bytes + bytes > qest_core_share(core, QEST_SHARE_BUFFERS))
        return false;
    core->buffer_bytes += bytes;
    return true;
}

void qest_core_refund(qest_core *core, size_t bytes)
{
    core->buffer_bytes -= bytes;
}

void qest_core_status(const qest_core *core, qest_status_item *item, void *context)
{
    const qest_counters *counters = &core->counters;
    uint64_t refused = 0;
    for (size_t i = 0; i < QEST_REFUSAL_COUNT; i++)
        refused += counters->refused[i];
    item(context, "version", QEST_VERSION, 0);
    if (core->store)
        core->store->status(core->store, item, context);
    else
        item(context, "store", "memory", 0);
    const struct {
        const char *key;
        uint64_t value;
    } numbers[] = {
        {"uptime", (uint64_t)(qest_wall_clock() - core->started) / 1000000000},
        {"models", core->config->model_count},
        {"streams", core->registry.streams},
        {"connections", counters->connections},
        {"subscriptions", core->subscriptions.count},
        {"readings", counters->readings},
        {"refused", refused},
        {"estimates", counters->rows},
        {"duplicate_batches", counters->duplicate_batches},
        {"slow_subscribers", counters->slow_subscribers},
        {"refused_connections", counters->refused_connections},
        {"bad_lines", counters->bad_lines},
        {"mqtt_bad_payloads", counters->mqtt_bad_payloads},
        {"mqtt_dropped", counters->mqtt_dropped},
        {"lost_readings", counters->lost_readings},
        {"queued_batches", core->batches},
        {"queued_bytes", core->queued_bytes},
        {"stream_bytes", core->registry.bytes},
        {"buffer_bytes", core->buffer_bytes},
    };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        item(context, numbers[i].key, NULL, (double)numbers[i].value);
}
