/* --quantiles and --components: how much of each estimate's distribution to print. */
#ifndef QEST_DETAIL_H
#define QEST_DETAIL_H

#include "config/loader/flags.h"
#include "engine/stream/stream.h"

/* Starts zeroed. */
typedef struct {
    const char *quantile_list; /* as given: "0.05,0.5,0.95" */
    bool components;
    size_t quantile_count; /* this and the next are set by qest_detail_parse */
    double quantiles[QEST_MAX_QUANTILES];
} qest_detail_settings;

extern const qest_flag qest_detail_flags[];

/* Call after qest_flags_parse. False once it has reported wrong usage. */
bool qest_detail_parse(qest_detail_settings *settings, const qest_usage *usage);

#endif
