/* One line of Graphite plaintext or InfluxDB line protocol, as readings. No I/O. docs/text.md gives the
 * rules. */
#ifndef QEST_LINE_H
#define QEST_LINE_H

#include "engine/estimate/error.h"
#include "engine/stream/name.h"

#include <stdint.h>

enum { QEST_MAX_LINE = 64 << 10, QEST_MAX_TAGS = 64, QEST_MAX_FIELDS = 1024 };

/* Its strings point into the line. */
typedef struct {
    char prefix[QEST_MAX_NAME + 1]; /* the path or measurement, then the tags' values */
    int64_t time;                   /* or QEST_NO_TIME */
    size_t channel;                 /* from the tag qest_channel, or 0 */
    size_t count;
    struct {
        const char *key; /* NULL where the prefix is the whole name */
        double value;
    } fields[QEST_MAX_FIELDS];
} qest_text_line;

/* Cuts up `text`, which has no line end. A blank line or a comment has no fields. A line that is wrong
 * anywhere, its streams' names included, gives none of its readings. */
bool qest_line_parse(char *text, qest_text_line *line, qest_error *error);

/* Returns the length. */
size_t qest_line_name(const qest_text_line *line, size_t field, char name[QEST_MAX_NAME + 1]);

/* Whether these first bytes of a line are those of an HTTP request. */
bool qest_line_is_http(const char *bytes, size_t size);

#endif
