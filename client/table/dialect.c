/* Finds the delimiter: the one that leaves the most text in cells that are numbers or times. */
#include "client/table/dates.h"
#include "client/table/layout.h"

#include <string.h>

/* The delimiters to try, in order of preference. */
static const char candidates[] = {'\t', ';', ',', '|', ' ', QEST_NO_DELIMITER};

qest_content qest_cell_content(qest_table_cell cell)
{
    char mark = 0;
    double value = 0;
    qest_cell_verdict verdict = qest_number_read(cell, &mark, &value);
    if (verdict == QEST_CELL_MISSING)
        return cell.size ? QEST_HOLDS_MISSING : QEST_HOLDS_NOTHING;
    if (verdict != QEST_CELL_BAD) {
        while (value >= 1e12) /* finer units */
            value /= 1000;
        return value >= 1e9 && value < 4e9 ? QEST_HOLDS_UNIX_TIME : QEST_HOLDS_NUMBER;
    }
    int order = QEST_ORDER_AUTO;
    qest_date date;
    if (qest_date_read(cell, &order, &date) == QEST_CELL_BAD)
        return QEST_HOLDS_TEXT;
    return !date.has_date ? QEST_HOLDS_CLOCK : date.has_clock ? QEST_HOLDS_INSTANT : QEST_HOLDS_DAY;
}

bool qest_delimiter_parse(const char *text, char *delimiter, qest_error *error)
{
    static const char *const names[] = {"tab|\\t", "semicolon", "comma", "pipe", "space", "none"};
    *delimiter = text[0];
    if (strlen(text) == 1 && (signed char)text[0] > 0 && text[0] != '"')
        return true;
    for (size_t i = 0; i < sizeof candidates; i++)
        if (qest_cell_among(qest_cell_of(text), names[i])) {
            *delimiter = candidates[i];
            return true;
        }
    return qest_fail(error, "--delimiter takes one character, or tab, space or none, not '%s'", text);
}

bool qest_line_may_be_data(const qest_table_line *line, bool first, qest_cells *cells)
{
    if (qest_line_is_comment(line))
        return false;
    if (line->text[strspn(line->text, " \t")] == '{')
        return true;
    for (size_t i = 0; i < sizeof candidates; i++) {
        qest_cells_split(cells, line, candidates[i]);
        for (size_t j = 0; j < cells->count; j++) {
            qest_content content = qest_cell_content(cells->items[j]);
            /* A column may be called "error", or "sensor 1". */
            bool alone = cells->count == 1;
            if (content == QEST_HOLDS_MISSING && (alone || !first))
                return true;
            if (content >= QEST_HOLDS_NUMBER &&
                (candidates[i] != ' ' || !strpbrk(line->text, ",;\t") || j == 0))
                return true;
        }
    }
    return false;
}

typedef struct {
    size_t data_bytes; /* in numbers and times, and a delimiter for each */
    size_t split_rows, headed_rows;
    bool names_fit; /* a row of words is as wide as the data below it */
} fitness;

static fitness try_delimiter(const qest_first_lines *sample, char delimiter)
{
    fitness fit = {0};
    size_t heading_width = 0;
    qest_cells *cells = sample->cells;
    for (size_t i = 0; i < sample->count; i++) {
        const qest_table_line *line = &sample->lines[i];
        if (!line->size || qest_line_is_comment(line) || qest_cells_split(cells, line, delimiter))
            continue;
        size_t bytes = 0;
        bool words = false;
        for (size_t j = 0; j < cells->count; j++) {
            qest_content content = qest_cell_content(cells->items[j]);
            bytes += content >= QEST_HOLDS_NUMBER ? cells->items[j].size + 1 : 0;
            words |= content == QEST_HOLDS_TEXT;
        }
        fit.data_bytes += bytes;
        fit.split_rows += cells->count > 1;
        if (!bytes && words && !fit.headed_rows)
            heading_width = cells->count;
        if (bytes && heading_width && !sample->settings->no_header) {
            fit.headed_rows++;
            fit.names_fit |=
                heading_width == cells->count && (cells->count > 1 || delimiter == QEST_NO_DELIMITER);
        }
    }
    return fit;
}

char qest_delimiter_find(const qest_first_lines *sample)
{
    const qest_table_line *first = sample->lines;
    if (sample->count && first->size >= 5 && strncmp(first->text, "sep=", 4) == 0)
        return first->text[4];
    char best = QEST_NO_DELIMITER;
    size_t best_score = 0;
    bool comma_fits = false;
    for (size_t i = 0; i < sizeof candidates; i++) {
        fitness fit = try_delimiter(sample, candidates[i]);
        if (!fit.split_rows && candidates[i] != QEST_NO_DELIMITER)
            continue;
        /* With nothing to say otherwise, --decimal comma means that 21,5 is one cell. */
        if (candidates[i] == ',' && sample->settings->decimal == QEST_DECIMAL_COMMA && !fit.names_fit)
            fit.data_bytes /= 2;
        /* Under a header of two names, ",2" is an empty cell and a 2. */
        comma_fits |= candidates[i] == ',' && fit.names_fit;
        if (candidates[i] == QEST_NO_DELIMITER && comma_fits &&
            sample->settings->decimal != QEST_DECIMAL_COMMA)
            continue;
        size_t score = 1 + fit.data_bytes * (fit.names_fit ? 3 : 2);
        if (score > best_score) {
            best = candidates[i];
            best_score = score;
        }
    }
    return best;
}
