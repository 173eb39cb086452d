#include "client/table/source.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { MAX_SPOOL = 64 << 20 }; /* bytes */

bool qest_source_open(qest_source *source, const char *path, qest_error *error)
{
    bool named = strcmp(path, "-") != 0;
    *source = (qest_source){.path = named ? path : "stdin"};
    source->descriptor = named ? open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY) : STDIN_FILENO;
    source->owned = named && source->descriptor >= 0;
    struct stat status;
    if (source->descriptor < 0 || fstat(source->descriptor, &status) != 0)
        return qest_fail(error, "cannot open %s: %s", source->path, strerror(errno));
    off_t origin = lseek(source->descriptor, 0, SEEK_CUR);
    source->seekable = S_ISREG(status.st_mode) && origin >= 0 && status.st_size > origin;
    if (source->seekable) {
        source->origin = (uint64_t)origin;
        source->size = (uint64_t)(status.st_size - origin);
    }
    return true;
}

void qest_source_close(qest_source *source)
{
    if (source->owned)
        close(source->descriptor);
    free(source->spool);
}

int64_t qest_source_deadline(int milliseconds)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 + milliseconds;
}

static ssize_t read_pipe(qest_source *source, int64_t deadline, char *bytes, size_t size)
{
    while (!source->ended) {
        int64_t left = deadline > 0 ? deadline - qest_source_deadline(0) : 0;
        struct pollfd wanted = {.fd = source->descriptor, .events = POLLIN};
        int ready = poll(&wanted, 1, deadline == QEST_WAIT_FOREVER ? -1 : left > 0 ? (int)left : 0);
        if (ready == 0)
            return QEST_SOURCE_WAITING;
        ssize_t count = ready < 0 ? QEST_SOURCE_FAILED : read(source->descriptor, bytes, size);
        source->ended = count == 0;
        if (count > 0 && source->copy && !fwrite(bytes, (size_t)count, 1, source->copy))
            return QEST_SOURCE_FAILED;
        if (count >= 0 || (errno != EINTR && errno != EAGAIN))
            return count;
    }
    return 0;
}

static ssize_t read_spooled(qest_source *source, uint64_t position, bool ahead, int64_t deadline, char *bytes,
                            size_t size)
{
    if (!source->spool)
        source->spool_position = position;
    size_t at = (size_t)(position - source->spool_position);
    if (source->spool && at < source->spool_size) {
        size_t count = source->spool_size - at < size ? source->spool_size - at : size;
        memcpy(bytes, source->spool + at, count);
        return (ssize_t)count;
    }
    if (!ahead) {
        free(source->spool);
        source->spool = NULL;
        source->spool_size = source->spool_capacity = 0;
        return read_pipe(source, deadline, bytes, size);
    }
    if (source->spool_size + size > MAX_SPOOL)
        return QEST_SOURCE_WAITING;
    if (!source->spool || source->spool_size + size > source->spool_capacity) {
        size_t capacity = 2 * (source->spool_size + size);
        char *grown = realloc(source->spool, capacity);
        if (!grown)
            return QEST_SOURCE_FAILED;
        source->spool = grown;
        source->spool_capacity = capacity;
    }
    ssize_t count = read_pipe(source, deadline, bytes, size);
    if (count > 0) {
        memcpy(source->spool + source->spool_size, bytes, (size_t)count);
        source->spool_size += (size_t)count;
    }
    return count;
}

ssize_t qest_source_read(qest_source *source, uint64_t position, bool ahead, int64_t deadline, char *bytes,
                         size_t size, qest_error *error)
{
    ssize_t count = source->seekable
                        ? pread(source->descriptor, bytes, size, (off_t)(source->origin + position))
                        : read_spooled(source, position, ahead, deadline, bytes, size);
    if (count == QEST_SOURCE_FAILED)
        qest_error_set(error, NULL, "cannot read %s: %s", source->path, strerror(errno));
    return count;
}
