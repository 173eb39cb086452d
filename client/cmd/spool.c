#include "client/cmd/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

bool qest_spool_rest(int descriptor, size_t size, const char *taken, qest_error *error)
{
    FILE *copy = tmpfile();
    bool kept = copy && (size == 0 || fwrite(taken, size, 1, copy));
    char block[1 << 16];
    for (ssize_t count; kept && (count = read(descriptor, block, sizeof block)) != 0;)
        kept = count > 0 && fwrite(block, (size_t)count, 1, copy);
    kept = (kept && fseek(copy, 0, SEEK_SET) == 0 && dup2(fileno(copy), STDIN_FILENO) >= 0) ||
           qest_fail(error, "cannot keep the input in a temporary file: %s", strerror(errno));
    if (copy)
        fclose(copy);
    return kept;
}

bool qest_spool_path(const char **path, qest_error *error)
{
    int input = strcmp(*path, "-") == 0 ? dup(STDIN_FILENO) : open(*path, O_RDONLY | O_CLOEXEC);
    if (input < 0)
        return true; /* the reader says why */
    bool kept = true;
    if (lseek(input, 0, SEEK_CUR) < 0) {
        kept = qest_spool_rest(input, 0, NULL, error);
        *path = "-";
    }
    close(input);
    return kept;
}
