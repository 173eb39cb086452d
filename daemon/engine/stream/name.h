/* Stream names, and the patterns that select them, in which * matches any run of characters. */
#ifndef QEST_NAME_H
#define QEST_NAME_H

#include <stdbool.h>
#include <stddef.h>

enum { QEST_MAX_NAME = 255 }; /* bytes, for patterns too */

/* Why these bytes cannot be a name, as a phrase such as "is empty", or NULL if they can. A name is UTF-8
 * without control characters or *. */
const char *qest_name_fault(const char *bytes, size_t size);
const char *qest_pattern_fault(const char *bytes, size_t size);

/* Given another pattern as the name, this tells whether `pattern` covers all that the other matches. */
bool qest_pattern_matches(const char *pattern, const char *name);

/* Whether some name matches both. */
bool qest_patterns_overlap(const char *first, const char *second);

#endif
