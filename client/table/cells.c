#include "client/table/cells.h"

#include <csv.h>
#include <string.h>
#include <strings.h>

static bool is_padding(char byte)
{
    return byte == ' ' || byte == '\t' || byte == '\0' || byte == '\x1a'; /* Ctrl-Z ends DOS files */
}

qest_table_cell qest_cell_trim(const char *text, size_t size)
{
    for (;;) {
        if (size && is_padding(text[size - 1])) {
            size--;
        } else if (size && is_padding(*text)) {
            text++;
            size--;
        } else if (size > 1 && text[size - 2] == '\xc2' && text[size - 1] == '\xa0') {
            size -= 2;
        } else {
            return (qest_table_cell){text, size};
        }
    }
}

qest_table_cell qest_cell_of(const char *text)
{
    return qest_cell_trim(text, strlen(text));
}

int qest_cell_shown(qest_table_cell cell)
{
    enum { MAX_SHOWN = 60 };
    size_t size = 0;
    while (size < cell.size && (unsigned char)cell.text[size] >= ' ' &&
           (size < MAX_SHOWN || (size < MAX_SHOWN + 3 && (cell.text[size] & 0xc0) == 0x80)))
        size++;
    return (int)size;
}

bool qest_cell_among(qest_table_cell cell, const char *words)
{
    while (*words) {
        size_t size = strcspn(words, "|");
        if (size == cell.size && strncasecmp(words, cell.text, size) == 0)
            return true;
        words += size + (words[size] == '|');
    }
    return false;
}

bool qest_line_is_comment(const qest_table_line *line)
{
    const char *text = line->text;
    while (*text == ' ')
        text++;
    if (*text != '#')
        return (text[0] == '/' && text[1] == '/') || (text[0] == '`' && text[1] == '`');
    qest_table_cell first = qest_cell_trim(text, strcspn(text, ",;\t"));
    return !qest_cell_among(first, "#N/A|#DIV/0!|#VALUE!|#REF!|#NUM!|#NAME?|#NULL!");
}

bool qest_cells_reset(qest_cells *cells, size_t size)
{
    cells->count = cells->used = 0;
    if (size < cells->capacity)
        return true;
    free(cells->store);
    cells->store = malloc(2 * size + 1);
    cells->capacity = cells->store ? 2 * size + 1 : 0;
    return cells->store != NULL;
}

static void add(qest_cells *cells, const char *text, size_t size)
{
    if (cells->count < QEST_MAX_COLUMNS)
        cells->items[cells->count++] = qest_cell_trim(text, size);
}

static void add_copy(void *text, size_t size, void *context)
{
    qest_cells *cells = context;
    if (size)
        memcpy(cells->store + cells->used, text, size);
    add(cells, cells->store + cells->used, size);
    cells->used += size;
}

static const char *add_quoted(qest_cells *cells, const char *text, size_t size, char delimiter)
{
    struct csv_parser parser;
    csv_init(&parser, 0);
    csv_set_delim(&parser, (unsigned char)delimiter);
    bool whole = csv_parse(&parser, text, size, add_copy, NULL, cells) == size;
    csv_set_opts(&parser, CSV_STRICT | CSV_STRICT_FINI);
    bool closed = csv_fini(&parser, add_copy, NULL, cells) == 0;
    csv_free(&parser);
    return !whole ? "out of memory" : closed ? NULL : "a quote is not closed";
}

static const char *split_at_blanks(qest_cells *cells, const qest_table_line *line)
{
    const char *end = line->text + line->size, *fault = NULL;
    for (const char *at = line->text; at < end && !fault; at++) {
        if (is_padding(*at))
            continue;
        const char *start = at;
        for (bool inside = false; at < end && (inside || !is_padding(*at)); at++)
            inside ^= *at == '"' && *start == '"';
        if (*start == '"')
            fault = add_quoted(cells, start, (size_t)(at - start), QEST_NO_DELIMITER);
        else
            add(cells, start, (size_t)(at - start));
    }
    return fault;
}

const char *qest_cells_split(qest_cells *cells, const qest_table_line *line, char delimiter)
{
    if (!qest_cells_reset(cells, line->size))
        return "out of memory";
    if (delimiter == ' ')
        return split_at_blanks(cells, line);
    if (line->quoted)
        return add_quoted(cells, line->text, line->size, delimiter);
    /* Without quotes there is nothing to unescape, so nothing need be copied. */
    const char *start = line->text, *end = start + line->size;
    for (const char *at = start; at < end; at++)
        if (*at == delimiter) {
            add(cells, start, (size_t)(at - start));
            start = at + 1;
        }
    add(cells, start, (size_t)(end - start));
    return NULL;
}
