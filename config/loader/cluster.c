/* The `cluster` section. */
#include "config/loader/cluster.h"

#include "config/loader/section.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool read_servers(qest_tree *tree, const qest_node *node, void *field)
{
    qest_cluster_settings *cluster = field;
    if (qest_value_length(node) == 0)
        return qest_tree_fail(tree, node,
                              "servers is empty; give at least one, such as nats://127.0.0.1:4222");
    if (!(cluster->servers.items = calloc(qest_value_length(node), sizeof(char *))))
        return qest_tree_fail(tree, node, "out of memory");
    for (size_t i = 0; i < qest_value_length(node); i++) {
        const qest_node *item = qest_value_item(node, i);
        if (!qest_value_text(tree, item, "a NATS server"))
            return false;
        if (strchr(item->text, '@'))
            return qest_tree_fail(
                tree, item,
                "a secret is never written in the configuration; use user and password_file, or token_file");
        if (!(cluster->servers.items[cluster->servers.count++] = strdup(item->text)))
            return qest_tree_fail(tree, item, "out of memory");
    }
    return true;
}

static void release_servers(void *field)
{
    qest_cluster_settings *cluster = field;
    for (size_t i = 0; i < cluster->servers.count; i++)
        free(cluster->servers.items[i]);
    free(cluster->servers.items);
}

#define FIELD(key) .offset = offsetof(qest_cluster_settings, key)
#define PATH(key) FIELD(key), .read = qest_read_path, .release = qest_release_path

static const qest_setting keys[] = {
    {"servers", .required = true, .read = read_servers, .release = release_servers},
    {"name", QEST_SETTING_TEXT, FIELD(name), .fallback = "default"},
    {"node", QEST_SETTING_TEXT, FIELD(node)},
    {"partitions", QEST_SETTING_COUNT, FIELD(partitions), .fallback = "8", .min = 1,
     .max = QEST_MAX_PARTITIONS},
    {"replicas", QEST_SETTING_COUNT, FIELD(replicas), .fallback = "3", .min = 1, .max = 5},
    {"lease", QEST_SETTING_DURATION, FIELD(lease), .fallback = "4s", .min = 1, .max = 600},
    {"user", QEST_SETTING_TEXT, FIELD(user)},
    {"password_file", PATH(password_file)},
    {"token_file", PATH(token_file)},
    {"credentials", PATH(credentials)},
    {"tls", QEST_SETTING_FLAG, FIELD(tls)},
    {"ca", PATH(ca)},
    {"certificate", PATH(certificate)},
    {"key", PATH(key)},
    {0},
};

bool qest_read_cluster(qest_tree *tree, const qest_node *node, void *field)
{
    const qest_cluster_settings *cluster = field;
    if (!qest_section_read(tree, node, "cluster", keys, field))
        return false;
    size_t length = strspn(cluster->name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-");
    if (cluster->name[length] || length > QEST_MAX_CLUSTER_NAME)
        return qest_tree_fail(tree, qest_node_get(node, "name"),
                              "a cluster's name is up to %d letters, digits and hyphens",
                              QEST_MAX_CLUSTER_NAME);
    if (cluster->node && strlen(cluster->node) > QEST_MAX_NODE_NAME)
        return qest_tree_fail(tree, qest_node_get(node, "node"), "a node's name is at most %d bytes",
                              QEST_MAX_NODE_NAME);
    return !cluster->user == !cluster->password_file ||
           qest_tree_fail(tree, node, "user and password_file go together");
}

void qest_release_cluster(void *field)
{
    qest_section_release(keys, field);
}

void qest_cluster_describe(const qest_cluster_settings *cluster, char *text, size_t size)
{
    const char *words[] = {cluster->name,       cluster->node,        cluster->user, cluster->password_file,
                           cluster->token_file, cluster->credentials, cluster->ca,   cluster->certificate,
                           cluster->key};
    size_t used = (size_t)snprintf(text, size, "%zu %zu %g %d", cluster->partitions, cluster->replicas,
                                   cluster->lease, cluster->tls);
    for (size_t i = 0; i < sizeof words / sizeof *words && used < size; i++)
        used += (size_t)snprintf(text + used, size - used, " %s", words[i] ? words[i] : "");
    for (size_t i = 0; i < cluster->servers.count && used < size; i++)
        used += (size_t)snprintf(text + used, size - used, " %s", cluster->servers.items[i]);
}
