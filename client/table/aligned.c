#include "client/table/aligned.h"

#include <stdlib.h>

enum { HELD_ROWS = 256, GUTTER = 2 };

/* Terminal columns before the decimal point, and from it on. All of a text is `after`. */
typedef struct {
    size_t before, after;
} extent;

typedef struct {
    size_t start, size; /* in the table's text */
    extent extent;
} table_cell;

typedef struct {
    extent extent, expected;
    bool has_text; /* then its numbers stand at the left too */
} table_column;

struct qest_aligned {
    size_t count;
    table_column *columns;
    table_cell *cells; /* the heading, then the rows held */
    size_t used;
    qest_output text;
    size_t heading_size; /* bytes of the text */
    bool started, widened;
};

static void hold(qest_aligned *table, const char *text, bool numeric)
{
    size_t start = table->text.used, width = qest_output_add_visible(&table->text, text);
    size_t before = numeric ? strcspn(text, ".e") : 0;
    table->cells[table->used++] = (table_cell){start, table->text.used - start, {before, width - before}};
}

qest_aligned *qest_aligned_new(size_t count, const char *const *names)
{
    qest_aligned *table = calloc(1, sizeof *table);
    if (!table)
        return NULL;
    table->count = count;
    table->columns = calloc(count, sizeof *table->columns);
    table->cells = calloc(count * (1 + HELD_ROWS), sizeof *table->cells);
    if (!table->columns || !table->cells || !qest_output_grow(&table->text, 0)) {
        qest_aligned_free(table);
        return NULL;
    }
    for (size_t i = 0; i < count; i++)
        hold(table, names[i], false);
    table->heading_size = table->text.used;
    return table;
}

void qest_aligned_free(qest_aligned *table)
{
    if (!table)
        return;
    free(table->text.bytes);
    free(table->cells);
    free(table->columns);
    free(table);
}

void qest_aligned_expect(qest_aligned *table, size_t column, size_t before, size_t after)
{
    table->columns[column].expected = (extent){before, after};
}

static size_t larger(size_t first, size_t second)
{
    return first > second ? first : second;
}

static void widen(qest_aligned *table, table_column *column, extent needed)
{
    bool has_next = column < table->columns + table->count - 1; /* else growing to the right moves nothing */
    table->widened |=
        needed.before > column->extent.before || (has_next && needed.after > column->extent.after);
    column->extent.before = larger(column->extent.before, needed.before);
    column->extent.after = larger(column->extent.after, needed.after);
}

void qest_aligned_add(qest_aligned *table, const char *text, bool numeric)
{
    table->columns[table->used % table->count].has_text |= !numeric && *text;
    hold(table, text, numeric);
}

bool qest_aligned_is_full(const qest_aligned *table)
{
    return table->used == table->count * (1 + HELD_ROWS);
}

static void measure(qest_aligned *table)
{
    for (size_t i = 0; i < table->count; i++) {
        table_column *column = &table->columns[i];
        for (size_t j = table->count + i; j < table->used; j += table->count) {
            extent needed = table->cells[j].extent;
            widen(table, column, column->has_text ? (extent){0, needed.before + needed.after} : needed);
        }
        size_t name = table->cells[i].extent.after, width = column->extent.before + column->extent.after;
        if (name > width)
            *(column->has_text ? &column->extent.after : &column->extent.before) += name - width;
    }
}

/* Spaces are owed until something follows them, so that no line ends in any. */
static void print_row(const qest_aligned *table, size_t row, qest_output *output)
{
    size_t owed = 0;
    for (size_t i = 0; i < table->count; i++) {
        const table_cell *cell = &table->cells[row * table->count + i];
        const table_column *column = &table->columns[i];
        size_t spare =
            column->extent.before + column->extent.after - cell->extent.before - cell->extent.after;
        size_t indent = column->extent.before - cell->extent.before;
        if (column->has_text)
            indent = 0;
        else if (row == 0) /* a name starts over the units digit, or as near as it fits */
            indent = spare < indent ? spare : larger(indent, 1) - 1;
        for (owed += indent; cell->size && owed; owed--)
            qest_output_add(output, " ", 1);
        qest_output_add(output, table->text.bytes + cell->start, cell->size);
        owed += spare - indent + GUTTER;
    }
    qest_output_add(output, "\n", 1);
}

void qest_aligned_print(qest_aligned *table, bool last, qest_output *output)
{
    size_t rows = table->used / table->count;
    if (rows == 1 && (table->started || !last))
        return;
    if (table->text.failure) {
        output->failure = table->text.failure;
        table->used = table->count;
        return;
    }
    if (!table->started && !last)
        for (size_t i = 0; i < table->count; i++)
            widen(table, &table->columns[i], table->columns[i].expected);
    measure(table);
    if (table->started && table->widened)
        qest_output_add(output, "\n", 1);
    for (size_t row = table->started && !table->widened; row < rows; row++)
        print_row(table, row, output);
    table->started = true;
    table->widened = false;
    table->used = table->count;
    table->text.used = table->heading_size;
}
