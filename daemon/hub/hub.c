/* The hub's life, its limits on what is under way, and its status. */
#include "hub/internal.h"

#include "log.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { STOP_PATIENCE_MS = 5000 };

int64_t qest_hub_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

_Noreturn void qest_hub_out_of_memory(void)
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
static bool open_store(qest_hub *hub, const char *state_dir, qest_error *error)
{
    qest_config *wanted = NULL;
    if (!qest_disk_open(hub, state_dir, &wanted, error)) {
        qest_config_free(wanted);
        return false;
    }
    startup start = {.loop = hub->loop, .error = error};
    if (wanted) {
        qest_hub_reload(hub, wanted, on_started, &start);
        uv_run(hub->loop, UV_RUN_DEFAULT);
    }
    return !start.failed;
}

static void close_parts(qest_hub *hub)
{
    if (hub->store)
        hub->store->close(hub->store);
    if (hub->workers)
        qest_workers_close(hub->workers);
    hub->workers = NULL;
    if (hub->reload.config)
        qest_reload_end(hub, "the daemon is stopping");
    uv_close((uv_handle_t *)&hub->turn, NULL);
    uv_close((uv_handle_t *)&hub->deadline, NULL);
}

qest_hub *qest_hub_new(uv_loop_t *loop, qest_config *config, const char *state_dir, qest_error *error)
{
    qest_hub *hub = calloc(1, sizeof *hub);
    qest_error_set(error, NULL, "out of memory");
    if (!hub) {
        qest_config_free(config);
        return NULL;
    }
    hub->loop = loop;
    hub->config = config;
    hub->started = qest_hub_now();
    qest_list_init(&hub->waiters);
    qest_list_init(&hub->producers.by_use);
    qest_list_init(&hub->subscriptions.by_serial);
    uv_random(NULL, NULL, &hub->registry.by_name.seed, sizeof(uint64_t), 0, NULL);
    hub->producers.by_id.seed = hub->registry.by_name.seed;
    uv_timer_init(loop, &hub->turn);
    uv_timer_init(loop, &hub->deadline);
    hub->turn.data = hub->deadline.data = hub;

    hub->workers = qest_workers_new(loop, config->threads ? config->threads : uv_available_parallelism());
    hub->filling = hub->workers ? calloc(qest_workers_count(hub->workers), sizeof(qest_slice *)) : NULL;
    hub->dormant = qest_model_new(QEST_LEVEL, 1, 1, 0);
    if (hub->dormant)
        hub->dormant->lag = 0;
    if (hub->filling && hub->dormant && qest_model_prepare(hub->dormant, error) &&
        (config->cluster.servers.count ? qest_cluster_open(hub, error)
                                       : !state_dir || open_store(hub, state_dir, error)))
        return hub;
    close_parts(hub);
    uv_run(loop, UV_RUN_NOWAIT);
    qest_hub_free(hub);
    return NULL;
}

void qest_hub_free(qest_hub *hub)
{
    if (hub->store)
        hub->store->release(hub->store);
    qest_registry_free(hub);
    qest_producers_free(&hub->producers);
    free(hub->subscriptions.table);
    free(hub->filling);
    qest_model_free(hub->dormant);
    qest_config_free(hub->config);
    free(hub);
}

bool qest_hub_is_shared(const qest_hub *hub)
{
    return hub->store && hub->store->ask;
}

bool qest_hub_is_durable(const qest_hub *hub)
{
    return hub->store != NULL;
}

const qest_config *qest_hub_config(const qest_hub *hub)
{
    return hub->config;
}

qest_counters *qest_hub_counters(qest_hub *hub)
{
    return &hub->counters;
}

static void finish_stopping(uv_timer_t *timer)
{
    qest_hub *hub = timer->data;
    close_parts(hub);
    hub->stopped(hub->stopped_context);
}

/* If saving fails or takes too long, the log still has everything; the next start is only slower. */
static void on_saved(void *context, const char *failure)
{
    (void)failure;
    qest_hub *hub = context;
    hub->saved = true;
    qest_hub_settle(hub);
}

static void go_on_stopping(qest_hub *hub)
{
    if (!hub->store || hub->saved) {
        finish_stopping(&hub->turn);
    } else if (!hub->saving) {
        hub->saving = true;
        hub->store->sync(hub->store, NULL, on_saved, hub);
    }
}

static bool congested(const qest_hub *hub)
{
    return hub->queued_bytes > qest_hub_share(hub, QEST_SHARE_QUEUES) || hub->reload.config ||
           (hub->store && hub->store->behind(hub->store));
}

static void on_turn(uv_timer_t *timer)
{
    qest_hub *hub = timer->data;
    if (hub->reload.config)
        qest_reload_advance(hub);
    if (hub->stopping && hub->batches == 0 && !hub->reload.config) {
        go_on_stopping(hub);
        return;
    }
    for (qest_list *link; !congested(hub) && (link = qest_list_pop(&hub->waiters));) {
        qest_waiter *waiter = qest_owner_of(link, qest_waiter, link);
        waiter->resume(waiter);
    }
}

void qest_hub_settle(qest_hub *hub)
{
    if (hub->stopping || hub->reload.config || !qest_list_alone(&hub->waiters))
        uv_timer_start(&hub->turn, on_turn, 0, 0);
}

void qest_hub_stop(qest_hub *hub, void (*stopped)(void *context), void *context)
{
    hub->stopping = true;
    hub->stopped = stopped;
    hub->stopped_context = context;
    uv_timer_start(&hub->deadline, finish_stopping, STOP_PATIENCE_MS, 0);
    qest_hub_settle(hub);
}

bool qest_hub_congested(qest_hub *hub, qest_waiter *waiter)
{
    if (!congested(hub))
        return false;
    if (qest_list_alone(&waiter->link))
        qest_list_append(&hub->waiters, &waiter->link);
    return true;
}

bool qest_hub_charge(qest_hub *hub, size_t bytes)
{
    if (hub->buffer_bytes + bytes > qest_hub_share(hub, QEST_SHARE_BUFFERS))
        return false;
    hub->buffer_bytes += bytes;
    return true;
}

void qest_hub_refund(qest_hub *hub, size_t bytes)
{
    hub->buffer_bytes -= bytes;
}

void qest_hub_status(const qest_hub *hub, qest_status_item *item, void *context)
{
    const qest_counters *counters = &hub->counters;
    uint64_t refused = 0;
    for (size_t i = 0; i < QEST_REFUSAL_COUNT; i++)
        refused += counters->refused[i];
    item(context, "version", QEST_VERSION, 0);
    if (hub->store)
        hub->store->status(hub->store, item, context);
    else
        item(context, "store", "memory", 0);
    const struct {
        const char *key;
        uint64_t value;
    } numbers[] = {
        {"uptime", (uint64_t)(qest_hub_now() - hub->started) / 1000000000},
        {"models", hub->config->model_count},
        {"streams", hub->registry.streams},
        {"connections", counters->connections},
        {"subscriptions", hub->subscriptions.count},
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
        {"queued_batches", hub->batches},
        {"queued_bytes", hub->queued_bytes},
        {"stream_bytes", hub->registry.bytes},
        {"buffer_bytes", hub->buffer_bytes},
    };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        item(context, numbers[i].key, NULL, (double)numbers[i].value);
}
