/* Builds the tree from libyaml's events. Its own loader would finish a hostile document before any limit
 * could apply, and lets cycles and duplicate keys through. */
#include "config/loader/tree.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <yaml.h>

enum {
    BYTES_PER_NODE = 64, /* a long scalar weighs as several nodes, since each alias to it is read again */
    MAX_DIRECTIVES = 64, /* libyaml compares each %TAG with all before it */
};

typedef struct {
    const char *name;
    qest_node *node;
} anchor;

typedef struct {
    qest_tree *tree;
    const char *text;
    yaml_parser_t parser;
    yaml_event_t event; /* the current one */
    void *anchors;      /* a tsearch tree */
    size_t weight;      /* of all that has been read */
} builder;

static qest_node place_of(yaml_mark_t mark)
{
    return (qest_node){.line = (unsigned)mark.line + 1, .column = (unsigned)mark.column + 1};
}

static bool fail_memory(builder *build)
{
    return qest_tree_fail(build->tree, NULL, "out of memory");
}

/* Advice for the slips that people make most, judged from the line at fault. */
static const char *syntax_advice(const char *text, size_t line, const char *problem)
{
    for (; line > 0 && strchr(text, '\n'); line--)
        text = strchr(text, '\n') + 1;
    size_t length = strcspn(text, "#\r\n");
    if (memchr(text, '\t', strspn(text, " \t")))
        return "; indent with spaces, not tabs";
    if (memmem(text, length, " *", 2))
        return "; put a pattern that starts with * in quotes";
    if (memmem(text, length, "]:", 2))
        return "; put an IPv6 address in quotes, as in \"[::1]:7457\"";
    if (strncmp(text, "```", 3) == 0)
        return "; remove the Markdown fences around the text";
    if (strstr(problem, "mapping values") || strstr(problem, "expected ':'"))
        return "; check the indentation here and just above, and that an ordinary space (not a no-break one) "
               "follows each key's colon";
    return "";
}

static bool fail_syntax(builder *build)
{
    const yaml_parser_t *parser = &build->parser;
    if (parser->error == YAML_MEMORY_ERROR || !parser->problem)
        return fail_memory(build);
    if (parser->error == YAML_READER_ERROR) {
        qest_node place = qest_node_at(build->text, parser->problem_offset);
        return qest_tree_fail(build->tree, &place, "%s; save the file as plain UTF-8 text", parser->problem);
    }
    qest_node place = place_of(parser->problem_mark);
    const char *advice = syntax_advice(build->text, parser->problem_mark.line, parser->problem);
    if (parser->context && parser->context_mark.line != parser->problem_mark.line)
        return qest_tree_fail(build->tree, &place, "invalid YAML: %s %s that starts on line %zu%s",
                              parser->problem, parser->context, parser->context_mark.line + 1, advice);
    return qest_tree_fail(build->tree, &place, "invalid YAML: %s%s", parser->problem, advice);
}

static bool advance(builder *build)
{
    yaml_event_delete(&build->event);
    return yaml_parser_parse(&build->parser, &build->event) || fail_syntax(build);
}

static bool weigh(builder *build, const qest_node *place, size_t weight)
{
    build->weight += weight;
    return build->weight <= QEST_MAX_CONFIG_NODES ||
           qest_tree_fail(build->tree, place, "the file has over %d values, counting what aliases repeat",
                          QEST_MAX_CONFIG_NODES);
}

static int compare_anchors(const void *first, const void *second)
{
    return strcmp(((const anchor *)first)->name, ((const anchor *)second)->name);
}

static bool define_anchor(builder *build, const char *name, qest_node *node)
{
    size_t size = strlen(name) + 1;
    anchor *fresh = malloc(sizeof *fresh + size);
    if (!fresh)
        return fail_memory(build);
    *fresh = (anchor){memcpy(fresh + 1, name, size), node};
    anchor **held = tsearch(fresh, &build->anchors, compare_anchors);
    if (held)
        (*held)->node = node; /* a name defined again means the later node from here on */
    if (!held || *held != fresh)
        free(fresh);
    return held || fail_memory(build); /* NOLINT(clang-analyzer-unix.Malloc): the search tree holds it */
}

static bool follow_alias(builder *build, qest_node **result)
{
    qest_node place = place_of(build->event.start_mark);
    anchor wanted = {.name = (const char *)build->event.data.alias.anchor};
    anchor **found = tfind(&wanted, &build->anchors, compare_anchors);
    if (!found)
        return qest_tree_fail(build->tree, &place,
                              "no anchor %s comes before this alias; if it is a pattern, put it in quotes",
                              qest_quote(wanted.name));
    *result = (*found)->node;
    if ((*result)->weight == 0)
        return qest_tree_fail(build->tree, &place, "the alias %s is inside its own anchor",
                              qest_quote(wanted.name));
    return weigh(build, &place, (*result)->weight);
}

/* Makes room for one more in an array whose capacity is the power of two at or above its count. */
static bool grow(qest_node ***array, size_t count)
{
    if (count & (count - 1))
        return true;
    qest_node **larger = reallocarray(*array, count ? 2 * count : 1, sizeof(qest_node *));
    if (larger)
        *array = larger;
    return larger != NULL;
}

/* `key` is NULL for a list. */
static bool append(builder *build, qest_node *parent, qest_node *key, qest_node *item)
{
    if (!grow(&parent->items, parent->count) || (key && !grow(&parent->keys, parent->count)))
        return fail_memory(build);
    if (key)
        parent->keys[parent->count] = key;
    parent->items[parent->count++] = item;
    return true;
}

static int compare_keys(const void *first, const void *second, void *mapping)
{
    unsigned left = *(const unsigned *)first, right = *(const unsigned *)second;
    qest_node **keys = ((qest_node *)mapping)->keys;
    int order = strcmp(keys[left]->text, keys[right]->text);
    return order ? order : (left > right) - (left < right);
}

static bool sort_keys(builder *build, qest_node *mapping)
{
    free(mapping->order);
    mapping->order = calloc(mapping->count + 1, sizeof *mapping->order);
    if (!mapping->order)
        return fail_memory(build);
    for (unsigned i = 0; i < mapping->count; i++)
        mapping->order[i] = i;
    qsort_r(mapping->order, mapping->count, sizeof *mapping->order, compare_keys, mapping);
    return true;
}

/* Replaces the `<<` entry at `position` with the entries of the mappings that it names. */
static bool merge(builder *build, qest_node *mapping, size_t position)
{
    qest_node *value = mapping->items[position];
    bool several = value->type == QEST_NODE_LIST;
    for (size_t i = 0; i < (several ? value->count : 1); i++) {
        const qest_node *source = several ? value->items[i] : value;
        if (source->type != QEST_NODE_MAPPING)
            return qest_tree_fail(build->tree, mapping->keys[position],
                                  "<< takes a mapping or a list of mappings, as in <<: *name");
        for (size_t j = 0; j < source->count; j++)
            if (!append(build, mapping, source->keys[j], source->items[j]))
                return false;
    }
    if (!sort_keys(build, mapping))
        return false;

    /* Of equal keys the earliest wins: the mapping's own, then each source's in turn. */
    const unsigned *order = mapping->order;
    mapping->items[position] = NULL;
    for (size_t i = 1; i < mapping->count; i++)
        if (strcmp(mapping->keys[order[i - 1]]->text, mapping->keys[order[i]]->text) == 0)
            mapping->items[order[i]] = NULL;
    size_t kept = 0;
    for (size_t i = 0; i < mapping->count; i++)
        if (mapping->items[i]) {
            mapping->keys[kept] = mapping->keys[i];
            mapping->items[kept++] = mapping->items[i];
        }
    mapping->count = kept;
    return sort_keys(build, mapping);
}

static bool finish_mapping(builder *build, qest_node *mapping)
{
    if (!sort_keys(build, mapping))
        return false;
    for (size_t i = 1; i < mapping->count; i++) {
        const qest_node *first = mapping->keys[mapping->order[i - 1]];
        const qest_node *second = mapping->keys[mapping->order[i]];
        if (strcmp(first->text, second->text) == 0)
            return qest_tree_fail(build->tree, second, "duplicate key %s; it is first set on line %u",
                                  qest_quote(second->text), first->line);
    }
    size_t position = qest_node_find(mapping, "<<");
    return position >= mapping->count || !mapping->keys[position]->plain || merge(build, mapping, position);
}

static bool read_node(builder *build, unsigned depth, qest_node **result);

static bool read_children(builder *build, unsigned depth, qest_node *parent)
{
    if (depth >= QEST_MAX_CONFIG_DEPTH)
        return qest_tree_fail(build->tree, parent, "the nesting is over %d levels deep",
                              QEST_MAX_CONFIG_DEPTH);
    while (advance(build)) {
        if (build->event.type == YAML_SEQUENCE_END_EVENT)
            return true;
        if (build->event.type == YAML_MAPPING_END_EVENT)
            return finish_mapping(build, parent);
        qest_node *key = NULL, *item = NULL;
        if (parent->type == QEST_NODE_MAPPING) {
            if (!read_node(build, depth + 1, &key) || !advance(build))
                return false;
            if (key->type != QEST_NODE_SCALAR)
                return qest_tree_fail(build->tree, key, "a key must be a name, not a list or a mapping");
        }
        if (!read_node(build, depth + 1, &item) || !append(build, parent, key, item))
            return false;
    }
    return false;
}

/* Reads the node that starts at the current event, and stops on its last event. */
static bool read_node(builder *build, unsigned depth, qest_node **result)
{
    const yaml_event_t *event = &build->event;
    if (event->type == YAML_ALIAS_EVENT)
        return follow_alias(build, result);

    bool scalar = event->type == YAML_SCALAR_EVENT;
    size_t length = scalar ? event->data.scalar.length : 0, weight_before = build->weight;
    qest_node *node = calloc(1, sizeof *node + length + 1);
    if (!node)
        return fail_memory(build);
    *node = place_of(event->start_mark);
    node->text = (char *)(node + 1);
    node->older = build->tree->newest;
    *result = build->tree->newest = node;

    const yaml_char_t *name = NULL, *tag = NULL;
    if (scalar) {
        name = event->data.scalar.anchor;
        tag = event->data.scalar.tag;
        node->plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE && !tag;
        memcpy(node + 1, event->data.scalar.value, length);
    } else if (event->type == YAML_SEQUENCE_START_EVENT) {
        name = event->data.sequence_start.anchor;
        tag = event->data.sequence_start.tag;
        node->type = QEST_NODE_LIST;
    } else {
        name = event->data.mapping_start.anchor;
        tag = event->data.mapping_start.tag;
        node->type = QEST_NODE_MAPPING;
    }
    if (strlen(node->text) != length)
        return qest_tree_fail(build->tree, node, "this text holds a NUL character");
    /* Ignoring !include or !secret would take the tag's argument for the value. */
    if (tag && (tag[0] == '!' || strcmp((const char *)tag, "tag:yaml.org,2002:binary") == 0))
        return qest_tree_fail(build->tree, node, "the tag %s is not supported; write the value itself",
                              qest_quote((const char *)tag));
    if (!weigh(build, node, 1 + length / BYTES_PER_NODE) ||
        (name && !define_anchor(build, (const char *)name, node)) ||
        (!scalar && !read_children(build, depth, node)))
        return false;
    node->weight = (unsigned)(build->weight - weight_before);
    return true;
}

static bool count_directives(builder *build)
{
    size_t count = 0;
    for (const char *at = build->text; (at = strstr(at, "%TAG")); at++)
        if (++count > MAX_DIRECTIVES) {
            qest_node place = qest_node_at(build->text, (size_t)(at - build->text));
            return qest_tree_fail(build->tree, &place, "the file has over %d %%TAG directives",
                                  MAX_DIRECTIVES);
        }
    return true;
}

static bool advance_past(builder *build, yaml_event_type_t type)
{
    do {
        if (!advance(build))
            return false;
    } while (build->event.type == type);
    return true;
}

static bool read_stream(builder *build)
{
    if (!count_directives(build) || !advance_past(build, YAML_STREAM_START_EVENT))
        return false;
    if (build->event.type == YAML_STREAM_END_EVENT)
        return true;
    if (!advance(build) || !read_node(build, 0, &build->tree->root) ||
        !advance_past(build, YAML_DOCUMENT_END_EVENT))
        return false;
    qest_node place = place_of(build->event.start_mark);
    return build->event.type == YAML_STREAM_END_EVENT ||
           qest_tree_fail(build->tree, &place, "a second YAML document starts here; the file must hold one");
}

bool qest_tree_parse(qest_tree *tree, const char *text)
{
    builder build = {.tree = tree, .text = text};
    if (!yaml_parser_initialize(&build.parser))
        return fail_memory(&build);
    yaml_parser_set_encoding(&build.parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&build.parser, (const unsigned char *)text, strlen(text));
    bool done = read_stream(&build);
    yaml_event_delete(&build.event);
    yaml_parser_delete(&build.parser);
    tdestroy(build.anchors, free);
    return done;
}

void qest_tree_clear(qest_tree *tree)
{
    while (tree->newest) {
        qest_node *node = tree->newest;
        tree->newest = node->older;
        free(node->items);
        free(node->keys);
        free(node->order);
        free(node);
    }
    tree->root = NULL;
}

size_t qest_node_find(const qest_node *mapping, const char *key)
{
    for (size_t low = 0, high = mapping->count; low < high;) {
        size_t middle = (low + high) / 2;
        int order = strcmp(key, mapping->keys[mapping->order[middle]]->text);
        if (order == 0)
            return mapping->order[middle];
        if (order < 0)
            high = middle;
        else
            low = middle + 1;
    }
    return mapping->count;
}

const qest_node *qest_node_get(const qest_node *mapping, const char *key)
{
    if (!mapping || mapping->type != QEST_NODE_MAPPING)
        return NULL;
    size_t position = qest_node_find(mapping, key);
    if (position == mapping->count || qest_node_is_null(mapping->items[position]))
        return NULL;
    return mapping->items[position];
}

bool qest_node_is_null(const qest_node *node)
{
    return node->plain && (strcasecmp(node->text, "null") == 0 || strcmp(node->text, "~") == 0);
}

bool qest_node_is_blank(const qest_node *node)
{
    return node->plain && !node->text[0];
}
