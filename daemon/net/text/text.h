/* The port for Graphite plaintext and InfluxDB line protocol. Neither has answers, so trouble is counted and
 * logged. */
#ifndef QEST_TEXT_H
#define QEST_TEXT_H

#include "net/connection.h"

extern const qest_protocol qest_text_protocol;

#endif
