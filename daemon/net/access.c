#include "net/access.h"

#include "core/log.h"
#include "engine/stream/name.h"
#include "net/tls.h"
#include "proto/token.h"

#include <limits.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef enum { BY_TOKEN, BY_CERTIFICATE, BY_ANY_CERTIFICATE, BY_NOTHING } proof;

struct qest_grants {
    size_t holders;
    proof proof;
    uint8_t digest[SHA256_DIGEST_LENGTH]; /* of a token; the secret itself is not kept */
    char *name;
    char label[96];
    size_t starts[QEST_RIGHT_COUNT + 1]; /* where each right's patterns start, then where the last end */
    char patterns[];                     /* each ends with a NUL */
};

struct qest_access {
    SSL_CTX *tls;
    bool has_tokens;
    size_t count;
    qest_grants *grants[]; /* in order of their proofs */
};

static qest_grants *add_grants(qest_access *access, proof by, const qest_holder *holder)
{
    size_t size = 0;
    for (size_t right = 0; right < QEST_RIGHT_COUNT; right++)
        for (size_t i = 0; i < holder->rights[right].count; i++)
            size += strlen(holder->rights[right].items[i]) + 1;
    const char *name = holder->name ? holder->name : "";
    qest_grants *grants = calloc(1, sizeof *grants + size + strlen(name) + 1);
    if (!grants)
        return NULL;
    char *next = grants->patterns;
    for (size_t right = 0; right < QEST_RIGHT_COUNT; right++) {
        for (size_t i = 0; i < holder->rights[right].count; i++)
            next = stpcpy(next, holder->rights[right].items[i]) + 1;
        grants->starts[right + 1] = (size_t)(next - grants->patterns);
    }
    grants->name = memcpy(next, name, strlen(name) + 1);
    grants->holders = 1;
    grants->proof = by;
    if (holder->name)
        snprintf(grants->label, sizeof grants->label, "%s '%.64s'", by == BY_TOKEN ? "token" : "certificate",
                 name);
    else
        snprintf(grants->label, sizeof grants->label,
                 by == BY_NOTHING ? "an anonymous client" : "a certified client");
    return access->grants[access->count++] = grants;
}

/* Digests have one length, and every one is compared in full, so the time taken says nothing of a secret. */
static qest_grants *find_token(const qest_access *access, const uint8_t *digest)
{
    qest_grants *found = NULL;
    for (size_t i = 0; i < access->count && access->grants[i]->proof == BY_TOKEN; i++)
        if (CRYPTO_memcmp(access->grants[i]->digest, digest, SHA256_DIGEST_LENGTH) == 0)
            found = access->grants[i];
    return found;
}

static bool add_token(qest_access *access, const qest_holder *holder, bool checking, qest_error *error)
{
    const char *directory = getenv("CREDENTIALS_DIRECTORY"), *path = holder->file;
    char joined[PATH_MAX];
    if (!path && !directory && checking) {
        qest_log(LOG_NOTICE, "token '%s' is not checked: its credential is only there under systemd",
                 holder->name);
        return true;
    }
    if (!path && !directory)
        return qest_fail(error,
                         "token '%s' is a credential, but $CREDENTIALS_DIRECTORY is not set; add "
                         "LoadCredential=%s:PATH to the unit",
                         holder->name, holder->credential);
    if (!path) {
        snprintf(joined, sizeof joined, "%s/%s", directory, holder->credential);
        path = joined;
    }
    qest_token token;
    uint8_t digest[SHA256_DIGEST_LENGTH];
    const char *fault = qest_token_read(path, &token);
    if (!fault && !SHA256((const uint8_t *)token.text, strlen(token.text), digest))
        fault = "OpenSSL cannot compute SHA-256";
    explicit_bzero(&token, sizeof token);
    if (fault)
        return qest_fail(error, "cannot read token '%s' from %s: %s", holder->name, path, fault);
    const qest_grants *twin = find_token(access, digest);
    if (twin)
        return qest_fail(error, "tokens '%s' and '%s' have the same secret; give each its own", twin->name,
                         holder->name);
    qest_grants *grants = add_grants(access, BY_TOKEN, holder);
    if (!grants)
        return qest_fail(error, "out of memory");
    memcpy(grants->digest, digest, sizeof digest);
    return true;
}

static bool names_nobody(const qest_access_settings *settings)
{
    return !settings->tokens.count && !settings->certificates.count;
}

static bool is_open(const qest_access_settings *settings)
{
    return names_nobody(settings) && !settings->tls.client_ca && !settings->anonymous.count;
}

static bool fill(qest_access *access, const qest_access_settings *settings, bool checking, qest_error *error)
{
    if (settings->tls.certificate && !(access->tls = qest_tls_load(&settings->tls, error)))
        return false;
    access->has_tokens = settings->tokens.count > 0;
    for (size_t i = 0; i < settings->tokens.count; i++)
        if (!add_token(access, &settings->tokens.items[i], checking, error))
            return false;

    char star[] = "*", *all[] = {star};
    const qest_holder everything = {.rights = {{1, all}, {1, all}, {1, all}}};
    bool added = true;
    for (size_t i = 0; added && i < settings->certificates.count; i++)
        added = add_grants(access, BY_CERTIFICATE, &settings->certificates.items[i]);
    if (added && settings->tls.client_ca && names_nobody(settings))
        added = add_grants(access, BY_ANY_CERTIFICATE, &everything);
    if (added && (settings->anonymous.count || is_open(settings)))
        added = add_grants(access, BY_NOTHING, is_open(settings) ? &everything : settings->anonymous.items);
    return added || qest_fail(error, "out of memory");
}

qest_access *qest_access_load(const qest_access_settings *settings, bool checking, qest_error *error)
{
    size_t most = settings->tokens.count + settings->certificates.count + 2;
    qest_access *access = calloc(1, sizeof *access + most * sizeof(qest_grants *));
    if (access ? fill(access, settings, checking, error) : qest_fail(error, "out of memory"))
        return access;
    qest_access_free(access);
    return NULL;
}

void qest_access_free(qest_access *access)
{
    if (!access)
        return;
    for (size_t i = 0; i < access->count; i++)
        qest_grants_release(access->grants[i]);
    SSL_CTX_free(access->tls);
    free(access);
}

bool qest_access_may_expose(const qest_access_settings *settings, const char *address, bool secure,
                            qest_error *error)
{
    bool certified = secure && settings->tls.require_certificate;
    if (!settings->allow_unauthenticated && !certified && (is_open(settings) || settings->anonymous.count))
        return qest_fail(
            error,
            "%s is beyond loopback, and would let clients in without authentication; %s, listen on "
            "127.0.0.1, or set allow_unauthenticated: true",
            address, is_open(settings) ? "add tokens" : "remove anonymous");
    if (settings->tokens.count && !(secure && settings->tls.certificate))
        qest_log(LOG_WARNING,
                 "%s is beyond loopback and has no TLS, so tokens cross the network in the clear", address);
    return true;
}

SSL_CTX *qest_access_tls(const qest_access *access)
{
    return access->tls;
}

static bool suits(const qest_grants *grants, X509 *certificate)
{
    const unsigned exactly = X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT | X509_CHECK_FLAG_NO_WILDCARDS;
    if (grants->proof == BY_CERTIFICATE)
        return certificate && X509_check_host(certificate, grants->name, 0, exactly, NULL) == 1;
    return grants->proof == BY_NOTHING || (grants->proof == BY_ANY_CERTIFICATE && certificate);
}

qest_grants *qest_access_identify(const qest_access *access, const void *token, size_t size,
                                  X509 *certificate, const char **refusal)
{
    qest_grants *found = NULL;
    if (size > 0 && access->has_tokens) {
        uint8_t digest[SHA256_DIGEST_LENGTH];
        found = SHA256(token, size, digest) ? find_token(access, digest) : NULL;
        *refusal = "permission denied: the token is not one that this daemon knows";
    } else {
        for (size_t i = 0; !found && i < access->count; i++)
            if (suits(access->grants[i], certificate))
                found = access->grants[i];
        *refusal = access->has_tokens ? "permission denied: this daemon needs a token"
                   : certificate ? "permission denied: nothing is granted to the client certificate's name"
                                 : "permission denied: this daemon needs a client certificate";
    }
    if (found)
        found->holders++;
    return found;
}

/* Whether `second` trusts every authority that `first` does. */
static bool trusts_all(SSL_CTX *first, SSL_CTX *second)
{
    STACK_OF(X509_OBJECT) *before = X509_STORE_get0_objects(SSL_CTX_get_cert_store(first));
    STACK_OF(X509_OBJECT) *after = X509_STORE_get0_objects(SSL_CTX_get_cert_store(second));
    for (int i = 0; i < sk_X509_OBJECT_num(before); i++)
        if (!X509_OBJECT_retrieve_match(after, sk_X509_OBJECT_value(before, i)))
            return false;
    return true;
}

bool qest_access_keeps_terms(const qest_access *before, const qest_access *after)
{
    if (!before->tls || !after->tls)
        return !before->tls && !after->tls;
    return SSL_CTX_get_verify_mode(before->tls) == SSL_CTX_get_verify_mode(after->tls) &&
           trusts_all(before->tls, after->tls);
}

qest_grants_fate qest_access_review(const qest_access *access, const qest_grants *grants)
{
    for (size_t i = 0; i < access->count; i++) {
        const qest_grants *now = access->grants[i];
        if (now->proof != grants->proof ||
            (now->proof == BY_TOKEN ? CRYPTO_memcmp(now->digest, grants->digest, sizeof now->digest)
                                    : strcmp(now->name, grants->name)) != 0)
            continue;
        bool same = memcmp(now->starts, grants->starts, sizeof now->starts) == 0 &&
                    memcmp(now->patterns, grants->patterns, now->starts[QEST_RIGHT_COUNT]) == 0;
        return same ? QEST_GRANTS_STAND : QEST_GRANTS_CHANGED;
    }
    return QEST_GRANTS_REVOKED;
}

void qest_grants_release(qest_grants *grants)
{
    if (grants && --grants->holders == 0)
        free(grants);
}

static bool any_pattern(const qest_grants *grants, qest_right right, bool (*test)(const char *, const char *),
                        const char *text)
{
    for (size_t at = grants->starts[right]; at < grants->starts[right + 1];
         at += strlen(grants->patterns + at) + 1)
        if (test(grants->patterns + at, text))
            return true;
    return false;
}

bool qest_grants_allow(const qest_grants *grants, qest_right right, const char *name)
{
    return any_pattern(grants, right, qest_pattern_matches, name);
}

bool qest_grants_reach(const qest_grants *grants, qest_right right, const char *pattern)
{
    return any_pattern(grants, right, qest_patterns_overlap, pattern);
}

const char *qest_grants_holder(const qest_grants *grants)
{
    return grants->label;
}

const char *qest_right_word(qest_right right)
{
    static const char *const words[] = {"send", "read", "admin"};
    return words[right];
}
