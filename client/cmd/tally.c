#include "client/cmd/tally.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { SHOWN = 5 };

bool qest_tally_add(qest_tally *tally, const char *what, const char *reason)
{
    size_t at = 0, longest = sizeof tally->entries->reason - 1;
    while (at < tally->count && at + 1 < QEST_TALLY_REASONS &&
           strncmp(tally->entries[at].reason, reason, longest) != 0)
        at++;
    if (at == tally->count) {
        tally->entries[at].what = what;
        snprintf(tally->entries[at].reason, longest + 1, "%s", reason);
        tally->count++;
    }
    return ++tally->entries[at].times <= SHOWN;
}

void qest_tally_report(const qest_tally *tally, const char *path)
{
    for (size_t i = 0; i < tally->count; i++)
        if (tally->entries[i].times > SHOWN)
            fprintf(stderr, "%s: %" PRIu64 " %s (%s) in all; the first %d are shown\n", path,
                    tally->entries[i].times, tally->entries[i].what, tally->entries[i].reason, SHOWN);
}
