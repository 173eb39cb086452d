/* What the table of estimators knows beyond qest_method. It is not installed. */
#ifndef QEST_METHODS_H
#define QEST_METHODS_H

#include "engine/estimate/method.h"

/* How many of an estimator's options it had when first released, or SIZE_MAX if it is a program's own. */
size_t qest_method_original_options(const qest_method *method);

/* The estimator of QEST_AUTO. It takes no other kind of model, so it is not in the table, and the stream runs
 * it through stream/auto.h rather than through the functions of a qest_method. */
extern const qest_method qest_method_auto;

#endif
