/* Preloaded into qestd. While a file of the fault's name is in the folder $FAULTY_DISK, the disk has that
 * fault: `full`, `sync-fails` or `sync-hangs`. A sync that hangs says so by making the file `hanging`. */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int folder = -1;

__attribute__((constructor)) static void open_folder(void)
{
    const char *path = getenv("FAULTY_DISK");
    folder = path ? open(path, O_RDONLY | O_DIRECTORY) : -1;
}

static bool has_fault(const char *name)
{
    return faccessat(folder, name, F_OK, 0) == 0;
}

static int sync_by(long call, int file)
{
    if (has_fault("sync-hangs"))
        close(openat(folder, "hanging", O_WRONLY | O_CREAT, 0600));
    while (has_fault("sync-hangs"))
        usleep(1000);
    if (!has_fault("sync-fails"))
        return (int)syscall(call, file);
    errno = EIO;
    return -1;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved */
int fsync(int file)
{
    return sync_by(SYS_fsync, file);
}

int fdatasync(int file)
{
    return sync_by(SYS_fdatasync, file);
}

ssize_t pwrite64(int file, const void *bytes, size_t size, off64_t offset)
{
    if (!has_fault("full"))
        return syscall(SYS_pwrite64, file, bytes, size, offset);
    errno = ENOSPC;
    return -1;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
