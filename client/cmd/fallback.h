/* The models of `qest run` and `qest plot` when the user names none: kind auto, or one fitted to the file. */
#ifndef QEST_FALLBACK_H
#define QEST_FALLBACK_H

#include "client/cmd/feed.h"

extern const qest_flag qest_fallback_flags[]; /* --fit, for a qest_models */

/* What must outlive the models and the feed. Starts zeroed. */
typedef struct {
    char *fitted;        /* the text of a configuration */
    qest_reader *reader; /* which was opened to count the file's values */
} qest_fallback;

/* Call before qest_models_load. Unless there is -c or -m, gives `models` the text of a configuration. It may
 * change *path, or hand `feed` an open reader. Returns an exit status, having reported any failure. */
int qest_fallback_choose(qest_fallback *fallback, const qest_usage *usage, qest_models *models,
                         qest_feed_settings *feed, const char **path);
void qest_fallback_free(qest_fallback *fallback);

#endif
