#include "client/cmd/detail.h"

#include <stdlib.h>

const qest_flag qest_detail_flags[] = {
    {"quantiles", 0, QEST_FLAG_TEXT, offsetof(qest_detail_settings, quantile_list), "P,P,...",
     "add these quantiles of each state, such as 0.05,0.5,0.95", 0, 0},
    {"components", 0, QEST_FLAG_SWITCH, offsetof(qest_detail_settings, components), NULL,
     "add the components of each Gaussian mixture", 0, 0},
    {0},
};

bool qest_detail_parse(qest_detail_settings *settings, const qest_usage *usage)
{
    settings->quantile_count = 0;
    for (const char *next = settings->quantile_list; next;) {
        char *end = NULL;
        double probability = strtod(next, &end);
        if (!(probability > 0 && probability < 1) || (*end && *end != ',')) {
            qest_usage_error(usage,
                             "--quantiles takes probabilities strictly between 0 and 1, such as "
                             "0.05,0.5,0.95, not '%s'",
                             settings->quantile_list);
            return false;
        }
        if (settings->quantile_count == QEST_MAX_QUANTILES) {
            qest_usage_error(usage, "--quantiles takes at most %d probabilities", QEST_MAX_QUANTILES);
            return false;
        }
        settings->quantiles[settings->quantile_count++] = probability;
        next = *end ? end + 1 : NULL;
    }
    return true;
}
