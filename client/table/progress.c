#include "client/table/progress.h"

#include "client/table/source.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { BAR_WIDTH = 20, DEFAULT_COLUMNS = 80 };
static const double QUIET_SECONDS = 1, REDRAW_SECONDS = 0.1;

static int terminal_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : DEFAULT_COLUMNS;
}

qest_progress qest_progress_start(const char *unit)
{
    const char *terminal = getenv("TERM");
    bool enabled = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
    double now = (double)qest_source_deadline(0) / 1000;
    return (qest_progress){.unit = unit, .start = now, .due = now + QUIET_SECONDS, .enabled = enabled};
}

void qest_progress_update(qest_progress *progress, double share, uint64_t count)
{
    if (!progress->enabled)
        return;
    double now = (double)qest_source_deadline(0) / 1000, spent = now - progress->start;
    if (now < progress->due)
        return;
    progress->due = now + REDRAW_SECONDS;

    char line[160];
    if (share > 0) {
        share = fmin(share, 1);
        char bar[BAR_WIDTH + 1] = {0};
        for (int i = 0; i < BAR_WIDTH; i++)
            bar[i] = i < (int)(share * BAR_WIDTH) ? '#' : '-';
        snprintf(line, sizeof line, "[%s] %3.0f%%  %" PRIu64 " %s, %.0f s left", bar, floor(100 * share),
                 count, progress->unit, ceil(spent * (1 - share) / share));
    } else {
        snprintf(line, sizeof line, "%" PRIu64 " %s in %.0f s", count, progress->unit, spent);
    }
    /* A line that wraps could not be erased. */
    fprintf(stderr, "\r%.*s\033[K", terminal_columns() - 1, line);
    progress->shown = true;
}

void qest_progress_clear(qest_progress *progress)
{
    if (progress->shown)
        fputs("\r\033[K", stderr);
    progress->shown = false;
}
