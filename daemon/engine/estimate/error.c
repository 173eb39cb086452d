#include "engine/estimate/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void qest_error_set(qest_error *error, const char *key, const char *format, ...)
{
    /* Formatted aside, so that a caller may wrap the error's own text in more context. */
    char text[sizeof error->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(error->text, text, strlen(text) + 1);
    error->key = key;
    error->channel = 0;
}
