#include "client/table/lines.h"

#include <errno.h>
#include <iconv.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHUNK = 1 << 16,
    MAX_LINE = 1 << 20,
    MAX_GROWTH = 4,        /* bytes of UTF-8 per byte of input */
    MAX_QUOTED_LINES = 64, /* past this, a quote is taken to be a stray one */
};

struct qest_lines {
    qest_source *source;
    const char *encoding;     /* NULL for UTF-8 with Windows-1252 to fall back on */
    iconv_t decoder, checker; /* from the encoding or Windows-1252, and from UTF-8; a fork borrows them */
    bool ahead, ended, undecodable, after_return;
    uint64_t position, number;
    size_t pending, start, end; /* bytes in `raw`; the unread part of `text` */
    char *recoded;              /* the line, if it had bytes outside ASCII */
    char raw[CHUNK];
    char text[MAX_LINE + MAX_GROWTH * CHUNK + 1];
};

static iconv_t open_decoder(const char *encoding)
{
    iconv_t decoder = iconv_open("UTF-8", encoding);
    return (intptr_t)decoder == -1 ? NULL : decoder;
}

static bool starts_with(const qest_lines *lines, const char *bytes, size_t size)
{
    return lines->pending >= size && memcmp(lines->raw, bytes, size) == 0;
}

static const char *marked_encoding(const qest_lines *lines)
{
    if (starts_with(lines, "\xff\xfe\0\0", 4))
        return "UTF-32LE";
    if (starts_with(lines, "\0\0\xfe\xff", 4))
        return "UTF-32BE";
    if (starts_with(lines, "\xff\xfe", 2))
        return "UTF-16LE";
    if (starts_with(lines, "\xfe\xff", 2))
        return "UTF-16BE";
    const char *raw = lines->raw;
    if (lines->encoding || lines->pending < 4)
        return lines->encoding;
    if (raw[0] && !raw[1] && raw[2] && !raw[3])
        return "UTF-16LE";
    return !raw[0] && raw[1] && !raw[2] && raw[3] ? "UTF-16BE" : NULL;
}

static void decode(qest_lines *lines)
{
    char *in = lines->raw, *out = lines->text + lines->end;
    size_t room = sizeof lines->text - 1 - lines->end;
    if (lines->encoding) {
        bool stopped = iconv(lines->decoder, &in, &lines->pending, &out, &room) == (size_t)-1;
        lines->undecodable = stopped && (errno == EILSEQ || lines->ended);
        memmove(lines->raw, in, lines->pending);
    } else {
        out = mempcpy(out, in, lines->pending);
        lines->pending = 0;
    }
    lines->end = (size_t)(out - lines->text);
}

static ssize_t fetch(qest_lines *lines, int64_t deadline, qest_error *error)
{
    ssize_t count = qest_source_read(lines->source, lines->position, lines->ahead, deadline,
                                     lines->raw + lines->pending, CHUNK - lines->pending, error);
    lines->ended = count == 0;
    if (count > 0) {
        lines->position += (uint64_t)count;
        lines->pending += (size_t)count;
    }
    return count;
}

static bool begin(qest_lines *lines, qest_error *error)
{
    const char *path = lines->source->path;
    while (lines->pending < 2 && !lines->ended)
        if (fetch(lines, QEST_WAIT_FOREVER, error) < 0)
            return false;
    if (starts_with(lines, "PK\3\4", 4) || starts_with(lines, "\xd0\xcf\x11\xe0", 4))
        return qest_fail(error, "%s is a workbook or an archive, not text; save the table as CSV", path);
    if (starts_with(lines, "\x1f\x8b", 2))
        return qest_fail(error, "%s is compressed; pipe it in through zcat, with - as the file", path);
    lines->encoding = marked_encoding(lines);
    const char *encoding = lines->encoding ? lines->encoding : "WINDOWS-1252";
    lines->decoder = open_decoder(encoding);
    lines->checker = open_decoder("UTF-8");
    if (!lines->decoder || !lines->checker)
        return qest_fail(error, "unknown encoding '%s'; `iconv -l` lists those for --encoding", encoding);
    decode(lines);
    return true;
}

qest_lines *qest_lines_open(qest_source *source, const char *encoding, qest_error *error)
{
    qest_lines *lines = calloc(1, sizeof *lines);
    if (!lines) {
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    lines->source = source;
    lines->encoding = encoding;
    if (begin(lines, error))
        return lines;
    qest_lines_close(lines);
    return NULL;
}

qest_lines *qest_lines_fork(const qest_lines *lines, qest_error *error)
{
    qest_lines *fork = malloc(sizeof *fork);
    if (!fork) {
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    memcpy(fork, lines, offsetof(qest_lines, text) + lines->end);
    fork->ahead = true;
    fork->recoded = NULL;
    return fork;
}

void qest_lines_close(qest_lines *lines)
{
    if (!lines)
        return;
    if (!lines->ahead && lines->decoder)
        iconv_close(lines->decoder);
    if (!lines->ahead && lines->checker)
        iconv_close(lines->checker);
    free(lines->recoded);
    free(lines);
}

uint64_t qest_lines_position(const qest_lines *lines)
{
    size_t unread = lines->end - lines->start;
    return lines->position > unread ? lines->position - unread : 0;
}

/* Leaves UTF-8 alone, and reads every other byte as Windows-1252. */
static bool recode(qest_lines *lines, qest_table_line *line)
{
    size_t left = line->size, room = MAX_GROWTH * line->size;
    free(lines->recoded);
    lines->recoded = malloc(room + 1);
    if (!lines->recoded)
        return false;
    char *in = (char *)line->text, *out = lines->recoded;
    bool foreign = false;
    while (iconv(lines->checker, &in, &left, &out, &room) == (size_t)-1) {
        size_t one = 1;
        if (iconv(lines->decoder, &in, &one, &out, &room) == (size_t)-1) {
            out = mempcpy(out, "\xef\xbf\xbd", 3);
            room -= 3;
            in++;
            line->doubtful = true;
        }
        left--;
        foreign = true;
    }
    /* Western words seldom have three accented letters in a row; other scripts nearly always do. */
    for (size_t i = 2; foreign && i < line->size; i++)
        line->doubtful |= (line->text[i] & line->text[i - 1] & line->text[i - 2] & 0x80) != 0;
    *out = '\0';
    line->text = lines->recoded;
    line->size = (size_t)(out - lines->recoded);
    return true;
}

static bool opens_cell(const char *start, const char *quote)
{
    while (quote > start && quote[-1] == ' ')
        quote--;
    return *start != '{' && *start != '#' && (quote == start || strchr(",;\t|", quote[-1]));
}

/* Returns the quote that closes the one at `open`, `open` itself for a stray one, or NULL until that is
 * known. */
static char *close_quote(const qest_lines *lines, char *open, unsigned *breaks)
{
    const char *end = lines->text + lines->end;
    unsigned count = 0;
    for (char *at = open + 1; at < end; at++) {
        count += *at == '\n' || (*at == '\r' && at[1] != '\n');
        if (count > MAX_QUOTED_LINES)
            return open;
        if (*at != '"')
            continue;
        if (at[1] == '"') {
            at++;
            continue;
        }
        if (count && !strchr(",;\t|\r\n", at[1]))
            return open;
        *breaks += count;
        return at;
    }
    return lines->ended ? open : NULL;
}

/* Returns whether a whole line was there. *wide says whether it has bytes outside ASCII. */
static bool cut_line(qest_lines *lines, qest_table_line *line, bool *wide)
{
    char *start = lines->text + lines->start, *end = lines->text + lines->end;
    *end = '\n';
    if (lines->after_return && start < end) {
        /* A CR LF written through a layer that adds its own CR is still one line end. */
        if (start[0] == '\r' && start + 1 == end && !lines->ended)
            return false;
        start += start[0] == '\n' ? 1 : start[0] == '\r' && start + 1 < end && start[1] == '\n' ? 2 : 0;
        lines->start = (size_t)(start - lines->text);
        lines->after_return = false;
    }
    if (end - start >= 3 && memcmp(start, "\xef\xbb\xbf", 3) == 0)
        start += 3;
    bool quoted = false;
    unsigned breaks = 0;
    char *at = start;
    for (const char *closed = NULL;; at++) {
        while ((signed char)*at > '"')
            at++;
        *wide |= (signed char)*at < 0;
        if (closed && at <= closed)
            continue;
        if (*at == '\n' || *at == '\r')
            break;
        quoted |= *at == '"';
        if (*at == '"' && opens_cell(start, at)) {
            closed = close_quote(lines, at, &breaks);
            if (!closed)
                return false;
        }
    }
    if (at == end && (!lines->ended || lines->undecodable || at == start))
        return false;
    *line = (qest_table_line){start, (size_t)(at - start), lines->number + 1, quoted, at == end, false};
    lines->number += 1 + breaks;
    lines->after_return = *at == '\r';
    lines->start = (size_t)(at - lines->text) + (at < end);
    *at = '\0';
    return true;
}

qest_read_result qest_lines_next(qest_lines *lines, int64_t deadline, qest_table_line *line,
                                 qest_error *error)
{
    bool wide = false;
    while (!cut_line(lines, line, &wide)) {
        if (lines->undecodable) {
            qest_error_set(error, NULL,
                           "%s:%" PRIu64 ": this is not valid %s; name the encoding with --encoding",
                           lines->source->path, lines->number + 1, lines->encoding);
            return QEST_READ_FAILED;
        }
        if (lines->ended)
            return QEST_READ_END;
        lines->end -= lines->start;
        memmove(lines->text, lines->text + lines->start, lines->end);
        lines->start = 0;
        if (lines->end > MAX_LINE) {
            qest_error_set(error, NULL, "%s:%" PRIu64 ": the line is longer than the limit of 1 MiB",
                           lines->source->path, lines->number + 1);
            return QEST_READ_FAILED;
        }
        ssize_t count = fetch(lines, deadline, error);
        if (count < 0)
            return count == QEST_SOURCE_WAITING ? QEST_READ_WAITING : QEST_READ_FAILED;
        decode(lines);
    }
    if (!wide || lines->encoding || recode(lines, line))
        return QEST_READ_RECORD;
    qest_error_set(error, NULL, "out of memory");
    return QEST_READ_FAILED;
}
