/* Quantiles of one state under a mixture. */
#ifndef QEST_QUANTILE_H
#define QEST_QUANTILE_H

#include "engine/estimate/method.h"

/* Levels lie strictly between 0 and 1, in any order. `work` holds 2 mixture->count. */
void qest_mixture_quantiles(const qest_mixture *mixture, size_t states, size_t state, size_t count,
                            const double *levels, double *quantiles, double *work);

#endif
