/* The client's side of TLS, from bytes to bytes. It touches no socket. */
#ifndef QEST_TUNNEL_H
#define QEST_TUNNEL_H

#include "client/lib/qest.h"
#include "proto/frame.h"

#include <openssl/types.h>

/* Starts zeroed, and must not move once it has begun. */
typedef struct {
    SSL_CTX *context; /* NULL for no TLS */
    SSL *ssl;         /* NULL between connections */
    char name[256];   /* that the daemon's certificate must have */
    bool name_given;  /* otherwise it is that of each host in turn */
    bool heard;
    qest_buffer sealed, arrived; /* for the caller to send, and to fill */
} qest_tunnel;

/* An option, or else this variable of the environment unless it is empty, or else NULL. */
const char *qest_option_or_variable(const char *option, const char *variable);

/* Reads the files, if the options or the environment ask for TLS. */
bool qest_tunnel_init(qest_tunnel *tunnel, const qest_client_options *options, qest_problem *problem);
void qest_tunnel_free(qest_tunnel *tunnel);

/* Starts a handshake, and ends a connection. */
bool qest_tunnel_begin(qest_tunnel *tunnel, const char *host, qest_problem *problem);
void qest_tunnel_end(qest_tunnel *tunnel);

/* Takes all that has arrived from the daemon at `address`, and adds what it says to `plain`. */
bool qest_tunnel_unseal(qest_tunnel *tunnel, qest_buffer *plain, const char *address, qest_problem *problem);

/* Seals some of `plain`, once the daemon has proved who it is and what was sealed before has gone. */
bool qest_tunnel_seal(qest_tunnel *tunnel, qest_buffer *plain, qest_problem *problem);

bool qest_tunnel_is_ready(const qest_tunnel *tunnel);

#endif
