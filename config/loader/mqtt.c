#include "config/loader/mqtt.h"

#include "config/loader/section.h"
#include "engine/estimate/model.h"
#include "engine/stream/row.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_TOPIC = 1024 }; /* bytes */

const char *qest_topic_below(const char *topic, const char *prefix)
{
    size_t size = strlen(prefix);
    return strncmp(topic, prefix, size) == 0 && topic[size] == '/' ? topic + size + 1 : NULL;
}

static bool read_fields(qest_tree *tree, const qest_node *node, void *field)
{
    qest_patterns *fields = field;
    if (qest_value_length(node) == 0)
        return qest_tree_fail(tree, node, "fields is empty; for a bare number, remove the key");
    fields->items = calloc(qest_value_length(node), sizeof *fields->items);
    for (size_t i = 0; i < qest_value_length(node); i++) {
        const qest_node *item = qest_value_item(node, i);
        if (!qest_value_text(tree, item, "a field"))
            return false;
        if (!fields->items || !(fields->items[fields->count++] = strdup(item->text)))
            return qest_tree_fail(tree, item, "out of memory");
    }
    return true;
}

static bool read_time_unit(qest_tree *tree, const qest_node *node, void *field)
{
    static const char *const names[] = {"s", "ms", "us", "ns", NULL};
    static const int64_t nanoseconds[] = {1000000000, 1000000, 1000, 1};
    size_t position = 0;
    if (!qest_value_choice(tree, node, "time_unit", names, &position))
        return false;
    *(int64_t *)field = nanoseconds[position];
    return true;
}

#define ROUTE(key) .offset = offsetof(qest_mqtt_route, key)
static const qest_setting route_keys[] = {
    {"topic", QEST_SETTING_TEXT, ROUTE(topic), .required = true},
    {"stream", QEST_SETTING_TEXT, ROUTE(stream)},
    {"field", QEST_SETTING_TEXT, ROUTE(field)},
    {"fields", ROUTE(fields), .read = read_fields, .release = qest_release_patterns},
    {"time", QEST_SETTING_TEXT, ROUTE(time)},
    {"time_unit", ROUTE(time_unit), .read = read_time_unit, .fallback = "s"},
    {"channel", QEST_SETTING_COUNT, ROUTE(channel), .min = 1, .max = QEST_MAX_CHANNELS},
    {0},
};

static bool check_filter(qest_tree *tree, const qest_node *node, size_t *wildcards)
{
    const char *text = node->text;
    if (strlen(text) > LONGEST_TOPIC)
        return qest_tree_fail(tree, node, "a topic may have at most %d bytes", LONGEST_TOPIC);
    if (qest_topic_below(text, "$share"))
        return qest_tree_fail(tree, node,
                              "a shared subscription would split a stream's readings; remove $share");
    for (const char *at = strpbrk(text, "+#"); at; at = strpbrk(at + 1, "+#"), ++*wildcards)
        if ((at > text && at[-1] != '/') || (at[1] && (*at == '#' || at[1] != '/')))
            return qest_tree_fail(tree, node,
                                  "in the topic %s, + must be a whole level, and # the whole last one",
                                  qest_quote(text));
    return true;
}

static bool check_template(qest_tree *tree, const qest_node *node, const qest_mqtt_route *route,
                           size_t wildcards)
{
    for (const char *at = strpbrk(node->text, "{}"); at; at = strpbrk(at + 1, "{}")) {
        const char *word = at + 1;
        size_t size = strcspn(word, "{}");
        if (*at == '}' || size == 0 || word[size] != '}')
            return qest_tree_fail(tree, node,
                                  "braces in stream must be pairs around a word, as in {1} or {id}");
        bool is_level = strspn(word, "0123456789") == size;
        size_t level = strtoul(word, NULL, 10);
        if (is_level && (level < 1 || level > wildcards))
            return qest_tree_fail(tree, node, "stream uses {%zu}, but the topic has %zu wildcard%s", level,
                                  wildcards, wildcards == 1 ? "" : "s");
        if (!is_level && strncmp(at, "{topic}", 7) != 0 && !route->field && !route->fields.count)
            return qest_tree_fail(tree, node,
                                  "stream uses a JSON field, so the entry needs 'field' or 'fields'");
        at = word + size;
    }
    return route->fields.count < 2 || strstr(node->text, "{field}") ||
           qest_tree_fail(tree, node, "with several fields, stream needs {field} to tell them apart");
}

static bool read_route(qest_tree *tree, const qest_node *node, qest_mqtt_route *route)
{
    size_t wildcards = 0;
    if (!qest_section_read(tree, node, "an entry of subscribe", route_keys, route) ||
        !check_filter(tree, qest_node_get(node, "topic"), &wildcards))
        return false;
    if (route->field && route->fields.count)
        return qest_tree_fail(tree, node, "give either 'field' or 'fields', and not both");
    if (route->time && !route->field && !route->fields.count)
        return qest_tree_fail(tree, node, "time is a JSON field, so the entry needs 'field' or 'fields'");
    if (route->stream)
        return check_template(tree, qest_node_get(node, "stream"), route, wildcards);
    route->stream = strdup(route->fields.count ? "{topic}.{field}" : "{topic}");
    return route->stream || qest_tree_fail(tree, node, "out of memory");
}

static bool read_routes(qest_tree *tree, const qest_node *node, void *field)
{
    qest_mqtt_routes *routes = field;
    if (node->type != QEST_NODE_LIST)
        return qest_value_fail(tree, node, "subscribe",
                               "a list of entries such as - {topic: home/+/temperature}");
    routes->items = calloc(node->count + 1, sizeof *routes->items);
    if (!routes->items)
        return qest_tree_fail(tree, node, "out of memory");
    for (size_t i = 0; i < node->count; i++)
        if (!read_route(tree, node->items[i], &routes->items[routes->count++]))
            return false;
    return true;
}

static void release_routes(void *field)
{
    qest_mqtt_routes *routes = field;
    for (size_t i = 0; i < routes->count; i++)
        qest_section_release(route_keys, &routes->items[i]);
    free(routes->items);
}

static bool read_kinds(qest_tree *tree, const qest_node *node, void *field)
{
    static const char *const names[] = {[QEST_FILTERED] = "filtered", [QEST_SMOOTHED] = "smoothed", NULL};
    for (size_t i = 0, kind = 0; i < qest_value_length(node); i++) {
        if (!qest_value_choice(tree, qest_value_item(node, i), "kinds", names, &kind))
            return false;
        *(unsigned *)field |= 1U << kind;
    }
    return *(unsigned *)field ||
           qest_tree_fail(tree, node, "kinds is empty; give filtered, smoothed or both");
}

/* An empty list would read as "none" to a user, while an absent `send` means any. */
static bool read_streams(qest_tree *tree, const qest_node *node, void *field)
{
    return qest_value_length(node) ? qest_read_patterns(tree, node, field)
                                   : qest_tree_fail(tree, node, "the list needs at least one pattern");
}

#define TLS_PATH(key)                                                                                        \
    .offset = offsetof(struct qest_mqtt_tls, key), .read = qest_read_path, .release = qest_release_path
static const qest_setting tls_keys[] = {
    {"ca", TLS_PATH(ca)}, {"certificate", TLS_PATH(certificate)}, {"key", TLS_PATH(key)}, {0}};

static bool read_tls(qest_tree *tree, const qest_node *node, void *field)
{
    struct qest_mqtt_tls *tls = field;
    if (node->type == QEST_NODE_SCALAR)
        return qest_value_flag(tree, node, "tls", &tls->enabled);
    tls->enabled = true;
    return qest_section_read(tree, node, "mqtt.tls", tls_keys, tls) &&
           (!tls->certificate == !tls->key ||
            qest_tree_fail(tree, node, "a client certificate needs both 'certificate' and 'key'"));
}

static void release_tls(void *field)
{
    qest_section_release(tls_keys, field);
}

#define PUBLISH(key) .offset = offsetof(struct qest_mqtt_publish, key)
static const qest_setting publish_keys[] = {
    {"streams", PUBLISH(streams), .required = true, .read = read_streams, .release = qest_release_patterns},
    {"kinds", PUBLISH(kinds), .read = read_kinds, .fallback = "filtered"},
    {"retain", QEST_SETTING_FLAG, PUBLISH(retain), .fallback = "true"},
    {"discovery", QEST_SETTING_FLAG, PUBLISH(discovery), .fallback = "false"},
    {"discovery_prefix", QEST_SETTING_TEXT, PUBLISH(discovery_prefix), .fallback = "homeassistant"},
    {0},
};

#define FIELD(key) .offset = offsetof(qest_mqtt_settings, key)
static const qest_setting mqtt_keys[] = {
    {"broker", QEST_SETTING_ADDRESS, FIELD(broker), .required = true},
    {"client_id", QEST_SETTING_TEXT, FIELD(client_id), .fallback = "qest"},
    {"username", QEST_SETTING_TEXT, FIELD(username)},
    {"password_file", FIELD(password_file), .read = qest_read_path, .release = qest_release_path},
    {"password_credential", QEST_SETTING_TEXT, FIELD(password_credential)},
    {"keepalive", QEST_SETTING_DURATION, FIELD(keepalive), .fallback = "60s", .min = 5, .max = 65535},
    {"tls", FIELD(tls), .read = read_tls, .release = release_tls},
    {"prefix", QEST_SETTING_TEXT, FIELD(prefix), .fallback = "qest"},
    {"send", FIELD(send), .read = read_streams, .release = qest_release_patterns},
    {"subscribe", FIELD(routes), .read = read_routes, .release = release_routes},
    {"publish", QEST_SETTING_SECTION, FIELD(publish), .section = publish_keys},
    {0},
};

static bool check_prefix(qest_tree *tree, const qest_node *node)
{
    return !node ||
           (!strpbrk(node->text, "+#") && node->text[0] != '$' && strlen(node->text) <= LONGEST_TOPIC &&
            node->text[strlen(node->text) - 1] != '/') ||
           qest_tree_fail(tree, node, "a prefix has no + or #, no $ first, no / last, and at most %d bytes",
                          LONGEST_TOPIC);
}

static bool check_login(qest_tree *tree, const qest_node *node, const qest_mqtt_settings *settings)
{
    if (settings->broker[0] == ':' || strtoul(strrchr(settings->broker, ':') + 1, NULL, 10) == 0)
        return qest_tree_fail(tree, qest_node_get(node, "broker"),
                              "broker needs a host and a port, as in localhost:1883");
    if (settings->password_file && settings->password_credential)
        return qest_tree_fail(tree, node,
                              "give either 'password_file' or 'password_credential', and not both");
    if ((settings->password_file || settings->password_credential) && !settings->username)
        return qest_tree_fail(tree, node, "a password needs a 'username'");
    return !settings->password_credential || !strchr(settings->password_credential, '/') ||
           qest_tree_fail(tree, qest_node_get(node, "password_credential"),
                          "a credential's name has no /; for a path, use 'password_file'");
}

static bool check_reach(qest_tree *tree, const qest_node *node, const qest_mqtt_settings *settings)
{
    const qest_node *subscribe = qest_node_get(node, "subscribe");
    if (!settings->routes.count && !settings->publish.streams.count)
        return qest_tree_fail(tree, node, "mqtt needs 'subscribe', 'publish' or both");
    for (size_t i = 0; i < settings->routes.count; i++)
        if (qest_topic_below(settings->routes.items[i].topic, settings->prefix))
            return qest_tree_fail(
                tree, subscribe->items[i],
                "topics under %s are the bridge's own output and never read; change 'prefix'",
                qest_quote(settings->prefix));
    bool guarded = qest_node_get(tree->root, "tokens") || qest_node_get(tree->root, "certificates") ||
                   qest_node_get(tree->root, "anonymous");
    return !guarded || !settings->routes.count || settings->send.count ||
           qest_tree_fail(
               tree, node,
               "there are access rules, so mqtt needs 'send', the streams that the broker may write");
}

/* Hashes a node and all below it with FNV-1a, recursing at most QEST_MAX_CONFIG_DEPTH levels. */
static uint64_t hash_node(uint64_t hash, const qest_node *node) /* NOLINT(misc-no-recursion) */
{
    const uint64_t prime = 0x100000001b3;
    hash = (hash ^ (node->count << 2 | node->type)) * prime;
    for (size_t i = 0, size = strlen(node->text); i <= size; i++)
        hash = (hash ^ (uint8_t)node->text[i]) * prime;
    for (size_t i = 0; i < node->count; i++)
        hash = node->type == QEST_NODE_MAPPING
                   ? hash_node(hash_node(hash, node->keys[node->order[i]]), node->items[node->order[i]])
                   : hash_node(hash, node->items[i]);
    return hash;
}

bool qest_read_mqtt(qest_tree *tree, const qest_node *node, void *field)
{
    const qest_node *password = qest_node_get(node, "password"), *broker = qest_node_get(node, "broker");
    if (password || (broker && strchr(broker->text, '@')))
        return qest_tree_fail(tree, password ? password : broker,
                              "a secret is never written in the configuration; put the password in a file, "
                              "and give 'password_file' or 'password_credential'");
    qest_mqtt_settings *settings = calloc(1, sizeof *settings);
    *(qest_mqtt_settings **)field = settings;
    if (!settings)
        return qest_tree_fail(tree, node, "out of memory");
    settings->fingerprint = hash_node(0xcbf29ce484222325, node);
    return qest_section_read(tree, node, "mqtt", mqtt_keys, settings) && check_login(tree, node, settings) &&
           check_prefix(tree, qest_node_get(node, "prefix")) &&
           check_prefix(tree, qest_node_get(qest_node_get(node, "publish"), "discovery_prefix")) &&
           check_reach(tree, node, settings);
}

void qest_mqtt_settings_free(qest_mqtt_settings *settings)
{
    if (settings)
        qest_section_release(mqtt_keys, settings);
    free(settings);
}

void qest_release_mqtt(void *field)
{
    qest_mqtt_settings_free(*(qest_mqtt_settings **)field);
}
