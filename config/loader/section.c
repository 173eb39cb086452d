#include "config/loader/section.h"

#include "config/loader/access.h"
#include "engine/stream/name.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool check_key(qest_tree *tree, const qest_node *key, const qest_node *value, const char *name,
                      const qest_setting *table)
{
    for (const qest_setting *setting = table; setting->name; setting++)
        if (strcmp(setting->name, key->text) == 0)
            return true;

    /* Between braces, both `step: 0,5` and `step:1` parse as a key with no value. */
    qest_vocabulary known = {.suggestion.given = key->text};
    for (const qest_setting *setting = table; setting->name; setting++)
        qest_vocabulary_offer(&known, setting->name);
    const char *advice = qest_vocabulary_advice(&known);
    if (qest_node_is_blank(value) && key->text[0] >= '0' && key->text[0] <= '9')
        advice = "if the comma before it is part of a number, write a decimal point, as in 0.5";
    else if (qest_node_is_blank(value) && strchr(key->text, ':'))
        advice = "put a space after the colon";
    return qest_tree_fail(tree, key, "unknown key %s in %s; %s", qest_quote(key->text), name, advice);
}

bool qest_section_check(qest_tree *tree, const qest_node *node, const char *name, const qest_setting *table)
{
    if (node->type != QEST_NODE_MAPPING)
        return qest_value_fail(tree, node, name, "a mapping of `key: value` entries");
    for (size_t i = 0; i < node->count; i++)
        if (!check_key(tree, node->keys[i], node->items[i], name, table))
            return false;
    for (const qest_setting *setting = table; setting->name; setting++)
        if (setting->required && !qest_node_get(node, setting->name))
            return qest_tree_fail(tree, node, "%s is missing the key '%s'", name, setting->name);
    return true;
}

static bool check_range(qest_tree *tree, const qest_node *node, const qest_setting *setting, double value,
                        const char *unit)
{
    return (value >= setting->min && value <= setting->max) ||
           qest_tree_fail(tree, node, "%s must be from %.15g to %.15g%s, not %s", setting->name, setting->min,
                          setting->max, unit, qest_quote(node->text));
}

static bool read_whole(qest_tree *tree, const qest_node *node, const qest_setting *setting, size_t *field)
{
    bool bytes = setting->type == QEST_SETTING_SIZE;
    double value = 0;
    if (!(bytes ? qest_value_size : qest_value_integer)(tree, node, setting->name, &value) ||
        !check_range(tree, node, setting, value, bytes ? " bytes" : ""))
        return false;
    *field = value < (double)SIZE_MAX ? (size_t)value : SIZE_MAX;
    return true;
}

static bool copy_text(qest_tree *tree, const qest_node *node, char **field)
{
    *field = strdup(node->text);
    return *field || qest_tree_fail(tree, NULL, "out of memory");
}

static bool read_setting(qest_tree *tree, const qest_node *node, const qest_setting *setting, void *field)
{
    const char *name = setting->name;
    switch (setting->type) {
    case QEST_SETTING_COUNT:
    case QEST_SETTING_SIZE:
        return read_whole(tree, node, setting, field);
    case QEST_SETTING_DURATION:
        return qest_value_duration(tree, node, name, field) &&
               check_range(tree, node, setting, *(double *)field, " seconds");
    case QEST_SETTING_NUMBER:
        return qest_value_number(tree, node, name, field);
    case QEST_SETTING_POSITIVE:
        return qest_value_number(tree, node, name, field) &&
               (*(double *)field > 0 || qest_value_fail(tree, node, name, "above zero"));
    case QEST_SETTING_FLAG:
        return qest_value_flag(tree, node, name, field);
    case QEST_SETTING_TEXT:
        return qest_value_text(tree, node, name) && copy_text(tree, node, field);
    case QEST_SETTING_ADDRESS:
        return qest_value_address(tree, node, name) && copy_text(tree, node, field);
    case QEST_SETTING_SECTION:
        return qest_section_read(tree, qest_node_is_blank(node) ? NULL : node, name, setting->section, field);
    case QEST_SETTING_CUSTOM:
        break;
    }
    return !setting->read || setting->read(tree, node, field);
}

bool qest_section_read(qest_tree *tree, const qest_node *node, const char *name, const qest_setting *table,
                       void *fields)
{
    if (node && !qest_section_check(tree, node, name, table))
        return false;
    for (const qest_setting *setting = table; setting->name; setting++) {
        qest_node fallback = {.plain = true, .text = setting->fallback ? setting->fallback : ""};
        const qest_node *value = qest_node_get(node, setting->name);
        if (!value && (setting->fallback || setting->type == QEST_SETTING_SECTION))
            value = &fallback;
        if (value && !read_setting(tree, value, setting, (char *)fields + setting->offset))
            return false;
    }
    return true;
}

void qest_section_release(const qest_setting *table, void *fields)
{
    for (const qest_setting *setting = table; setting->name; setting++) {
        void *field = (char *)fields + setting->offset;
        if (setting->type == QEST_SETTING_TEXT || setting->type == QEST_SETTING_ADDRESS)
            free(*(char **)field);
        else if (setting->type == QEST_SETTING_SECTION)
            qest_section_release(setting->section, field);
        else if (setting->release)
            setting->release(field);
    }
}

bool qest_read_path(qest_tree *tree, const qest_node *node, void *field)
{
    if (strstr(node->text, "-----BEGIN"))
        return qest_tree_fail(tree, node, "give the path of a PEM file here, not what it holds");
    if (!qest_value_text(tree, node, "a file's path"))
        return false;
    const char *slash = tree->path && node->text[0] != '/' ? strrchr(tree->path, '/') : NULL;
    char *path = NULL;
    if (asprintf(&path, "%.*s%s", slash ? (int)(slash + 1 - tree->path) : 0, slash ? tree->path : "",
                 node->text) < 0)
        return qest_tree_fail(tree, node, "out of memory");
    *(char **)field = path;
    return true;
}

void qest_release_path(void *field)
{
    free(*(char **)field);
}

bool qest_read_patterns(qest_tree *tree, const qest_node *node, void *field)
{
    qest_patterns *patterns = field;
    patterns->items = calloc(qest_value_length(node) + 1, sizeof *patterns->items);
    if (!patterns->items)
        return qest_tree_fail(tree, node, "out of memory");
    for (size_t i = 0; i < qest_value_length(node); i++) {
        const qest_node *item = qest_value_item(node, i);
        if (!qest_value_text(tree, item, "a pattern"))
            return false;
        const char *fault = qest_pattern_fault(item->text, strlen(item->text));
        if (fault)
            return qest_tree_fail(tree, item, "the pattern %s %s", qest_quote(item->text), fault);
        if (!(patterns->items[patterns->count++] = strdup(item->text)))
            return qest_tree_fail(tree, item, "out of memory");
    }
    return true;
}

void qest_release_patterns(void *field)
{
    qest_patterns *patterns = field;
    for (size_t i = 0; i < patterns->count; i++)
        free(patterns->items[i]);
    free(patterns->items);
}
