/* Feeds a file of readings to the engine, in flat memory, and hands on the estimates. Rows that cannot be
 * used are reported on standard error as FILE:LINE: cause, and the rest go on. */
#ifndef QEST_FEED_H
#define QEST_FEED_H

#include "client/cmd/detail.h"
#include "client/cmd/models.h"
#include "client/table/reader.h"
#include "engine/stream/stream.h"

/* Starts zeroed. */
typedef struct {
    qest_reader_settings reader; /* for qest_reader_flags */
    qest_detail_settings detail; /* for qest_detail_flags */
    uint64_t channel;            /* from 1, or 0 if rows have every channel */
    const int64_t *predict_at;   /* a time to predict each stream for at the end, or NULL */
    qest_reader *opened;         /* borrowed, to be read in place of the path; or NULL */
    bool quiet;                  /* no progress bar */
} qest_feed_settings;

extern const qest_flag qest_feed_flags[]; /* --channel */

/* Where estimates go. A callback that fails ends the work. */
typedef struct {
    void *context;
    /* Called once, before any row, with the most states and channels that a row can have. */
    bool (*begin)(void *context, size_t states, size_t channels, qest_error *error);
    /* The stream may have taken later readings than the row's. */
    void (*row)(void *context, const char *name, const qest_stream *stream, const qest_row *row);
    /* Called now and then, and whenever input has to be waited for. May be NULL. */
    bool (*pause)(void *context, qest_error *error);
} qest_sink;

/* `path` may be "-", and `command` starts messages. Returns an exit status, having reported any failure. */
int qest_feed_file(const char *command, const char *path, const qest_feed_settings *settings,
                   qest_models *models, const qest_sink *sink);

#endif
