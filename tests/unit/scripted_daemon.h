/* A stand-in for qestd on a loopback port, whose answers and faults a test writes. It runs in a thread, and
 * serves one connection at a time with blocking calls. */
#ifndef QEST_TEST_SCRIPTED_DAEMON_H
#define QEST_TEST_SCRIPTED_DAEMON_H

#include "client/lib/qest.h"
#include "proto/frame.h"

#include <pthread.h>
#include <qest.pb-c.h>
#include <stdatomic.h>

typedef struct scripted_daemon scripted_daemon;

struct scripted_daemon {
    /* Gets every request, Hello once it has been welcomed. False closes the connection. */
    bool (*script)(scripted_daemon *daemon, const Qest__V1__Request *request);
    uint32_t max_frame, max_batch; /* 0 for ample */
    atomic_size_t connections, closed;

    char address[32];
    int listener, peer;
    pthread_t thread;
};

/* Returns options that lead to it. */
qest_client_options scripted_daemon_start(scripted_daemon *daemon);

/* Waits for the current connection to end. */
void scripted_daemon_stop(scripted_daemon *daemon);

/* The body is any message that a Response can hold. */
void scripted_daemon_reply(scripted_daemon *daemon, uint64_t id, const void *body);
void scripted_daemon_refuse(scripted_daemon *daemon, uint64_t id, Qest__V1__Error__Code code,
                            const char *text);

#endif
