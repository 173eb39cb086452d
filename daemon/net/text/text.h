/* The door for Graphite plaintext and InfluxDB line protocol. Neither has answers, so trouble is counted and
 * logged. */
#ifndef QEST_TEXT_H
#define QEST_TEXT_H

#include "net/link.h"

extern const qest_door qest_text_door;

#endif
