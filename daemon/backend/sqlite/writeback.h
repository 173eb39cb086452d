/* Keeps the disk busy with a file while another thread is still writing it, so that the sync at the end has
 * little left to wait for. It is only a hint: it promises nothing, and leaves any error for that sync. */
#ifndef QEST_WRITEBACK_H
#define QEST_WRITEBACK_H

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>

typedef struct {
    int file;
    bool started;
    pthread_t thread;
    sem_t stop;
} qest_writeback;

/* The descriptor stays the caller's, and may be -1. Stopping leaves errno as it was. */
void qest_writeback_start(qest_writeback *writeback, int file);
void qest_writeback_stop(qest_writeback *writeback);

#endif
