#include "client/table/print.h"

#include <errno.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>
#include <wchar.h>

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
        int32_t code = qest_utf8_decode(text, &size);
        if (qest_is_printable(code)) {
            if (code == '"' && double_quotes)
                qest_output_add(output, text, size);
            qest_output_add(output, text, size);
            width += width_of(code);
            continue;
        }
        char escape[8];
        snprintf(escape, sizeof escape, "\\x%02x", (unsigned char)(code == QEST_NOT_UTF8 ? *text : code));
        qest_output_add_string(output, escape);
        width += strlen(escape);
    }
    return width;
}

size_t qest_output_add_visible(qest_output *output, const char *text)
{
    return add_visible(output, text, false);
}

void qest_output_add_csv(qest_output *output, const char *text)
{
    size_t plain = qest_plain_size(text);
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
