/* The daemon's log, on standard error. Under systemd each line carries its journal priority. Any thread may
 * log. Control characters are escaped, so a user's text cannot forge a line. */
#ifndef QEST_LOG_H
#define QEST_LOG_H

#include <stdint.h>
#include <syslog.h>

void qest_log(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));

typedef struct {
    int64_t since; /* seconds */
    uint64_t count;
} qest_log_quota;

void qest_log_within(qest_log_quota *quota, int priority, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* For what clients can cause at will: each use logs at most 10 lines a minute, and counts the rest. */
#define qest_log_limited(priority, ...)                                                                      \
    do {                                                                                                     \
        static qest_log_quota quota_;                                                                        \
        qest_log_within(&quota_, priority, __VA_ARGS__);                                                     \
    } while (0)

/* Logs and exits. A batch that is in the log must reach its streams, so without memory the only safe course
 * is to start again from the log. */
_Noreturn void qest_exit_out_of_memory(void);

#endif
