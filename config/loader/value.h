/* Reads single values from the tree. Each function takes the `name` that messages call the value by, and on
 * failure has reported the place and the cause. Internal to the configuration loader. */
#ifndef QEST_CONFIG_VALUE_H
#define QEST_CONFIG_VALUE_H

#include "config/loader/suggest.h"
#include "config/loader/tree.h"

/* Reports that `name` must be what is `expected`, such as "a list", and what it is instead. */
void qest_value_report(qest_tree *tree, const qest_node *node, const char *name, const char *expected);
#define qest_value_fail(...) (qest_value_report(__VA_ARGS__), false)

/* All give finite numbers, whatever the locale. Durations come in seconds, and sizes in whole bytes. */
bool qest_value_number(qest_tree *tree, const qest_node *node, const char *name, double *number);
bool qest_value_integer(qest_tree *tree, const qest_node *node, const char *name, double *number);
bool qest_value_duration(qest_tree *tree, const qest_node *node, const char *name, double *number);
bool qest_value_size(qest_tree *tree, const qest_node *node, const char *name, double *number);

bool qest_value_flag(qest_tree *tree, const qest_node *node, const char *name, bool *flag);

/* The position of the node's text in `choices`, which ends with NULL. */
bool qest_value_choice(qest_tree *tree, const qest_node *node, const char *name, const char *const *choices,
                       size_t *position);

/* These only check: for text that is not empty and has no control characters, and for HOST:PORT. */
bool qest_value_text(qest_tree *tree, const qest_node *node, const char *name);
bool qest_value_address(qest_tree *tree, const qest_node *node, const char *name);

/* Where a list is expected, a single value counts as a list of one. */
size_t qest_value_length(const qest_node *node);
const qest_node *qest_value_item(const qest_node *node, size_t i);

/* Fills `numbers`, which has room for qest_value_length of them. */
bool qest_value_numbers(qest_tree *tree, const qest_node *node, const char *name, double *numbers);

/* What to say about a wrong word. Start with {.suggestion.given = word}, and offer each right one. */
typedef struct {
    qest_suggestion suggestion;
    char list[200];
    char advice[240];
    bool cut;
} qest_vocabulary;

void qest_vocabulary_offer(qest_vocabulary *vocabulary, const char *word);

/* "did you mean 'x'?" or, if no word is near, "choose from a, b, c". It lasts as long as the vocabulary. */
const char *qest_vocabulary_advice(qest_vocabulary *vocabulary);

#endif
