/* Tells the header from the titles, units and data around it. */
#include "client/table/layout.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_UNIT_ROWS = 3 };

bool qest_layout_add(qest_layout *layout, qest_table_cell name)
{
    char *copy = strndup(name.text, name.size);
    if (!copy)
        return false;
    for (char *at = copy; *at; at++)
        if ((unsigned char)*at < ' ')
            *at = ' ';
    layout->columns[layout->count++].name = copy;
    return true;
}

void qest_layout_clear(qest_layout *layout)
{
    for (size_t i = 0; i < layout->count; i++) {
        free(layout->columns[i].name);
        free(layout->columns[i].unit);
    }
    memset(layout, 0, sizeof *layout);
}

qest_table_cell qest_heading_stem(qest_table_cell heading)
{
    size_t size = 0;
    while (size < heading.size && !strchr(",([", heading.text[size]))
        size++;
    return qest_cell_trim(heading.text, size);
}

/* Splits a line of the sample into its cells, unless it is a comment or holds nothing. */
static bool split(const qest_layout *layout, const qest_first_lines *sample, size_t index)
{
    const qest_table_line *line = &sample->lines[index];
    if (qest_line_is_comment(line) || (line->number == 1 && strncmp(line->text, "sep=", 4) == 0))
        return false;
    qest_cells_split(sample->cells, line, layout->delimiter);
    for (size_t i = 0; i < sample->cells->count; i++)
        if (sample->cells->items[i].size)
            return true;
    return false;
}

/* Notes what each column holds, from the lines given. Data counts for more than words. */
static void survey(qest_layout *layout, const qest_first_lines *sample, size_t from)
{
    for (size_t i = 0; i < QEST_MAX_COLUMNS; i++)
        layout->columns[i].content = QEST_HOLDS_NOTHING;
    for (size_t index = from; index < sample->count; index++) {
        if (!split(layout, sample, index))
            continue;
        for (size_t i = 0; i < sample->cells->count; i++) {
            qest_content *known = &layout->columns[i].content;
            if (*known >= QEST_HOLDS_NUMBER)
                continue;
            qest_content content = qest_cell_content(sample->cells->items[i]);
            *known = content > *known ? content : *known;
        }
    }
}

static bool is_word(qest_table_cell cell, const char *word)
{
    return word && strlen(word) == cell.size && strncasecmp(word, cell.text, cell.size) == 0;
}

static bool is_asked_for(qest_table_cell cell, const qest_reader_settings *settings)
{
    const qest_words *lists[] = {&settings->time, &settings->values, &settings->inputs};
    for (size_t i = 0; i < 3; i++)
        for (size_t j = 0; j < lists[i]->count; j++)
            if (is_word(cell, lists[i]->items[j]))
                return true;
    return is_word(cell, settings->stream_column);
}

typedef struct {
    size_t data, damaged;    /* cells that are numbers or times, and cells that only start like one */
    size_t words, misplaced; /* other text, and that part of it which stands above data */
    size_t known;            /* names that the user gave or that are usual */
} row_makeup;

static row_makeup weigh(const qest_layout *layout, const qest_first_lines *sample)
{
    row_makeup row = {0};
    for (size_t i = 0; i < sample->cells->count; i++) {
        qest_table_cell cell = sample->cells->items[i], stem = qest_heading_stem(cell);
        qest_content content = qest_cell_content(cell);
        if (content >= QEST_HOLDS_NUMBER) {
            row.data++;
            continue;
        }
        row.known +=
            cell.size &&
            (is_asked_for(cell, sample->settings) || is_asked_for(stem, sample->settings) ||
             qest_cell_among(stem, "time|timestamp|date|datetime|stream|y|y1|u|u1|value|_value|state"));
        if (content != QEST_HOLDS_TEXT)
            continue;
        bool above_data = layout->columns[i].content >= QEST_HOLDS_NUMBER;
        if (strchr("0123456789+-.", *cell.text)) {
            row.damaged++;
        } else {
            row.words++;
            row.misplaced += above_data;
        }
    }
    return row;
}

/* Returns the header's place in the sample, or the sample's size. *body is that of the first sound row of
 * data. */
static size_t find_header(const qest_layout *layout, const qest_first_lines *sample, size_t *body)
{
    size_t width = 0, best = sample->count, best_score = 0, sound_rows = 0;
    for (size_t i = 0; i < QEST_MAX_COLUMNS; i++)
        if (layout->columns[i].content >= QEST_HOLDS_NUMBER)
            width = i + 1;
    *body = sample->count;
    for (size_t index = 0; index < sample->count; index++) {
        if (!split(layout, sample, index))
            continue;
        if (sample->settings->header)
            return index;
        row_makeup row = weigh(layout, sample);
        if (row.data && !row.misplaced) {
            *body = sound_rows++ ? *body : index;
            continue;
        }
        /* Details such as "Serial,1234" can pass for data, so familiar names count even after a few of them.
         * Later than that, they are the header of a second file joined to one that had none. */
        bool wide = sample->cells->count >= width;
        bool plausible = row.data ? row.known && row.misplaced && wide && !sound_rows && row.known >= row.data
                         : row.known ? sound_rows == 0 || (wide && row.known > 1 && sound_rows <= 20)
                                     : sound_rows == 0 && wide && (width ? row.misplaced : row.words);
        size_t score = ((row.known * 2 + !row.data) * QEST_MAX_COLUMNS) + row.words + row.damaged;
        if (plausible && score > best_score) {
            best = index;
            best_score = score;
        }
    }
    return sample->settings->no_header ? sample->count : best;
}

static bool take_names(qest_layout *layout, const qest_cells *cells)
{
    layout->named = true;
    for (size_t i = 0; i < cells->count; i++)
        if (!qest_layout_add(layout, cells->items[i]))
            return false;
    return true;
}

/* Where rows have times, one without any is no row of missing readings. */
static bool has_times(const qest_layout *layout)
{
    for (size_t i = 0; i < layout->count; i++)
        if (layout->columns[i].content >= QEST_HOLDS_CLOCK ||
            is_word(qest_cell_of(layout->columns[i].name), "time"))
            return true;
    return false;
}

/* Among blanks, "2026-03-14 10:00:00" is two cells under one name. The second gets an empty one. */
static bool widen_for_clock(qest_layout *layout)
{
    qest_column *columns = layout->columns;
    size_t count = layout->count;
    if (layout->delimiter != ' ' || count == QEST_MAX_COLUMNS || columns[count].content == QEST_HOLDS_NOTHING)
        return true;
    for (size_t day = 0; day < count; day++) {
        if (columns[day].content != QEST_HOLDS_DAY || columns[day + 1].content != QEST_HOLDS_CLOCK)
            continue;
        if (!qest_layout_add(layout, qest_cell_of("")))
            return false;
        char *empty = columns[count].name;
        for (size_t i = count; i > day + 1; i--)
            columns[i].name = columns[i - 1].name;
        columns[day + 1].name = empty;
        break;
    }
    return true;
}

/* Moves *last from the header to the last row of units below it. */
static bool take_units(qest_layout *layout, const qest_first_lines *sample, size_t *last)
{
    size_t rows = 0;
    for (size_t index = *last + 1; index < sample->count && rows < MAX_UNIT_ROWS; index++) {
        if (!split(layout, sample, index))
            continue;
        row_makeup row = weigh(layout, sample);
        const qest_cells *cells = sample->cells;
        bool rule = strstr(sample->lines[index].text, "----") && !row.data && !row.words;
        if (!rule && (row.data || row.damaged || !(row.misplaced || has_times(layout))))
            break;
        for (size_t i = 0; rows == 0 && i < cells->count && i < layout->count; i++) {
            layout->columns[i].unit = strndup(cells->items[i].text, cells->items[i].size);
            if (!layout->columns[i].unit)
                return false;
        }
        rows++;
        *last = index;
    }
    return true;
}

/* Without a header, the columns take their names from a comment just above the data, if it has one for each.
 */
static bool name_bare_columns(qest_layout *layout, const qest_first_lines *sample, size_t body)
{
    size_t width = body < sample->count && split(layout, sample, body) ? sample->cells->count : 0;
    if (width && body && !sample->settings->no_header && sample->lines[body - 1].text[0] == '#') {
        qest_table_line line = sample->lines[body - 1];
        line.text++;
        line.size--;
        qest_cells_split(sample->cells, &line, layout->delimiter);
        if (sample->cells->count == width && !weigh(layout, sample).data)
            return take_names(layout, sample->cells);
    }
    while (layout->count < width)
        if (!qest_layout_add(layout, qest_cell_of("")))
            return false;
    return true;
}

bool qest_layout_find(qest_layout *layout, const qest_first_lines *sample, char delimiter)
{
    layout->delimiter = delimiter;
    /* Titles come first, so the later half of the rows that hold data shows best what a row is like. */
    size_t rows = 0, from = 0, body = 0;
    for (size_t index = 0; index < sample->count; index++)
        rows += split(layout, sample, index) && weigh(layout, sample).data;
    for (size_t passed = 0; passed < rows / 2; from++)
        passed += split(layout, sample, from) && weigh(layout, sample).data;
    survey(layout, sample, from);

    size_t header = find_header(layout, sample, &body), start = 0;
    if (header < sample->count) {
        split(layout, sample, header);
        layout->doubtful = sample->lines[header].doubtful;
        if (!take_names(layout, sample->cells) || !widen_for_clock(layout) ||
            !take_units(layout, sample, &header))
            return false;
        start = header + 1;
        layout->first_line = sample->lines[header].number + 1;
    } else {
        /* Only a title, which is narrower than the table, is passed over: any other row is data, good or bad.
         */
        for (size_t index = sample->count; body == sample->count && index-- > 0;)
            start = split(layout, sample, index) ? index : start;
        body = body < sample->count ? body : start;
        if (!name_bare_columns(layout, sample, body))
            return false;
        start = 0;
        while (start < body && (!split(layout, sample, start) ||
                                (sample->cells->count < layout->count && weigh(layout, sample).words)))
            start++;
        layout->first_line = start < sample->count ? sample->lines[start].number : 1;
    }
    survey(layout, sample, start);
    return true;
}
