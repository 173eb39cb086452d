/* A daemon's own `streams` rules and models, fetched from it. */
#ifndef QEST_RULES_H
#define QEST_RULES_H

#include "client/lib/qest.h"
#include "config/loader/config.h"

/* A configuration that has only the rules that can match the pattern, and their models, with default
 * estimators. Free it with qest_config_free. NULL on failure. */
qest_config *qest_rules_fetch(qest_client *client, const char *pattern, qest_problem *problem);

#endif
