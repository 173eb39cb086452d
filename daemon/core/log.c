#include "core/log.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { LONGEST = 1024, QUOTA_LINES = 10, QUOTA_SECONDS = 60 };

/* The variable is inherited, so it counts only if it names our own standard error. */
static bool to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat file;
    if (!stream || fstat(STDERR_FILENO, &file) != 0)
        return false;
    char ours[48];
    snprintf(ours, sizeof ours, "%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
    return strcmp(stream, ours) == 0;
}

__attribute__((format(printf, 2, 0))) static void write_line(int priority, const char *format,
                                                             va_list arguments, const char *suffix)
{
    char text[LONGEST], line[5 * LONGEST];
    vsnprintf(text, sizeof text, format, arguments);
    const char *label = priority <= LOG_ERR ? "error: " : priority == LOG_WARNING ? "warning: " : "";
    int length = to_journal() ? sprintf(line, "<%d>", priority) : sprintf(line, "qestd: %s", label);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        length += sprintf(line + length, *at < 0x20 || *at == 0x7f ? "\\x%02x" : "%c", *at);
    fprintf(stderr, "%s%s\n", line, suffix);
}

void qest_log(int priority, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(priority, format, arguments, "");
    va_end(arguments);
}

void qest_log_within(qest_log_quota *quota, int priority, const char *format, ...)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    char suffix[80] = "";

    pthread_mutex_lock(&lock);
    if (quota->count == 0 || now.tv_sec - quota->since >= QUOTA_SECONDS) {
        if (quota->count > QUOTA_LINES)
            snprintf(suffix, sizeof suffix, " (%" PRIu64 " like this were not logged)",
                     quota->count - QUOTA_LINES);
        *quota = (qest_log_quota){.since = now.tv_sec};
    }
    uint64_t count = ++quota->count;
    pthread_mutex_unlock(&lock);

    if (count > QUOTA_LINES)
        return;
    va_list arguments;
    va_start(arguments, format);
    write_line(priority, format, arguments,
               count == QUOTA_LINES ? " (more like this are counted, not logged)" : suffix);
    va_end(arguments);
}

_Noreturn void qest_exit_out_of_memory(void)
{
    qest_log(LOG_CRIT, "out of memory; exiting");
    _exit(EXIT_FAILURE);
}
