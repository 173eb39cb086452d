/* Input that can be read only once, kept in a temporary file that becomes standard input. */
#ifndef QEST_SPOOL_H
#define QEST_SPOOL_H

#include "engine/estimate/error.h"

/* Does so unless the input is an ordinary file, or cannot be opened. *path then becomes "-". */
bool qest_spool_path(const char **path, qest_error *error);

/* Keeps the bytes that were already taken from a descriptor, and then all that it still has. */
bool qest_spool_rest(int descriptor, size_t size, const char *taken, qest_error *error);

#endif
