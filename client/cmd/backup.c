/* qest backup: a copy of a running daemon's store. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"
#include "client/cmd/stop.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const qest_usage usage = {
    "qest backup", "FILE",
    "Copies the store of a running daemon to FILE, or with - to standard output.\n"
    "To restore, put the file in an empty state directory as qest.db.",
    1, 1};

typedef struct {
    const char *name; /* for messages */
    int descriptor;
    int failure; /* an errno, or 0 */
} destination;

static bool write_part(void *context, const void *bytes, size_t size)
{
    destination *file = context;
    for (size_t done = 0; done < size && !file->failure;) {
        ssize_t count = write(file->descriptor, (const char *)bytes + done, size - done);
        if (count >= 0)
            done += (size_t)count;
        else if (errno != EINTR)
            file->failure = errno;
    }
    return !file->failure && !qest_stop_requested();
}

static int fail_to_write(const char *name, int number)
{
    fprintf(stderr, "%s: cannot write %s: %s\n", usage.name, name, strerror(number));
    return QEST_EXIT_FAILED;
}

/* Returns the exit status, as download_beside does. */
static int download(const qest_client_options *options, destination file)
{
    qest_problem problem;
    qest_client *client = qest_client_open(options, &problem);
    bool done = client && qest_client_backup(client, write_part, &file, &problem);
    qest_client_close(client);
    if (file.failure)
        return fail_to_write(file.name, file.failure);
    return done ? QEST_EXIT_DONE : qest_remote_fail(&usage, &problem);
}

/* An earlier file of this name stays until the new one is whole and on disk. */
static int download_beside(const qest_client_options *options, const char *path)
{
    char partial[PATH_MAX];
    if (snprintf(partial, sizeof partial, "%s.partial-XXXXXX", path) >= (int)sizeof partial)
        return fail_to_write(path, ENAMETOOLONG);
    int descriptor = mkostemp(partial, O_CLOEXEC); /* with mode 0600 */
    if (descriptor < 0)
        return fail_to_write(path, errno);
    int status = download(options, (destination){.name = path, .descriptor = descriptor});
    if (status == QEST_EXIT_DONE && (fsync(descriptor) != 0 || rename(partial, path) != 0))
        status = fail_to_write(path, errno);
    close(descriptor);
    if (status != QEST_EXIT_DONE) {
        unlink(partial);
        return status;
    }
    /* A directory that may only be written to cannot be opened, and some file systems cannot sync one. */
    int directory = open(dirname(partial), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return status;
    if (fsync(directory) != 0 && errno != EINVAL)
        status = fail_to_write(path, errno);
    close(directory);
    return status;
}

int qest_cmd_backup(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    const qest_flag_group groups[] = {{qest_remote_flags, &options}, {0}};
    qest_words operands;
    int status = 0;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    const char *path = operands.items[0];
    if (strcmp(path, "-") == 0) {
        if (isatty(STDOUT_FILENO))
            return qest_usage_error(&usage, "a backup is not text; name a file, or redirect standard output");
        return download(&options, (destination){.name = "standard output", .descriptor = STDOUT_FILENO});
    }
    struct stat existing;
    if (lstat(path, &existing) == 0 && !S_ISREG(existing.st_mode))
        return qest_usage_error(&usage, "%s is not a regular file; name one, or - for standard output", path);
    /* No signal that can be foreseen should leave the partial file behind. */
    signal(SIGXFSZ, SIG_IGN);
    options.cancel_descriptor = qest_stop_descriptor();
    qest_stop_catch();
    return download_beside(&options, path);
}
