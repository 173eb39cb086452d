/* The hub's life, its limits on what is under way, and its status. */
#include "hub/internal.h"

#include <stdlib.h>
#include <time.h>

enum { STOP_PATIENCE_MS = 5000 };

int64_t qest_hub_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

qest_hub *qest_hub_new(uv_loop_t *loop, qest_config *config, qest_error *error)
{
    qest_hub *hub = calloc(1, sizeof *hub);
    if (!hub) {
        qest_config_free(config);
        qest_error_set(error, NULL, "out of memory");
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

    hub->workers = qest_workers_new(loop, config->threads ? config->threads : uv_available_parallelism());
    hub->filling = hub->workers ? calloc(qest_workers_count(hub->workers), sizeof(qest_slice *)) : NULL;
    if (!hub->filling) {
        if (hub->workers)
            qest_workers_close(hub->workers);
        qest_hub_free(hub);
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    uv_timer_init(loop, &hub->turn);
    uv_timer_init(loop, &hub->deadline);
    hub->turn.data = hub->deadline.data = hub;
    return hub;
}

void qest_hub_free(qest_hub *hub)
{
    qest_registry_free(hub);
    qest_producers_free(&hub->producers);
    free(hub->subscriptions.table);
    free(hub->filling);
    qest_config_free(hub->config);
    free(hub);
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
    uv_close((uv_handle_t *)&hub->turn, NULL);
    uv_close((uv_handle_t *)&hub->deadline, NULL);
    qest_workers_close(hub->workers);
    hub->workers = NULL;
    hub->stopped(hub->stopped_context);
}

static bool congested(const qest_hub *hub)
{
    return hub->queued_bytes > qest_hub_share(hub, QEST_SHARE_QUEUES);
}

static void on_turn(uv_timer_t *timer)
{
    qest_hub *hub = timer->data;
    if (hub->stopping && hub->batches == 0) {
        finish_stopping(timer);
        return;
    }
    for (qest_list *link; !congested(hub) && (link = qest_list_pop(&hub->waiters));) {
        qest_waiter *waiter = qest_owner_of(link, qest_waiter, link);
        waiter->resume(waiter);
    }
}

void qest_hub_settle(qest_hub *hub)
{
    if (hub->stopping || !qest_list_alone(&hub->waiters))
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
        {"queued_batches", hub->batches},
        {"queued_bytes", hub->queued_bytes},
        {"stream_bytes", hub->registry.bytes},
        {"buffer_bytes", hub->buffer_bytes},
    };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        item(context, numbers[i].key, NULL, (double)numbers[i].value);
}
