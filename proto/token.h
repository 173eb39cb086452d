/* A token's file, as the daemon and the client both read it. */
#ifndef QEST_TOKEN_H
#define QEST_TOKEN_H

enum { QEST_MAX_TOKEN = 4096 }; /* bytes */

typedef struct {
    char text[QEST_MAX_TOKEN + 4]; /* room for a line's end, a byte that shows excess, and a NUL */
} qest_token;

/* Reads the file's one line, without its end. Returns NULL, or why not, as static text that quotes nothing of
 * the file. The caller wipes the token after use. */
const char *qest_token_read(const char *path, qest_token *token);

#endif
