/* The keys `tls`, `tokens`, `certificates` and `anonymous`. */
#include "config/loader/access.h"

#include "config/loader/section.h"

#include <stdlib.h>
#include <string.h>

#define PATH(type, key) .offset = offsetof(type, key), .read = qest_read_path, .release = qest_release_path
#define RIGHT(right)                                                                                         \
    .offset = offsetof(qest_holder, rights[right]), .read = qest_read_patterns,                              \
    .release = qest_release_patterns

static const qest_setting tls_keys[] = {
    {"certificate", .required = true, PATH(qest_tls_settings, certificate)},
    {"key", .required = true, PATH(qest_tls_settings, key)},
    {"client_ca", PATH(qest_tls_settings, client_ca)},
    {"require_certificate", QEST_SETTING_FLAG, .offset = offsetof(qest_tls_settings, require_certificate)},
    {0},
};

/* A certificate's entry and the anonymous one have only the later of a token's keys. */
enum { CERTIFICATE_KEYS = 2, ANONYMOUS_KEYS = 3 };
static const qest_setting token_keys[] = {
    {"file", PATH(qest_holder, file)},
    {"credential", QEST_SETTING_TEXT, .offset = offsetof(qest_holder, credential)},
    {"name", QEST_SETTING_TEXT, .required = true, .offset = offsetof(qest_holder, name)},
    {"send", RIGHT(QEST_RIGHT_SEND)},
    {"read", RIGHT(QEST_RIGHT_READ)},
    {"admin", RIGHT(QEST_RIGHT_ADMIN)},
    {0},
};

bool qest_read_tls(qest_tree *tree, const qest_node *node, void *field)
{
    qest_tls_settings *tls = field;
    return qest_section_read(tree, node, "tls", tls_keys, tls) &&
           (!tls->require_certificate || tls->client_ca ||
            qest_tree_fail(tree, node,
                           "require_certificate needs client_ca, the authority to check them by"));
}

void qest_release_tls(void *field)
{
    qest_section_release(tls_keys, field);
}

/* No message quotes what may be a secret that was written in by mistake. */
static bool read_token(qest_tree *tree, const qest_node *node, qest_holder *token)
{
    if (node->type != QEST_NODE_MAPPING || qest_node_get(node, "token") || qest_node_get(node, "secret") ||
        qest_node_get(node, "value"))
        return qest_tree_fail(tree, node,
                              "a secret is never written in the configuration; write "
                              "{name: NAME, file: PATH, send: [PATTERN]}, with the secret in that file");
    if (!qest_section_read(tree, node, "a token", token_keys, token))
        return false;
    if (!token->file == !token->credential)
        return qest_tree_fail(tree, node, "a token needs either 'file' or 'credential', and not both");
    return !token->credential || !strchr(token->credential, '/') ||
           qest_tree_fail(tree, qest_node_get(node, "credential"),
                          "a credential's name has no /; for a path, use 'file'");
}

static bool read_certificate(qest_tree *tree, const qest_node *node, qest_holder *holder)
{
    if (!qest_node_get(qest_node_get(tree->root, "tls"), "client_ca"))
        return qest_tree_fail(tree, node, "certificates needs tls.client_ca, the authority to check them by");
    return qest_section_read(tree, node, "an entry of certificates", token_keys + CERTIFICATE_KEYS, holder);
}

static bool read_holders(qest_tree *tree, const qest_node *node, const char *name, qest_holders *holders,
                         bool (*read_one)(qest_tree *, const qest_node *, qest_holder *))
{
    /* Were an empty list allowed, deleting its last entry could let everyone in. */
    if (node->type != QEST_NODE_LIST || node->count == 0)
        return qest_tree_fail(tree, node,
                              "%s must be a list of at least one entry; to have none, remove the key", name);
    holders->items = calloc(node->count, sizeof *holders->items);
    if (!holders->items)
        return qest_tree_fail(tree, node, "out of memory");
    for (size_t i = 0; i < node->count; i++) {
        qest_holder *holder = &holders->items[holders->count++];
        if (!read_one(tree, node->items[i], holder))
            return false;
        for (size_t j = 0; j < i; j++)
            if (strcmp(holders->items[j].name, holder->name) == 0)
                return qest_tree_fail(tree, node->items[i], "%s has the name %s twice", name,
                                      qest_quote(holder->name));
    }
    return true;
}

bool qest_read_tokens(qest_tree *tree, const qest_node *node, void *field)
{
    return read_holders(tree, node, "tokens", field, read_token);
}

bool qest_read_certificates(qest_tree *tree, const qest_node *node, void *field)
{
    return read_holders(tree, node, "certificates", field, read_certificate);
}

bool qest_read_anonymous(qest_tree *tree, const qest_node *node, void *field)
{
    qest_holders *holders = field;
    holders->items = calloc(1, sizeof *holders->items);
    if (!holders->items)
        return qest_tree_fail(tree, node, "out of memory");
    holders->count = 1;
    return qest_section_read(tree, node, "anonymous", token_keys + ANONYMOUS_KEYS, holders->items);
}

void qest_release_holders(void *field)
{
    qest_holders *holders = field;
    for (size_t i = 0; i < holders->count; i++)
        qest_section_release(token_keys, &holders->items[i]);
    free(holders->items);
}
