/* From a file of readings to the text of a configuration. */
#ifndef QEST_LEARN_H
#define QEST_LEARN_H

#include "client/cmd/models.h"
#include "client/table/reader.h"
#include "engine/fit/fit.h"

typedef struct {
    const char *command; /* starts messages */
    const qest_reader_settings *reader;
    qest_fit_hints hints;
    qest_models *given; /* the user's own models, whose noises are to be fitted, or NULL */
    bool will_reread;   /* the caller reads the file too, and reports its bad rows itself */
} qest_learn_settings;

/* Returns text to free, or NULL, having reported the failure. With `will_reread`, input that can be read only
 * once is first copied to a temporary file, which becomes standard input, and *path becomes "-". */
char *qest_learn(const qest_learn_settings *settings, const char **path);

#endif
