/* Messages that name a place in the file and quote what stands there. */
#include "config/loader/tree.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { SHOWN_PATH = 200 }; /* bytes; more would crowd out the cause */

static bool continues_character(char byte)
{
    return ((unsigned char)byte & 0xC0) == 0x80;
}

void qest_tree_report(qest_tree *tree, const qest_node *place, const char *format, ...)
{
    char cause[sizeof tree->error->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    if (!tree->path) {
        qest_error_set(tree->error, NULL, "%s", cause);
        return;
    }

    const char *path = tree->path;
    if (strlen(path) > SHOWN_PATH)
        for (path += strlen(path) - SHOWN_PATH; continues_character(*path);)
            path++;
    const char *cut = path == tree->path ? "" : "...";
    if (place)
        qest_error_set(tree->error, NULL, "%s%s:%u:%u: %s", cut, path, place->line, place->column, cause);
    else
        qest_error_set(tree->error, NULL, "%s%s: %s", cut, path, cause);
}

qest_node qest_node_at(const char *text, size_t offset)
{
    qest_node place = {.line = 1, .column = 1};
    for (size_t i = 0; i < offset; i++) {
        if (text[i] == '\n' || (text[i] == '\r' && (i + 1 == offset || text[i + 1] != '\n'))) {
            place.line++;
            place.column = 1;
        } else if (!continues_character(text[i])) {
            place.column++;
        }
    }
    return place;
}

const char *qest_quote_into(char *buffer, const char *text)
{
    /* The room kept free holds one more escape or the rest of a character, the dots and the closing quote. */
    const size_t full = QEST_QUOTE_SIZE - 14;
    size_t used = 0;
    buffer[used++] = '\'';
    for (; *text && used < full + (continues_character(*text) ? 3 : 0); text++) {
        unsigned char byte = (unsigned char)text[0], next = (unsigned char)text[1];
        if (byte < 0x20 || byte == 0x7F) {
            used += (size_t)snprintf(buffer + used, QEST_QUOTE_SIZE - used, "\\x%02x", byte);
        } else if (byte == 0xC2 && next >= 0x80 && next <= 0xA0) { /* C1 controls and the no-break space */
            used += (size_t)snprintf(buffer + used, QEST_QUOTE_SIZE - used, "\\u%04x", next);
            text++;
        } else {
            buffer[used++] = *text;
        }
    }
    snprintf(buffer + used, QEST_QUOTE_SIZE - used, "%s'", *text ? "..." : "");
    return buffer;
}
