/* Which model an offline command gives each stream: -c and -m, and the flags that adjust the choice. */
#ifndef QEST_MODELS_H
#define QEST_MODELS_H

#include "config/loader/config.h"
#include "config/loader/flags.h"

/* Starts zeroed, as the settings of either or both flag tables. */
typedef struct {
    const char *path, *name;     /* -c, -m */
    const char *lag, *estimator; /* as given */
    bool fit;                    /* --fit */
    const char *text;            /* a configuration to use in place of the file that `path` names */

    qest_config *config; /* this and the rest are set by qest_models_load */
    bool whole;          /* --lag all */
    size_t fixed_lag;
    bool *adjusted; /* for each of the configuration's models */
} qest_models;

extern const qest_flag qest_model_flags[];      /* -c, -m */
extern const qest_flag qest_estimation_flags[]; /* --lag, --estimator */

/* Call after qest_flags_parse. Returns an exit status, having reported any failure. Free it either way. */
int qest_models_load(qest_models *models, const qest_usage *usage);
void qest_models_free(qest_models *models);

/* The estimator that --estimator names, or the default, without loading anything. Returns an exit status. */
int qest_models_method(const qest_models *models, const qest_usage *usage, const qest_method **method);

/* The model named by -m, else that of the first rule to match `stream` (which may be NULL), else the only
 * one. It is adjusted and prepared, and lives as long as `models`. */
const qest_model *qest_models_choose(qest_models *models, const char *stream, qest_error *error);

/* Whether some stream could be given this one of the configuration's models. */
bool qest_models_may_choose(const qest_models *models, const qest_model *model);

#endif
