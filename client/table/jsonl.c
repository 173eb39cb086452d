/* JSON Lines as a table. */
#include "client/table/layout.h"

#include <ctype.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_PATH = 256, MAX_DEPTH = 8, MAX_ITEMS = 64 };

bool qest_jsonl_recognise(const qest_first_lines *sample)
{
    for (size_t i = 0; i < sample->count; i++) {
        const char *text = sample->lines[i].text + strspn(sample->lines[i].text, " \t");
        if (*text && !qest_line_is_comment(&sample->lines[i]))
            return strchr("{[", *text) && strchr(*text == '{' ? "\"}" : "{", text[1 + strspn(text + 1, " ")]);
    }
    return false;
}

/* Puts quotes around numbers and bare words. Jansson would round a time to a double, and refuse NaN. */
static size_t quote_scalars(const qest_table_line *line, char *out)
{
    char *start = out;
    bool in_string = false, in_scalar = false;
    for (size_t i = 0; i < line->size; i++) {
        char byte = line->text[i];
        bool scalar =
            !in_string && (isalnum((unsigned char)byte) || byte == '-' || byte == '+' || byte == '.');
        if (scalar != in_scalar)
            *out++ = '"';
        in_scalar = scalar;
        *out++ = byte;
        if (in_string && byte == '\\' && i + 1 < line->size)
            *out++ = line->text[++i];
        else if (byte == '"')
            in_string = !in_string;
    }
    return (size_t)(out - start);
}

typedef struct {
    qest_cells *cells;
    qest_layout *layout;
    bool learn, failed;
    char path[MAX_PATH];
} walk;

static void take_scalar(walk *state, const json_t *value)
{
    qest_layout *layout = state->layout;
    qest_cells *cells = state->cells;
    size_t column = 0;
    while (column < layout->count && strcmp(layout->columns[column].name, state->path) != 0)
        column++;
    if (column == layout->count) {
        if (!state->learn || column == QEST_MAX_COLUMNS)
            return;
        state->failed |= !qest_layout_add(layout, (qest_table_cell){state->path, strlen(state->path)});
    }
    size_t size = json_string_length(value);
    memcpy(cells->store + cells->used, json_string_value(value), size);
    cells->items[column] = qest_cell_trim(cells->store + cells->used, size);
    cells->used += size;
    if (state->learn && layout->columns[column].content < QEST_HOLDS_NUMBER)
        layout->columns[column].content = qest_cell_content(cells->items[column]);
}

static void take(walk *state, json_t *value, size_t length, int depth)
{
    if (length >= MAX_PATH || depth > MAX_DEPTH)
        return;
    if (json_is_string(value))
        take_scalar(state, value);
    char *end = state->path + length;
    for (size_t i = 0; i < json_array_size(value) && i < MAX_ITEMS; i++)
        take(state, json_array_get(value, i), length + (size_t)snprintf(end, MAX_PATH - length, "%zu", i + 1),
             depth + 1);
    for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at)) {
        int added = snprintf(end, MAX_PATH - length, "%s%s", length ? "." : "", json_object_iter_key(at));
        take(state, json_object_iter_value(at), length + (size_t)added, depth + 1);
    }
}

bool qest_jsonl_split(qest_cells *cells, const qest_table_line *line, qest_layout *layout, bool learn,
                      qest_error *error)
{
    /* The store holds the quoted line, and then the cells, which are never longer. */
    if (!qest_cells_reset(cells, 2 * line->size + 2))
        return qest_fail(error, "out of memory");
    json_error_t fault;
    json_t *object = json_loadb(cells->store, quote_scalars(line, cells->store),
                                JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &fault);
    if (!json_is_object(object)) {
        qest_error_set(error, NULL, "the line is not one whole JSON object: %s",
                       object ? "it is a list" : fault.text);
        json_decref(object);
        return false;
    }
    memset(cells->items, 0, layout->count * sizeof *cells->items);
    walk state = {.cells = cells, .layout = layout, .learn = learn};
    take(&state, object, 0, 0);
    json_decref(object);
    cells->count = layout->count;
    return !state.failed || qest_fail(error, "out of memory");
}

bool qest_jsonl_layout(qest_layout *layout, const qest_first_lines *sample)
{
    layout->json = layout->named = true;
    layout->first_line = 1;
    if (sample->lines[0].text[0] == '[')
        return false;
    qest_error ignored; /* a bad line is reported when its turn comes */
    for (size_t i = 0; i < sample->count; i++)
        qest_jsonl_split(sample->cells, &sample->lines[i], layout, true, &ignored);
    return layout->count > 0;
}
