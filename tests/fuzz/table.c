/* A table gives valid records in the order of its lines, or errors that say why, and comes to an end.
 * Input: a line of letters that stand for flags, then the file. */
#include "client/table/reader.h"
#include "engine/stream/name.h"
#include "engine/stream/row.h"
#include "proto/text/format.h"
#include "tests/fuzz/targets.h"

#include <limits.h>
#include <math.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void add_word(qest_words *words, const char *word)
{
    if (words->count < QEST_MAX_REPEATS)
        words->items[words->count++] = word;
}

static void apply_letter(qest_reader_settings *settings, char letter)
{
    static const char *const columns[] = {"1", "2", "3", "y"};
    static const char *const zones[] = {"Europe/Oslo", "-03:30", "Pacific/Apia"};
    static const char *const encodings[] = {"CP1251", "UTF-16LE", "SHIFT_JIS"};
    static const char *const delimiters[] = {";", "space", "none"};
    if (letter >= '1' && letter <= '8')
        settings->time_unit = letter - '0';
    else if (letter >= 'a' && letter <= 'd')
        add_word(&settings->time, columns[letter - 'a']);
    else if (letter >= 'e' && letter <= 'h')
        add_word(&settings->values, columns[letter - 'e']);
    else if (letter >= 'i' && letter <= 'l')
        add_word(&settings->inputs, columns[letter - 'i']);
    else if (letter >= 'm' && letter <= 'o')
        settings->stream_column = columns[letter - 'm'];
    else if (letter >= 'A' && letter <= 'C')
        settings->zone = zones[letter - 'A'];
    else if (letter >= 'D' && letter <= 'F')
        settings->encoding = encodings[letter - 'D'];
    else if (letter >= 'G' && letter <= 'I')
        settings->delimiter = delimiters[letter - 'G'];
    else if (letter >= 'J' && letter <= 'L')
        settings->date_order = QEST_ORDER_DMY + letter - 'J';
    else if (letter == '.' || letter == ',')
        settings->decimal = letter == '.' ? QEST_DECIMAL_POINT : QEST_DECIMAL_COMMA;
    else if (letter == 's' || letter == 'S')
        settings->interval = letter == 's' ? 0.5 : 1e9;
    settings->header |= letter == '+';
    settings->no_header |= letter == '-';
}

/* A descriptor from which these bytes can be read. */
static int offer(const uint8_t *bytes, size_t size, bool piped)
{
    int ends[2];
    if (piped)
        REQUIRE(pipe(ends) == 0);
    else
        ends[0] = ends[1] = memfd_create("table", 0);
    REQUIRE(write(ends[1], bytes, size) == (ssize_t)size);
    if (piped)
        close(ends[1]);
    return ends[0];
}

static void check_record(const qest_record *record, qest_reader_shape shape)
{
    char text[QEST_NUMBER_SIZE + 1];
    REQUIRE(!qest_name_fault(record->stream, strlen(record->stream)));
    if (record->time != QEST_NO_TIME)
        REQUIRE(qest_format_date(text, record->time) && qest_format_seconds(text, record->time));
    for (size_t i = 0; i < shape.values + shape.inputs; i++)
        if (isfinite(record->data[i])) {
            text[qest_format_number(text, record->data[i])] = '\0';
            REQUIRE(strtod(text, NULL) == record->data[i]);
        }
}

static void read_all(qest_reader *reader, size_t size)
{
    uint64_t line = 0;
    for (size_t rows = 0;; rows++) {
        qest_error error = {0};
        qest_record record;
        qest_read_result result = qest_reader_next(reader, true, &record, &error);
        REQUIRE(rows <= size && result != QEST_READ_WAITING);
        if (result == QEST_READ_RECORD) {
            REQUIRE(record.line > line);
            line = record.line;
            check_record(&record, qest_reader_shape_of(reader));
        } else if (result != QEST_READ_END) {
            REQUIRE(strstr(error.text, qest_reader_shape_of(reader).path));
        }
        if (result == QEST_READ_END || result == QEST_READ_FAILED)
            return;
    }
}

int fuzz_table(const uint8_t *bytes, size_t size)
{
    qest_reader_settings settings = {0};
    bool piped = false;
    size_t at = 0;
    for (; at < size && bytes[at++] != '\n';) {
        apply_letter(&settings, (char)bytes[at - 1]);
        piped |= bytes[at - 1] == '|' && size <= PIPE_BUF;
    }
    int descriptor = offer(bytes + at, size - at, piped);
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
    qest_error error = {0};
    qest_reader *reader = qest_reader_open(path, &settings, &error);
    if (reader) {
        read_all(reader, size);
        qest_reader_close(reader);
    } else {
        REQUIRE(error.text[0]);
    }
    close(descriptor);
    return 0;
}
