/* The `cluster` section. docs/cluster.md describes it. */
#ifndef QEST_CONFIG_CLUSTER_H
#define QEST_CONFIG_CLUSTER_H

#include <stdbool.h>
#include <stddef.h>

enum { QEST_MAX_PARTITIONS = 128, QEST_MAX_CLUSTER_NAME = 32, QEST_MAX_NODE_NAME = 64 };

typedef struct {
    struct {
        size_t count; /* 0 for a daemon that stands alone */
        char **items;
    } servers;
    char *name, *node;
    size_t partitions, replicas;
    double lease; /* seconds */

    /* Each may be NULL, and all but `user` are paths. */
    char *user, *password_file, *token_file, *credentials;
    char *ca, *certificate, *key;
    bool tls;
} qest_cluster_settings;

/* Text that differs when the settings do, as far as it fits. */
void qest_cluster_describe(const qest_cluster_settings *cluster, char *text, size_t size);

#endif
