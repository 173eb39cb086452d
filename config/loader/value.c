#include "config/loader/value.h"

#include <arpa/inet.h>
#include <errno.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define HOST_CHARACTERS DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-_"

enum { LONGEST_NUMBER = 400, LONGEST_HOST = 253, LAST_PORT = 65535 };

/* A unit is `times` / `per` seconds or bytes. Dividing makes 9ms the same double as 0.009. */
typedef struct {
    const char *symbol;
    double times, per;
} unit;

static const unit no_units[] = {{"", 1, 1}, {0}};
static const unit time_units[] = {{"", 1, 1},     {"ns", 1, 1e9},  {"us", 1, 1e6},   {"\u00b5s", 1, 1e6},
                                  {"ms", 1, 1e3}, {"s", 1, 1},     {"m", 60, 1},     {"min", 60, 1},
                                  {"h", 3600, 1}, {"d", 86400, 1}, {"w", 604800, 1}, {0}};
static const unit size_units[] = {{"", 1, 1},         {"B", 1, 1},        {"KiB", 0x1p10, 1},
                                  {"MiB", 0x1p20, 1}, {"GiB", 0x1p30, 1}, {"TiB", 0x1p40, 1},
                                  {"kB", 1e3, 1},     {"KB", 1e3, 1},     {"MB", 1e6, 1},
                                  {"GB", 1e9, 1},     {"TB", 1e12, 1},    {0}};

void qest_value_report(qest_tree *tree, const qest_node *node, const char *name, const char *expected)
{
    if (qest_node_is_blank(node))
        qest_tree_report(tree, node, "%s has no value; it must be %s", name, expected);
    else if (node->type == QEST_NODE_SCALAR)
        qest_tree_report(tree, node, "%s must be %s, not %s", name, expected, qest_quote(node->text));
    else
        qest_tree_report(tree, node, "%s must be %s, not %s", name, expected,
                         node->type == QEST_NODE_LIST ? "a list" : "a mapping");
}

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

/* Copies a number's text without the underscores that group its digits. */
static void ungroup(const char *text, char *copy)
{
    for (size_t i = 0; text[i]; i++)
        if (text[i] != '_' || i == 0 || !is_digit(text[i - 1]) || !is_digit(text[i + 1]))
            *copy++ = text[i];
    *copy = '\0';
}

static bool read_quantity(qest_tree *tree, const qest_node *node, const char *name, const unit *units,
                          const char *expected, double *number)
{
    char text[LONGEST_NUMBER + 1] = "", *end = NULL;
    if (strlen(node->text) > LONGEST_NUMBER)
        return qest_value_fail(tree, node, name, expected);
    ungroup(node->text, text);

    locale_t neutral = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!neutral)
        return qest_tree_fail(tree, node, "out of memory");
    errno = 0;
    double value = strtod_l(text, &end, neutral);
    bool lost = errno == ERANGE && (value == 0 || isinf(value));
    freelocale(neutral);

    const char *word = text + strspn(text, "+-."); /* YAML writes them as .inf and .nan */
    if (strcasecmp(word, "inf") == 0 || strcasecmp(word, "nan") == 0 || (!lost && !isfinite(value)))
        return qest_value_fail(tree, node, name, "a finite number");
    if (end != text && end[0] == ',' && is_digit(end[1]))
        return qest_tree_fail(tree, node,
                              "%s has a comma in %s; write a decimal point, as in 0.5, no thousands "
                              "separators, and a list in [brackets]",
                              name, qest_quote(node->text));
    for (; end != text && units->symbol; units++)
        if (strcmp(end + strspn(end, " "), units->symbol) == 0) {
            *number = value * units->times / units->per;
            return (!lost && isfinite(*number)) ||
                   qest_tree_fail(tree, node, "%s is %s, which is beyond double precision", name,
                                  qest_quote(node->text));
        }
    return qest_value_fail(tree, node, name, expected);
}

bool qest_value_number(qest_tree *tree, const qest_node *node, const char *name, double *number)
{
    return read_quantity(tree, node, name, no_units, "a number", number);
}

bool qest_value_integer(qest_tree *tree, const qest_node *node, const char *name, double *number)
{
    const char *expected = "a whole number";
    return read_quantity(tree, node, name, no_units, expected, number) &&
           (*number == floor(*number) || qest_value_fail(tree, node, name, expected));
}

bool qest_value_duration(qest_tree *tree, const qest_node *node, const char *name, double *number)
{
    return read_quantity(tree, node, name, time_units, "seconds, or a number with ms, s, m, h or d", number);
}

bool qest_value_size(qest_tree *tree, const qest_node *node, const char *name, double *number)
{
    if (!read_quantity(tree, node, name, size_units, "bytes, or a number with KiB, MiB, GiB, kB, MB or GB",
                       number))
        return false;
    *number = round(*number);
    return true;
}

bool qest_value_flag(qest_tree *tree, const qest_node *node, const char *name, bool *flag)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", NULL};
    for (size_t i = 0; words[i]; i++)
        if (strcasecmp(node->text, words[i]) == 0) {
            *flag = i % 2;
            return true;
        }
    return qest_value_fail(tree, node, name, "true or false");
}

bool qest_value_choice(qest_tree *tree, const qest_node *node, const char *name, const char *const *choices,
                       size_t *position)
{
    qest_vocabulary known = {.suggestion.given = node->text};
    for (*position = 0; choices[*position]; ++*position) {
        if (strcmp(node->text, choices[*position]) == 0)
            return true;
        qest_vocabulary_offer(&known, choices[*position]);
    }
    if (!node->text[0]) {
        snprintf(known.advice, sizeof known.advice, "one of %s", known.list);
        return qest_value_fail(tree, node, name, known.advice);
    }
    return qest_tree_fail(tree, node, "unknown %s %s; %s", name, qest_quote(node->text),
                          qest_vocabulary_advice(&known));
}

bool qest_value_text(qest_tree *tree, const qest_node *node, const char *name)
{
    for (const unsigned char *at = (const unsigned char *)node->text; *at; at++)
        if (*at < 0x20 || *at == 0x7F || (at[0] == 0xC2 && at[1] < 0xA0))
            return qest_value_fail(tree, node, name, "text without control characters");
    return node->text[0] || qest_value_fail(tree, node, name, "some text");
}

static bool is_host(const char *text, size_t length)
{
    if (length == 0 || length > LONGEST_HOST)
        return false;
    char host[LONGEST_HOST + 1] = "";
    memcpy(host, text, length);
    struct in6_addr address;
    if (host[0] == '[' && host[length - 1] == ']') {
        host[length - 1] = '\0';
        char *zone = strchr(host, '%');
        if (zone && (!zone[1] || zone[1 + strspn(zone + 1, HOST_CHARACTERS)]))
            return false;
        host[strcspn(host, "%")] = '\0';
        return inet_pton(AF_INET6, host + 1, &address) == 1;
    }
    if (strspn(host, DIGITS ".") == length)
        return inet_pton(AF_INET, host, &address) == 1;
    return strspn(host, HOST_CHARACTERS) == length;
}

bool qest_value_address(qest_tree *tree, const qest_node *node, const char *name)
{
    const char *colon = strrchr(node->text, ':');
    if (!colon || !is_host(node->text, (size_t)(colon - node->text)))
        return qest_value_fail(tree, node, name, "HOST:PORT, as in 127.0.0.1:7457 or \"[::1]:7457\"");
    const char *port = colon + 1;
    if (!port[0] || port[strspn(port, DIGITS)] || strtoul(port, NULL, 10) > LAST_PORT)
        return qest_tree_fail(tree, node, "the port of %s must be from 0 to %d, not %s", name, LAST_PORT,
                              qest_quote(port));
    return true;
}

size_t qest_value_length(const qest_node *node)
{
    return node->type == QEST_NODE_LIST ? node->count : 1;
}

const qest_node *qest_value_item(const qest_node *node, size_t i)
{
    return node->type == QEST_NODE_LIST ? node->items[i] : node;
}

bool qest_value_numbers(qest_tree *tree, const qest_node *node, const char *name, double *numbers)
{
    char entry[64];
    snprintf(entry, sizeof entry, "%s%s", node->type == QEST_NODE_LIST ? "each entry of " : "", name);
    for (size_t i = 0; i < qest_value_length(node); i++)
        if (!qest_value_number(tree, qest_value_item(node, i), entry, &numbers[i]))
            return false;
    return true;
}

void qest_vocabulary_offer(qest_vocabulary *vocabulary, const char *word)
{
    qest_suggestion_offer(&vocabulary->suggestion, word);
    size_t used = strlen(vocabulary->list), room = sizeof vocabulary->list - used;
    if (vocabulary->cut)
        return;
    vocabulary->cut = strlen(word) + sizeof ", , ..." > room;
    snprintf(vocabulary->list + used, room, "%s%s", used ? ", " : "", vocabulary->cut ? "..." : word);
}

const char *qest_vocabulary_advice(qest_vocabulary *vocabulary)
{
    /* Choices of one letter get no suggestion, since each is as near to a wrong letter as any other. */
    const qest_suggestion *found = &vocabulary->suggestion;
    if (found->nearest && (strlen(found->given) > 1 || found->distance < 2))
        snprintf(vocabulary->advice, sizeof vocabulary->advice, "did you mean '%s'?", found->nearest);
    else
        snprintf(vocabulary->advice, sizeof vocabulary->advice, "choose from %s", vocabulary->list);
    return vocabulary->advice;
}
