/* What the daemon and the client share of TLS: its settings, and OpenSSL run on buffers, not a socket. */
#ifndef QEST_PROTO_TLS_H
#define QEST_PROTO_TLS_H

#include "proto/frame.h"

#include <openssl/ssl.h>

/* The first byte that each side sends, unless a server begins with an alert. */
enum { QEST_TLS_ALERT = 21, QEST_TLS_HANDSHAKE = 22 };

/* For TLS 1.2 or later, without renegotiation. The caller frees it. */
SSL_CTX *qest_tls_context(const SSL_METHOD *method);

/* Reads the key of the context's certificate. It never asks for a passphrase. */
bool qest_tls_use_key(SSL_CTX *context, const char *path);

/* A connection that adds all that it has to send to `encrypted`. The caller frees it. */
SSL *qest_tls_open(SSL_CTX *context, qest_buffer *encrypted);

/* Takes all of these bytes, goes on with the handshake, and adds what they say to `plain`. Returns
 * SSL_ERROR_WANT_READ if all is well, SSL_ERROR_ZERO_RETURN if the peer has ended, or another SSL_ERROR. */
int qest_tls_decrypt(SSL *ssl, const void *bytes, size_t size, qest_buffer *plain);

/* Takes up to `most` bytes from the front of `plain`. Only for after the handshake. */
bool qest_tls_encrypt(SSL *ssl, qest_buffer *plain, size_t most);

/* Why OpenSSL failed on this thread, as static text. It clears the record of failures. */
const char *qest_tls_cause(void);

#endif
