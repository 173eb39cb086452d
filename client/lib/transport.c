#include "client/lib/transport.h"

#include "client/lib/problem.h"

#include <errno.h>
#include <math.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { READ_SIZE = 128 << 10, LONGEST_POLL_MS = 3600 * 1000 };

double qest_clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

double qest_clock_after(double seconds)
{
    return seconds < 0 ? INFINITY : qest_clock_now() + seconds;
}

bool qest_transport_aim(qest_transport *transport, const char *address, qest_problem *problem)
{
    bool bracketed = address[0] == '[';
    const char *host = address + bracketed;
    size_t length = strcspn(host, bracketed ? "]" : ":");
    bool valid = length > 0 && length < sizeof transport->host && (!bracketed || host[length]);
    const char *rest = valid ? host + length + bracketed : "";
    if (!*rest)
        rest = strchr(QEST_DEFAULT_SERVER, ':');
    unsigned long port = strtoul(rest + 1, NULL, 10);
    if (!valid || *rest != ':' || rest[1 + strspn(rest + 1, "0123456789")] || port < 1 || port > UINT16_MAX)
        return qest_report(problem, ARGUMENT,
                           "'%.300s' is not a server's address; write HOST:PORT or [IPV6]:PORT, with a port "
                           "from 1 to 65535",
                           address);
    snprintf(transport->host, sizeof transport->host, "%.*s", (int)length, host);
    snprintf(transport->port, sizeof transport->port, "%lu", port);
    snprintf(transport->address, sizeof transport->address, "%.*s:%lu", (int)length + 2 * bracketed, address,
             port);
    return true;
}

/* Keepalive finds a dead peer of a quiet subscriber in about a minute, where the default is two hours. */
static void tune(int socket)
{
    static const struct {
        int level, name, value;
    } settings[] = {{IPPROTO_TCP, TCP_NODELAY, 1},
                    {SOL_SOCKET, SO_KEEPALIVE, 1},
                    {IPPROTO_TCP, TCP_KEEPIDLE, 30},
                    {IPPROTO_TCP, TCP_KEEPINTVL, 10},
                    {IPPROTO_TCP, TCP_KEEPCNT, 3}};
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
        setsockopt(socket, settings[i].level, settings[i].name, &settings[i].value, sizeof(int));
}

/* Returns 0, an errno, or -1 with `problem` filled in. */
static int connect_to(qest_transport *transport, const struct addrinfo *peer, double deadline,
                      qest_problem *problem)
{
    transport->socket = socket(peer->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (transport->socket < 0)
        return errno;
    tune(transport->socket);
    if (connect(transport->socket, peer->ai_addr, peer->ai_addrlen) != 0 && errno != EINPROGRESS)
        return errno;
    qest_wake wake = qest_transport_wait(transport, true, -1, deadline, problem);
    if (wake != QEST_WAKE_SOCKET)
        return wake == QEST_WAKE_DEADLINE ? ETIMEDOUT : -1;
    int cause = 0;
    socklen_t size = sizeof cause;
    return getsockopt(transport->socket, SOL_SOCKET, SO_ERROR, &cause, &size) == 0 ? cause : errno;
}

bool qest_transport_connect(qest_transport *transport, double deadline, qest_problem *problem)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *peers = NULL;
    int cause = getaddrinfo(transport->host, transport->port, &hints, &peers);
    if (cause == EAI_MEMORY)
        return qest_report_no_memory(problem);
    if (cause != 0)
        return qest_report(problem, CONNECTION, "cannot find the host %s: %s", transport->host,
                           gai_strerror(cause));
    for (const struct addrinfo *peer = peers; peer; peer = peer->ai_next) {
        /* An address that swallows packets must leave time for the others. */
        double share = peer->ai_next ? (qest_clock_now() + deadline) / 2 : deadline;
        cause = connect_to(transport, peer, share, problem);
        if (cause != 0)
            qest_transport_close(transport);
        if (cause <= 0)
            break;
    }
    freeaddrinfo(peers);
    if (cause > 0)
        return qest_report(problem, CONNECTION, "cannot connect to %s: %s", transport->address,
                           strerror(cause));
    return cause == 0 &&
           (!transport->tunnel.context || qest_tunnel_begin(&transport->tunnel, transport->host, problem));
}

void qest_transport_close(qest_transport *transport)
{
    if (transport->socket >= 0)
        close(transport->socket);
    transport->socket = -1;
    qest_tunnel_end(&transport->tunnel);
}

static bool check_errno(const qest_transport *transport, qest_problem *problem)
{
    return errno == EAGAIN || errno == EINTR ||
           qest_report(problem, CONNECTION, "lost the connection to %s: %s", transport->address,
                       strerror(errno));
}

static bool send_some(qest_transport *transport, qest_buffer *buffer, qest_problem *problem)
{
    if (qest_buffer_size(buffer) == 0)
        return true;
    ssize_t size =
        send(transport->socket, buffer->bytes + buffer->start, qest_buffer_size(buffer), MSG_NOSIGNAL);
    if (size < 0)
        return check_errno(transport, problem);
    buffer->start += (size_t)size;
    return true;
}

static bool receive_some(qest_transport *transport, qest_buffer *buffer, qest_problem *problem)
{
    uint8_t *room = qest_buffer_reserve(buffer, READ_SIZE);
    if (!room)
        return qest_report_no_memory(problem);
    ssize_t size = recv(transport->socket, room, READ_SIZE, 0);
    if (size < 0)
        return check_errno(transport, problem);
    buffer->end += (size_t)size;
    return size > 0 || qest_report(problem, CONNECTION, "%s closed the connection", transport->address);
}

bool qest_transport_read(qest_transport *transport, qest_buffer *buffer, qest_problem *problem)
{
    qest_tunnel *tunnel = &transport->tunnel;
    if (!tunnel->ssl)
        return receive_some(transport, buffer, problem);
    if (!receive_some(transport, &tunnel->arrived, problem))
        return false;
    if (qest_tunnel_unseal(tunnel, buffer, transport->address, problem))
        return true;
    /* The alert tells the daemon's log why. */
    qest_problem ignored;
    send_some(transport, &tunnel->sealed, &ignored);
    return false;
}

bool qest_transport_write(qest_transport *transport, qest_buffer *buffer, qest_problem *problem)
{
    qest_tunnel *tunnel = &transport->tunnel;
    if (!tunnel->ssl)
        return send_some(transport, buffer, problem);
    return qest_tunnel_seal(tunnel, buffer, problem) && send_some(transport, &tunnel->sealed, problem);
}

qest_wake qest_transport_wait(const qest_transport *transport, bool writing, int other, double deadline,
                              qest_problem *problem)
{
    const qest_tunnel *tunnel = &transport->tunnel;
    if (tunnel->ssl)
        writing = qest_buffer_size(&tunnel->sealed) > 0 || (writing && qest_tunnel_is_ready(tunnel));
    struct pollfd watched[] = {{transport->cancel, POLLIN, 0},
                               {other, POLLIN, 0},
                               {transport->socket, writing ? POLLIN | POLLOUT : POLLIN, 0}};
    for (;;) {
        double left = qest_clock_earlier((deadline - qest_clock_now()) * 1000, LONGEST_POLL_MS);
        if (poll(watched, 3, left > 0 ? (int)left + 1 : 0) < 0) {
            if (errno == EINTR)
                continue;
            qest_problem_set(problem, QEST_PROBLEM_CONNECTION, "cannot wait for %s: %s", transport->address,
                             strerror(errno));
            return QEST_WAKE_FAILED;
        }
        if (watched[0].revents) {
            qest_problem_set(problem, QEST_PROBLEM_CANCELLED, "interrupted");
            return QEST_WAKE_FAILED;
        }
        if (watched[1].revents)
            return QEST_WAKE_OTHER;
        if (watched[2].revents)
            return QEST_WAKE_SOCKET;
        if (qest_clock_now() >= deadline)
            return QEST_WAKE_DEADLINE;
    }
}
