/* Text on its way to standard output, and the escaping that keeps a user's text plain text. */
#ifndef QEST_PRINT_H
#define QEST_PRINT_H

#include "proto/text/output.h"

/* Control characters and bytes that are not UTF-8 become \xNN. Returns the width on a terminal. */
size_t qest_output_add_visible(qest_output *output, const char *text);

/* The same as a CSV cell: quoted where needed, and after an apostrophe if it could be taken for a formula. */
void qest_output_add_csv(qest_output *output, const char *text);

/* Writes it all, and empties it. If the reader has gone, SIGPIPE ends the process, as it ends any filter. */
void qest_output_send(qest_output *output);

#endif
