/* The `retention` section. */
#include "config/loader/config.h"
#include "config/loader/section.h"

const qest_setting qest_retention_section[] = {
    {"age", QEST_SETTING_DURATION, .offset = offsetof(qest_retention, age), .fallback = "7d", .min = 0.1,
     .max = 36500 * 86400.0},
    {"size", QEST_SETTING_SIZE, .offset = offsetof(qest_retention, size), .fallback = "1GiB", .min = 1024,
     .max = 0x1p50},
    {0},
};
