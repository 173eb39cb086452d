/* The server's side of TLS, from bytes to bytes. It touches no socket. */
#ifndef QEST_TLS_H
#define QEST_TLS_H

#include "config/loader/access.h"
#include "engine/estimate/error.h"
#include "proto/frame.h"

#include <openssl/types.h>

/* What OpenSSL is taken to hold for a connection, in bytes: its state, and a part of a record. */
enum { QEST_TLS_FOOTPRINT = 40 << 10 };

/* Reads the files. The caller frees the result with SSL_CTX_free; connections keep it while they need it. */
SSL_CTX *qest_tls_load(const qest_tls_settings *settings, qest_error *error);

typedef struct qest_tls qest_tls;

/* Whatever must go to the peer is added to `encrypted`, which must outlast the result. */
qest_tls *qest_tls_new(SSL_CTX *context, qest_buffer *encrypted);
void qest_tls_free(qest_tls *tls);

typedef enum { QEST_TLS_GOING, QEST_TLS_ENDED, QEST_TLS_FAILED } qest_tls_progress;

/* Takes all of the peer's bytes, and adds what they say to `plain`. `failure` is set to static text. */
qest_tls_progress qest_tls_receive(qest_tls *tls, const void *bytes, size_t size, qest_buffer *plain,
                                   const char **failure);

/* Encrypts up to `most` bytes from the front of `plain`; none until the handshake is done. */
bool qest_tls_send(qest_tls *tls, qest_buffer *plain, size_t most);

/* Tells the peer, once, that nothing more will come. */
void qest_tls_end(qest_tls *tls);

bool qest_tls_is_ready(const qest_tls *tls);

/* The client's verified certificate, which the connection owns, or NULL. */
X509 *qest_tls_peer(const qest_tls *tls);

#endif
