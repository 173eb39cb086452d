#include "net/address.h"

#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool qest_address_resolve(const char *text, struct sockaddr_storage *address, qest_error *error)
{
    const char *colon = strrchr(text, ':');
    char host[256], *end = NULL;
    if (!colon || colon[1] < '0' || colon[1] > '9' || strtoul(colon + 1, &end, 10) > 65535 || *end)
        return qest_fail(error, "'%s' is not HOST:PORT, with a port from 0 to 65535", text);
    int bracketed = text[0] == '[' && colon[-1] == ']';
    snprintf(host, sizeof host, "%.*s", (int)(colon - text) - 2 * bracketed, text + bracketed);

    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_PASSIVE | AI_NUMERICSERV},
                    *found = NULL;
    int failure = getaddrinfo(*host ? host : NULL, colon + 1, &hints, &found);
    if (failure)
        return qest_fail(error, "cannot resolve '%s': %s", host, gai_strerror(failure));
    /* A name with both kinds of address, such as localhost, means its IPv4 one. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *other = found->ai_next; other && chosen->ai_family != AF_INET;
         other = other->ai_next)
        if (other->ai_family == AF_INET)
            chosen = other;
    memcpy(address, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

void qest_address_format(const struct sockaddr *address, char *text, size_t size)
{
    char host[INET6_ADDRSTRLEN], port[8];
    bool six = address->sa_family == AF_INET6;
    if (getnameinfo(address, six ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in), host,
                    sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV) == 0)
        snprintf(text, size, six ? "[%s]:%s" : "%s:%s", host, port);
    else
        snprintf(text, size, "an unknown address");
}

bool qest_address_is_loopback(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    if (address->sa_family != AF_INET6)
        return false;
    const struct in6_addr *six = &((const struct sockaddr_in6 *)address)->sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(six) || (IN6_IS_ADDR_V4MAPPED(six) && six->s6_addr[12] == IN_LOOPBACKNET);
}
