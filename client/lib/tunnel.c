#include "client/lib/tunnel.h"

#include "client/lib/problem.h"
#include "proto/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SEAL_SIZE = 128 << 10 };

const char *qest_option_or_variable(const char *option, const char *variable)
{
    const char *value = getenv(variable);
    return option ? option : value && *value ? value : NULL;
}

static bool fail_file(const char *path, const char *role, qest_problem *problem)
{
    return qest_report(problem, ARGUMENT, "cannot use %.400s as %s: %s", path, role, qest_tls_cause());
}

bool qest_tunnel_init(qest_tunnel *tunnel, const qest_client_options *options, qest_problem *problem)
{
    const char *wanted = qest_option_or_variable(options->tls ? "1" : NULL, "QEST_TLS");
    const char *authorities = qest_option_or_variable(options->tls_ca, "QEST_TLS_CA");
    const char *certificate = qest_option_or_variable(options->tls_cert, "QEST_TLS_CERT");
    const char *key = qest_option_or_variable(options->tls_key, "QEST_TLS_KEY");
    const char *name = qest_option_or_variable(options->tls_name, "QEST_TLS_NAME");
    if ((!wanted || strcmp(wanted, "0") == 0) && !authorities && !certificate && !key && !name)
        return true;
    if (key && !certificate)
        return qest_report(problem, ARGUMENT, "a TLS key needs its certificate (--tls-cert)");
    /* OpenSSL would take an empty name as leave to check none, and a leading dot as a wildcard. */
    if (name && (!*name || *name == '.' || strlen(name) >= sizeof tunnel->name))
        return qest_report(problem, ARGUMENT, "the TLS name must be a host name or an IP address");
    tunnel->name_given = name != NULL;
    snprintf(tunnel->name, sizeof tunnel->name, "%s", name ? name : "");

    SSL_CTX *context = tunnel->context = qest_tls_context(TLS_client_method());
    if (!context)
        return qest_report(problem, CONNECTION, "cannot set up TLS: %s", qest_tls_cause());
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if ((authorities ? SSL_CTX_load_verify_file(context, authorities)
                     : SSL_CTX_set_default_verify_paths(context)) != 1)
        return fail_file(authorities ? authorities : "the system's store", "the TLS authorities", problem);
    if (certificate && SSL_CTX_use_certificate_chain_file(context, certificate) != 1)
        return fail_file(certificate, "the TLS certificate", problem);
    key = key ? key : certificate;
    return !key || qest_tls_use_key(context, key) || fail_file(key, "the TLS key", problem);
}

void qest_tunnel_free(qest_tunnel *tunnel)
{
    qest_tunnel_end(tunnel);
    SSL_CTX_free(tunnel->context);
    tunnel->context = NULL;
}

bool qest_tunnel_begin(qest_tunnel *tunnel, const char *host, qest_problem *problem)
{
    if (!tunnel->name_given)
        snprintf(tunnel->name, sizeof tunnel->name, "%s", host);
    SSL *ssl = tunnel->ssl = qest_tls_open(tunnel->context, &tunnel->sealed);
    if (!ssl)
        return qest_report_no_memory(problem);
    SSL_set_connect_state(ssl);
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    bool named = X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), tunnel->name) == 1 ||
                 (SSL_set1_host(ssl, tunnel->name) == 1 && SSL_set_tlsext_host_name(ssl, tunnel->name) == 1);
    ERR_clear_error();
    return (named && SSL_get_error(ssl, SSL_do_handshake(ssl)) == SSL_ERROR_WANT_READ) ||
           qest_report(problem, CONNECTION, "cannot start TLS: %s", qest_tls_cause());
}

void qest_tunnel_end(qest_tunnel *tunnel)
{
    SSL_free(tunnel->ssl);
    tunnel->ssl = NULL;
    tunnel->heard = false;
    qest_buffer_free(&tunnel->sealed);
    qest_buffer_free(&tunnel->arrived);
}

static bool explain(const qest_tunnel *tunnel, const char *address, qest_problem *problem)
{
    long verdict = SSL_get_verify_result(tunnel->ssl);
    int alert = ERR_GET_REASON(ERR_peek_error()) - SSL_AD_REASON_OFFSET;
    const char *cause = qest_tls_cause();
    if (verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH)
        return qest_report(problem, DENIED,
                           "the certificate of %s is not for '%s'; connect by a name that it has, or give "
                           "one with --tls-name",
                           address, tunnel->name);
    if (verdict != X509_V_OK)
        return qest_report(
            problem, DENIED,
            "the certificate of %s is not trusted: %s; check it, and the authority that --tls-ca names",
            address, X509_verify_cert_error_string(verdict));
    if (alert == SSL_AD_CERTIFICATE_REQUIRED || alert == SSL_AD_UNKNOWN_CA ||
        (alert >= SSL_AD_BAD_CERTIFICATE && alert <= SSL_AD_CERTIFICATE_UNKNOWN))
        return qest_report(problem, DENIED,
                           "%s needs a client certificate that it trusts (--tls-cert and --tls-key): %s",
                           address, cause);
    return qest_report(problem, CONNECTION, "TLS with %s failed: %s", address, cause);
}

bool qest_tunnel_unseal(qest_tunnel *tunnel, qest_buffer *plain, const char *address, qest_problem *problem)
{
    size_t size = qest_buffer_size(&tunnel->arrived);
    if (size == 0)
        return true;
    const uint8_t *bytes = tunnel->arrived.bytes + tunnel->arrived.start;
    tunnel->arrived.start += size;
    if (!tunnel->heard && bytes[0] != QEST_TLS_HANDSHAKE && bytes[0] != QEST_TLS_ALERT)
        return qest_report(problem, DENIED,
                           "%s does not speak TLS; give the daemon a 'tls' section, or connect without TLS",
                           address);
    tunnel->heard = true;
    /* After the daemon's last word, the socket's own end follows. */
    int outcome = qest_tls_decrypt(tunnel->ssl, bytes, size, plain);
    return outcome == SSL_ERROR_WANT_READ || outcome == SSL_ERROR_ZERO_RETURN ||
           explain(tunnel, address, problem);
}

bool qest_tunnel_seal(qest_tunnel *tunnel, qest_buffer *plain, qest_problem *problem)
{
    return !qest_tunnel_is_ready(tunnel) || qest_buffer_size(&tunnel->sealed) ||
           qest_tls_encrypt(tunnel->ssl, plain, SEAL_SIZE) ||
           qest_report(problem, CONNECTION, "TLS failed: %s", qest_tls_cause());
}

bool qest_tunnel_is_ready(const qest_tunnel *tunnel)
{
    return SSL_is_init_finished(tunnel->ssl);
}
