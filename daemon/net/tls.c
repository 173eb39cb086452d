#include "net/tls.h"

#include "proto/tls.h"

#include <stdlib.h>

struct qest_tls {
    SSL *ssl;
    bool ready, ended;
};

static bool fail_file(const char *key, const char *path, qest_error *error)
{
    return qest_fail(error, "cannot use %s as tls.%s: %s", path, key, qest_tls_cause());
}

static bool read_files(SSL_CTX *context, const qest_tls_settings *settings, qest_error *error)
{
    if (SSL_CTX_use_certificate_chain_file(context, settings->certificate) != 1)
        return fail_file("certificate", settings->certificate, error);
    if (!qest_tls_use_key(context, settings->key))
        return fail_file("key", settings->key, error);
    if (!settings->client_ca)
        return true;
    if (SSL_CTX_load_verify_file(context, settings->client_ca) != 1)
        return fail_file("client_ca", settings->client_ca, error);
    SSL_CTX_set_verify(
        context, SSL_VERIFY_PEER | (settings->require_certificate ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
        NULL);
    return true;
}

SSL_CTX *qest_tls_load(const qest_tls_settings *settings, qest_error *error)
{
    SSL_CTX *context = qest_tls_context(TLS_server_method());
    if (!context) {
        qest_error_set(error, NULL, "cannot set up TLS: %s", qest_tls_cause());
        return NULL;
    }
    /* Without resumption, every connection's certificate is checked afresh. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
    if (read_files(context, settings, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

qest_tls *qest_tls_new(SSL_CTX *context, qest_buffer *encrypted)
{
    qest_tls *tls = calloc(1, sizeof *tls);
    if (!tls || !(tls->ssl = qest_tls_open(context, encrypted))) {
        free(tls);
        return NULL;
    }
    SSL_set_accept_state(tls->ssl);
    return tls;
}

void qest_tls_free(qest_tls *tls)
{
    if (tls)
        SSL_free(tls->ssl);
    free(tls);
}

qest_tls_progress qest_tls_receive(qest_tls *tls, const void *bytes, size_t size, qest_buffer *plain,
                                   const char **failure)
{
    int outcome = qest_tls_decrypt(tls->ssl, bytes, size, plain);
    tls->ready = tls->ready || SSL_is_init_finished(tls->ssl);
    if (outcome == SSL_ERROR_WANT_READ)
        return QEST_TLS_GOING;
    if (outcome == SSL_ERROR_ZERO_RETURN)
        return QEST_TLS_ENDED;
    long verdict = SSL_get_verify_result(tls->ssl);
    *failure = verdict == X509_V_OK ? qest_tls_cause() : X509_verify_cert_error_string(verdict);
    tls->ended = true;
    return QEST_TLS_FAILED;
}

bool qest_tls_send(qest_tls *tls, qest_buffer *plain, size_t most)
{
    if (tls->ended)
        plain->start = plain->end;
    return !tls->ready || qest_tls_encrypt(tls->ssl, plain, most);
}

void qest_tls_end(qest_tls *tls)
{
    if (tls->ready && !tls->ended)
        SSL_shutdown(tls->ssl);
    tls->ended = true;
}

bool qest_tls_is_ready(const qest_tls *tls)
{
    return tls->ready;
}

X509 *qest_tls_peer(const qest_tls *tls)
{
    return tls->ready && SSL_get_verify_result(tls->ssl) == X509_V_OK ? SSL_get0_peer_certificate(tls->ssl)
                                                                      : NULL;
}
