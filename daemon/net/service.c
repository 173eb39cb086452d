#include "net/service.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <time.h>

enum {
    PLEA_SECONDS = 5,
    EXTENSION_SECONDS = 60,
    PINGS_PER_PERIOD = 3, /* of the watchdog; one may then be late */
};

/* Processor time, in clock()'s units, that shows work between two extensions of the timeout. A hung start
 * still times out. */
#define LEAST_WORK (CLOCKS_PER_SEC / 200)

/* Asks systemd for more time to start. Recovery holds the main thread, so this has one of its own. */
static void *extend_timeout(void *context)
{
    qest_service *service = context;
    for (clock_t before = clock() - LEAST_WORK;;) {
        if (clock() - before >= LEAST_WORK)
            sd_notifyf(0, "EXTEND_TIMEOUT_USEC=%d000000\nSTATUS=Recovering the stored streams",
                       EXTENSION_SECONDS);
        before = clock();
        struct timespec until;
        clock_gettime(CLOCK_MONOTONIC, &until);
        until.tv_sec += PLEA_SECONDS;
        if (sem_clockwait(&service->recovered, CLOCK_MONOTONIC, &until) == 0 ||
            (errno != ETIMEDOUT && errno != EINTR))
            return NULL;
    }
}

void qest_service_recovering(qest_service *service)
{
    service->extending = getenv("NOTIFY_SOCKET") && sem_init(&service->recovered, 0, 0) == 0 &&
                         pthread_create(&service->extender, NULL, extend_timeout, service) == 0;
}

void qest_service_recovered(qest_service *service)
{
    if (!service->extending)
        return;
    sem_post(&service->recovered);
    pthread_join(service->extender, NULL);
    sem_destroy(&service->recovered);
    service->extending = false;
}

/* Counts are shown only here, where a timer keeps them fresh. */
static void ping(uv_timer_t *timer)
{
    const qest_service *service = timer->data;
    const qest_counters *counters = qest_core_counters(service->core);
    if (service->serving)
        sd_notifyf(0, "WATCHDOG=1\nSTATUS=%s; connections: %zu, readings: %ju", service->status,
                   counters->connections, (uintmax_t)counters->readings);
    else
        sd_notify(0, "WATCHDOG=1");
}

void qest_service_watch(qest_service *service, uv_loop_t *loop, qest_core *core)
{
    uint64_t microseconds = 0;
    service->watched = sd_watchdog_enabled(false, &microseconds) > 0;
    if (!service->watched)
        return;
    uint64_t period_ms = microseconds / 1000 / PINGS_PER_PERIOD;
    service->core = core;
    service->watchdog.data = service;
    uv_timer_init(loop, &service->watchdog);
    uv_timer_start(&service->watchdog, ping, 0, period_ms ? period_ms : 1);
}

void qest_service_ready(qest_service *service, const char *address, const char *failure)
{
    snprintf(service->status, sizeof service->status, "Listening on %s%s%s", address,
             failure ? "; reload failed: " : "", failure ? failure : "");
    /* A line's end would start another assignment, and systemd drops a status that is not UTF-8. */
    for (char *at = service->status; *at; at++)
        if ((unsigned char)*at < ' ' || (unsigned char)*at > '~')
            *at = '?';
    service->serving = true;
    sd_notifyf(0, "READY=1\nSTATUS=%s", service->status);
}

void qest_service_reloading(qest_service *service)
{
    service->serving = false;
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%ju\nSTATUS=Reloading", (uintmax_t)(uv_hrtime() / 1000));
}

void qest_service_stopping(qest_service *service)
{
    service->serving = false;
    sd_notify(0, "STOPPING=1\nSTATUS=Stopping");
}

void qest_service_close(qest_service *service)
{
    if (service->watched)
        uv_close((uv_handle_t *)&service->watchdog, NULL);
    service->watched = false;
}
