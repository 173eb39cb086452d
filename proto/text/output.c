#include "proto/text/output.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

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

void qest_output_print(qest_output *output, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (size < 0) {
        output->failure = ENOMEM;
        return;
    }
    qest_output_add(output, text, (size_t)size);
    free(text);
}

void qest_output_free(qest_output *output)
{
    free(output->bytes);
    *output = (qest_output){0};
}

int32_t qest_utf8_decode(const char *text, size_t *size)
{
    static const int32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    *size = 1;
    if (bytes[0] < 0x80)
        return bytes[0];
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return QEST_NOT_UTF8;
    size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    int32_t code = bytes[0] & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return QEST_NOT_UTF8;
        code = code << 6 | (bytes[i] & 0x3f);
    }
    if (code < least[length] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000))
        return QEST_NOT_UTF8;
    *size = length;
    return code;
}
