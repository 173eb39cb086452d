#include "proto/token.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

const char *qest_token_read(const char *path, qest_token *token)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return strerror(errno);
    setvbuf(file, NULL, _IONBF, 0); /* leaves no copy in a freed buffer */
    size_t size = fread(token->text, 1, sizeof token->text - 1, file);
    int cause = ferror(file) ? errno : 0;
    fclose(file);
    if (cause)
        return strerror(cause);
    if (size == sizeof token->text - 1)
        size = QEST_MAX_TOKEN + 1;
    else
        while (size > 0 && (token->text[size - 1] == '\n' || token->text[size - 1] == '\r'))
            size--;
    token->text[size] = '\0';
    if (size == 0)
        return "it is empty";
    if (size > QEST_MAX_TOKEN)
        return "it is longer than 4096 bytes";
    return strcspn(token->text, "\r\n") < size ? "it must be one line of text" : NULL;
}
