/* What the daemon tells systemd. Outside systemd, none of this does anything. */
#ifndef QEST_SERVICE_H
#define QEST_SERVICE_H

#include "core/core.h"

#include <pthread.h>
#include <semaphore.h>

/* Starts zeroed. The fields are private to service.c. */
typedef struct {
    pthread_t extender;
    sem_t recovered;
    bool extending, watched, serving;
    uv_timer_t watchdog;
    qest_core *core;
    char status[768];
} qest_service;

/* From qest_service_recovering to the call below it, systemd's start timeout is extended for as long as the
 * daemon uses processor time. */
void qest_service_recovering(qest_service *service);
void qest_service_recovered(qest_service *service);

/* Pings the watchdog from this loop, if there is one to ping. Otherwise it sets no timer. */
void qest_service_watch(qest_service *service, uv_loop_t *loop, qest_core *core);

/* After the start, and after each reload. `failure` is that of the reload, or NULL. */
void qest_service_ready(qest_service *service, const char *address, const char *failure);
void qest_service_reloading(qest_service *service);
void qest_service_stopping(qest_service *service);
void qest_service_close(qest_service *service);

#endif
