/* The `limits` section. */
#include "config/loader/config.h"
#include "config/loader/section.h"

#define KIB 0x1p10
#define GIB 0x1p30
#define TIB 0x1p40
#define DAY 86400.0

#define LIMIT(key, kind, usual, least, most)                                                                 \
    {                                                                                                        \
#key, QEST_SETTING_##kind, .offset = offsetof(qest_limits, key), .fallback = (usual),                \
                                   .min = (least), .max = (most)                                             \
    }

const qest_setting qest_limits_section[] = {
    LIMIT(frame, SIZE, "4MiB", KIB, GIB),
    LIMIT(batch, COUNT, "65536", 1, 1e8),
    LIMIT(streams, COUNT, "2000000", 1, 1e9),
    LIMIT(connections, COUNT, "16384", 1, 1e7),
    LIMIT(subscriptions, COUNT, "1024", 1, 1e6),
    LIMIT(memory, SIZE, "4GiB", 64 * KIB, 64 * TIB),
    LIMIT(subscriber_buffer, SIZE, "32MiB", KIB, TIB),
    LIMIT(idle, DURATION, "1h", 0, 365 * DAY),
    LIMIT(handshake, DURATION, "10s", 0.001, DAY),
    {0},
};
