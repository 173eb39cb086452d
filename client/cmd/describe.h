/* Writes a fitted model as the YAML that the loader reads, with comments. */
#ifndef QEST_DESCRIBE_H
#define QEST_DESCRIBE_H

#include "engine/fit/fit.h"

#include <stdio.h>

/* One entry under `models:`. With `per_reading`, a level, trend or acceleration is written as the discrete
 * model that takes one second for each reading. */
void qest_describe_model(FILE *out, const qest_model *model, const qest_fit_report *report, bool per_reading);

/* Any UTF-8 text as a quoted scalar. */
void qest_describe_text(FILE *out, const char *text);

#endif
