/* Finds the word that a misspelt one was meant to be. */
#ifndef QEST_SUGGEST_H
#define QEST_SUGGEST_H

#include <stddef.h>

/* Start with {.given = word}, and offer each right word in turn. */
typedef struct {
    const char *given;
    const char *nearest; /* NULL while none is near enough */
    size_t distance;
} qest_suggestion;

void qest_suggestion_offer(qest_suggestion *suggestion, const char *word);

#endif
