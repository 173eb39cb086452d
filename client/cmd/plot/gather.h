/* Brings the estimates of one stream to a plot, from a file or from a daemon's history. */
#ifndef QEST_GATHER_H
#define QEST_GATHER_H

#include "client/cmd/feed.h"
#include "client/lib/qest.h"
#include "engine/stream/name.h"

typedef struct {
    const qest_usage *usage;
    qest_range range;
    char stream[QEST_MAX_NAME + 1]; /* if empty, it becomes that of the first row */
    void *context;
    /* Gets the rows in the range. `estimator` is a position among those given. `model` may be NULL. */
    void (*take)(void *context, size_t estimator, const qest_model *model, const qest_row *row);
    double step; /* set before each `take`: what a stream of kind auto has learned, if it is above 0 */
} qest_gathering;

/* Both return an exit status, having reported any failure. Rows may have come all the same. */

/* Runs the file once for each estimator, or once with the model's own. `models` holds only flags. */
int qest_gather_file(qest_gathering *gathering, const char *path, qest_feed_settings feed, qest_models models,
                     const qest_words *estimators);
int qest_gather_history(qest_gathering *gathering, const qest_client_options *options);

#endif
