/* Counts complaints by their reason, so that only the first few of each need be shown. */
#ifndef QEST_TALLY_H
#define QEST_TALLY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { QEST_TALLY_REASONS = 32 }; /* any more are counted with the last */

/* Starts zeroed. */
typedef struct {
    size_t count;
    struct {
        const char *what;
        char reason[32];
        uint64_t times;
    } entries[QEST_TALLY_REASONS];
} qest_tally;

/* Counts one, and tells whether to show it. `what` is a static plural, such as "refused readings". */
bool qest_tally_add(qest_tally *tally, const char *what, const char *reason);

/* Says on standard error how many of each were not shown. */
void qest_tally_report(const qest_tally *tally, const char *path);

#endif
