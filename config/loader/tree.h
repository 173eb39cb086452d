/* A YAML document as a tree of nodes that know their place in the file. Aliases and merge keys are resolved,
 * and a mapping's keys are distinct scalars. Internal to the configuration loader. */
#ifndef QEST_CONFIG_TREE_H
#define QEST_CONFIG_TREE_H

#include "engine/estimate/error.h"

enum {
    QEST_MAX_CONFIG_SIZE = 16 << 20, /* bytes */
    QEST_MAX_CONFIG_DEPTH = 32,
    QEST_MAX_CONFIG_NODES = 2000000, /* with every alias expanded */
};

typedef enum { QEST_NODE_SCALAR, QEST_NODE_LIST, QEST_NODE_MAPPING } qest_node_type;

typedef struct qest_node qest_node;
struct qest_node {
    qest_node_type type;
    bool plain;            /* a scalar without quotes */
    unsigned line, column; /* from 1 */
    const char *text;      /* of a scalar; otherwise empty */
    size_t count;          /* items of a list, or entries of a mapping */
    qest_node **items;     /* of a list, or a mapping's values */
    qest_node **keys;      /* of a mapping, as written, then those merged in */
    unsigned *order;       /* positions in `keys`, sorted by text */
    unsigned weight;       /* nodes from here down with aliases expanded; 0 while it is being read */
    qest_node *older;      /* the node allocated before this one */
};

typedef struct {
    const char *path;  /* for messages, or NULL if they should name no place */
    qest_error *error; /* where every failure goes */
    qest_node *root, *newest;
} qest_tree;

/* The file's bytes as UTF-8 without a byte-order mark, for the caller to free. NULL on failure. */
char *qest_tree_decode(qest_tree *tree, const char *bytes, size_t size);

/* Sets the root from UTF-8 text, or leaves it NULL if there is no document. The tree owns its nodes: clear
 * it afterwards, even on failure. */
bool qest_tree_parse(qest_tree *tree, const char *text);
void qest_tree_clear(qest_tree *tree);

/* The position of a key in a mapping, or its count if it has no such key. */
size_t qest_node_find(const qest_node *mapping, const char *key);

/* A key's value. NULL if the key is absent or set to `null`, or if `mapping` is NULL or no mapping. */
const qest_node *qest_node_get(const qest_node *mapping, const char *key);

bool qest_node_is_null(const qest_node *node);  /* null or ~ */
bool qest_node_is_blank(const qest_node *node); /* nothing was written */

/* Describes a failure at a node, or in the file as a whole for NULL. qest_tree_fail evaluates to false. */
void qest_tree_report(qest_tree *tree, const qest_node *place, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define qest_tree_fail(...) (qest_tree_report(__VA_ARGS__), false)

/* A place for qest_tree_report, from a byte offset in UTF-8 text. */
qest_node qest_node_at(const char *text, size_t offset);

/* Users' text made fit for a message: in quotes, cut short, and with control characters escaped. The
 * macro's result lasts to the end of the enclosing block. */
enum { QEST_QUOTE_SIZE = 80 };
const char *qest_quote_into(char *buffer, const char *text);
#define qest_quote(text) qest_quote_into((char[QEST_QUOTE_SIZE]){0}, text)

#endif
