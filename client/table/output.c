#include "client/table/output.h"

#include <errno.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <wchar.h>

enum { NOT_UTF8 = -1, REPLACEMENT = 0xfffd };

bool qest_output_grow(qest_output *output, size_t size)
{
    size_t capacity = 2 * (output->used + size) + 1024;
    char *bytes = output->failure ? NULL : realloc(output->bytes, capacity);
    if (!bytes) {
        output->failure = output->failure ? output->failure : ENOMEM;
        return false;
    }
    output->bytes = bytes;
    output->capacity = capacity;
    return true;
}

/* The character at the start of `text`, and its size in bytes. */
static int32_t decode(const char *text, size_t *size)
{
    static const int32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    *size = 1;
    if (bytes[0] < 0x80)
        return bytes[0];
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return NOT_UTF8;
    size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    int32_t code = bytes[0] & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return NOT_UTF8;
        code = code << 6 | (bytes[i] & 0x3f);
    }
    if (code < least[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000))
        return NOT_UTF8;
    *size = length;
    return code;
}

static bool is_printable(int32_t code)
{
    return code >= 0xa0 || (code >= ' ' && code < 0x7f);
}

/* The process stays in the C locale, where wcwidth knows only ASCII. */
static size_t width_of(int32_t code)
{
    static locale_t unicode;
    if (code < 0x80)
        return 1;
    if (!unicode)
        unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t before = uselocale(unicode);
    int width = wcwidth(code);
    uselocale(before);
    return width < 0 ? 1 : (size_t)width;
}

static size_t add_visible(qest_output *output, const char *text, bool double_quotes)
{
    size_t width = 0;
    for (size_t size = 0; *text; text += size) {
        int32_t code = decode(text, &size);
        if (is_printable(code)) {
            if (code == '"' && double_quotes)
                qest_output_add(output, text, size);
            qest_output_add(output, text, size);
            width += width_of(code);
            continue;
        }
        char escape[8];
        snprintf(escape, sizeof escape, "\\x%02x", (unsigned char)(code == NOT_UTF8 ? *text : code));
        qest_output_add_string(output, escape);
        width += strlen(escape);
    }
    return width;
}

size_t qest_output_add_visible(qest_output *output, const char *text)
{
    return add_visible(output, text, false);
}

/* How many bytes at the start need no care in any format. */
static size_t plain_size(const char *text)
{
    size_t size = 0;
    while ((text[size] >= 'a' && text[size] <= 'z') || (text[size] >= '-' && text[size] <= ':') ||
           (text[size] >= 'A' && text[size] <= 'Z') || text[size] == '_')
        size++;
    return size;
}

void qest_output_add_csv(qest_output *output, const char *text)
{
    size_t plain = plain_size(text);
    if (!text[plain] && text[0] != '-') {
        qest_output_add(output, text, plain);
        return;
    }
    /* Some spreadsheets split at semicolons, and some skip spaces. A tab or CR is escaped, so starts none. */
    bool quoted = strpbrk(text, ",;\"") || text[0] == ' ' || text[strlen(text) - 1] == ' ';
    char first = text[strspn(text, " ")];
    if (quoted)
        qest_output_add(output, "\"", 1);
    if (first && strchr("=+-@", first))
        qest_output_add(output, "'", 1);
    add_visible(output, text, true);
    if (quoted)
        qest_output_add(output, "\"", 1);
}

void qest_output_add_json(qest_output *output, const char *text)
{
    qest_output_add(output, "\"", 1);
    size_t size = plain_size(text);
    qest_output_add(output, text, size);
    for (text += size; *text; text += size) {
        int32_t code = decode(text, &size);
        if (code == '"' || code == '\\')
            qest_output_add(output, "\\", 1);
        if (is_printable(code)) {
            qest_output_add(output, text, size);
            continue;
        }
        char escape[16];
        snprintf(escape, sizeof escape, "\\u%04x", (unsigned)(code == NOT_UTF8 ? REPLACEMENT : code));
        qest_output_add_string(output, escape);
    }
    qest_output_add(output, "\"", 1);
}

void qest_output_send(qest_output *output)
{
    for (size_t sent = 0; sent < output->used && !output->failure;) {
        ssize_t size = write(STDOUT_FILENO, output->bytes + sent, output->used - sent);
        if (size >= 0)
            sent += (size_t)size;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = STDOUT_FILENO, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            output->failure = errno;
    }
    output->used = 0;
    if (output->failure == EPIPE) { /* commands that use sockets ignore the signal */
        signal(SIGPIPE, SIG_DFL);
        raise(SIGPIPE);
    }
}
