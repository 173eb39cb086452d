#include "client/cmd/stop.h"

#include <errno.h>
#include <signal.h>
#include <stddef.h>
#include <sys/eventfd.h>

static volatile sig_atomic_t requested;
static int descriptor = -1;

static void on_signal(int number)
{
    (void)number;
    int saved = errno;
    requested = 1;
    eventfd_write(descriptor, 1);
    errno = saved;
}

int qest_stop_descriptor(void)
{
    if (descriptor < 0)
        descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return descriptor;
}

void qest_stop_catch(void)
{
    if (qest_stop_descriptor() < 0)
        return;
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART | SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

bool qest_stop_requested(void)
{
    return requested;
}

void qest_stop_acknowledge(void)
{
    eventfd_t ignored = 0;
    eventfd_read(descriptor, &ignored);
}
