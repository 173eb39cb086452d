#include "backend/sqlite/writeback.h"

#include <errno.h>
#include <fcntl.h>
#include <time.h>

enum { PAUSE_NS = 1000000, SECOND_NS = 1000000000 };

static bool is_stopped_within_pause(qest_writeback *writeback)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += PAUSE_NS;
    until.tv_sec += until.tv_nsec / SECOND_NS;
    until.tv_nsec %= SECOND_NS;
    return sem_clockwait(&writeback->stop, CLOCK_MONOTONIC, &until) == 0;
}

static void *push(void *argument)
{
    qest_writeback *writeback = argument;
    while (!is_stopped_within_pause(writeback))
        if (sync_file_range(writeback->file, 0, 0, SYNC_FILE_RANGE_WRITE) != 0)
            break;
    return NULL;
}

void qest_writeback_start(qest_writeback *writeback, int file)
{
    writeback->file = file;
    sem_init(&writeback->stop, 0, 0);
    writeback->started = file >= 0 && pthread_create(&writeback->thread, NULL, push, writeback) == 0;
}

void qest_writeback_stop(qest_writeback *writeback)
{
    int cause = errno;
    sem_post(&writeback->stop);
    if (writeback->started)
        pthread_join(writeback->thread, NULL);
    sem_destroy(&writeback->stop);
    errno = cause;
}
