#include "client/table/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char missing_words[] =
    "nan|-nan|+nan|na|n/a|n.a.|null|nil|none|missing|unknown|unavailable|undefined|error|err|fail|failed|"
    "fault|invalid|timeout|offline|no data|nodata|<na>|\\N|-|--|---|\xe2\x80\x93|\xe2\x80\x94|?|.|"
    "#N/A|#DIV/0!|#VALUE!|#REF!|#NUM!|#NAME?|#NULL!";

typedef struct {
    const char *at, *end;
    char *out;
} number_copy;

static bool skip(number_copy *text, const char *bytes)
{
    size_t size = strlen(bytes);
    if ((size_t)(text->end - text->at) < size || memcmp(text->at, bytes, size) != 0)
        return false;
    text->at += size;
    return true;
}

static size_t copy_digits(number_copy *text)
{
    size_t count = 0;
    for (; text->at < text->end && *text->at >= '0' && *text->at <= '9'; count++)
        *text->out++ = *text->at++;
    return count;
}

static void copy_sign(number_copy *text)
{
    if (skip(text, "-") || skip(text, "\xe2\x88\x92"))
        *text->out++ = '-';
    else
        skip(text, "+");
}

/* Thousands are grouped by the mark that is not the decimal one, an apostrophe, or any kind of space. */
static bool skip_group_mark(number_copy *text, char mark)
{
    return skip(text, mark == '.' ? "," : ".") || skip(text, "'") || skip(text, " ") ||
           skip(text, "\xc2\xa0") || skip(text, "\xe2\x80\xaf");
}

static bool normalise(qest_table_cell cell, char mark, char *plain)
{
    if (cell.size >= QEST_MAX_NUMBER)
        return false;
    number_copy text = {cell.text, cell.text + cell.size, plain};
    copy_sign(&text);
    const char *first = text.at;
    size_t digits = copy_digits(&text);
    bool grouped = false;
    while (digits >= 1 && digits <= 3 && *first != '0' && skip_group_mark(&text, mark)) {
        grouped = true;
        if (copy_digits(&text) != 3)
            return false;
    }
    if (skip(&text, mark == '.' ? "." : ",")) {
        *text.out++ = '.';
        digits += copy_digits(&text);
        if (text.at[-1] == ',') /* a delimiter before an empty cell */
            return false;
    }
    if (!grouped && (skip(&text, "e") || skip(&text, "E"))) {
        *text.out++ = 'e';
        copy_sign(&text);
        if (!copy_digits(&text))
            return false;
    }
    *text.out = '\0';
    return digits && text.at == text.end;
}

qest_cell_verdict qest_number_normalise(qest_table_cell cell, char *mark, char plain[QEST_MAX_NUMBER])
{
    if (*mark)
        return normalise(cell, *mark, plain) ? QEST_CELL_GOOD : QEST_CELL_BAD;
    char other[QEST_MAX_NUMBER];
    bool point = normalise(cell, '.', plain);
    if (point && !memchr(cell.text, '.', cell.size) && !memchr(cell.text, ',', cell.size))
        return QEST_CELL_GOOD;
    bool comma = normalise(cell, ',', point ? other : plain);
    if (point == comma)
        return point ? QEST_CELL_AMBIGUOUS : QEST_CELL_BAD;
    *mark = point ? '.' : ',';
    return QEST_CELL_GOOD;
}

/* Up to 15 digits and their power of ten are both exact, so one division rounds correctly (Clinger, 1990). */
static bool read_short(qest_table_cell cell, char mark, double *value)
{
    static const double powers[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6, 1e7,
                                    1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14};
    if (cell.size == 0 || cell.size > 15)
        return false;
    bool negative = *cell.text == '-';
    const char *at = cell.text + negative, *end = cell.text + cell.size, *point = NULL;
    int64_t digits = 0;
    if (at == end || *at == mark)
        return false;
    for (; at < end; at++) {
        if (*at >= '0' && *at <= '9')
            digits = digits * 10 + (*at - '0');
        else if (mark && *at == mark && !point)
            point = at;
        else
            return false;
    }
    double magnitude = point ? (double)digits / powers[end - point - 1] : (double)digits;
    *value = negative ? -magnitude : magnitude;
    return true;
}

qest_cell_verdict qest_number_read(qest_table_cell cell, char *mark, double *value)
{
    if (read_short(cell, *mark, value))
        return QEST_CELL_GOOD;
    char plain[QEST_MAX_NUMBER];
    *value = NAN;
    qest_cell_verdict verdict = qest_number_normalise(cell, mark, plain);
    if (verdict == QEST_CELL_GOOD) {
        *value = strtod(plain, NULL);
        return isfinite(*value) ? QEST_CELL_GOOD : QEST_CELL_BAD;
    }
    if (!cell.size || qest_cell_among(cell, missing_words))
        return QEST_CELL_MISSING;
    if (!qest_cell_among(cell, "true|on|false|off"))
        return verdict;
    *value = qest_cell_among(cell, "true|on");
    return QEST_CELL_GOOD;
}
