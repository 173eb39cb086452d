/* Who may do what, at any port. Everything is called on the event loop's thread. */
#ifndef QEST_ACCESS_H
#define QEST_ACCESS_H

#include "config/loader/access.h"
#include "engine/estimate/error.h"

#include <openssl/types.h>

/* The rules of one configuration, with the certificates and tokens that it names as they were when read. */
typedef struct qest_access qest_access;

/* What one identity may do. It never changes, and outlives the rules while it is held. */
typedef struct qest_grants qest_grants;

/* Reads the certificates and tokens, and keeps no pointer into the settings. With `checking`, a token that
 * only systemd could supply, as a credential, is passed over. */
qest_access *qest_access_load(const qest_access_settings *settings, bool checking, qest_error *error);
void qest_access_free(qest_access *access);

/* Refuses settings that would let strangers in at this address, which is not loopback, and warns of tokens
 * that would travel in the clear. `secure` says that the listener uses TLS if there is any. */
bool qest_access_may_expose(const qest_access_settings *settings, const char *address, bool secure,
                            qest_error *error);

/* NULL without TLS. */
SSL_CTX *qest_access_tls(const qest_access *access);

/* The grants of a client with this token (none if `size` is 0) and this verified certificate (or NULL), held
 * until they are released. Otherwise NULL, and `refusal` is static text for the client. */
qest_grants *qest_access_identify(const qest_access *access, const void *token, size_t size,
                                  X509 *certificate, const char **refusal);

/* Whether a connection that passed the TLS handshake under the old rules would pass it under the new. */
bool qest_access_keeps_terms(const qest_access *before, const qest_access *after);

typedef enum { QEST_GRANTS_STAND, QEST_GRANTS_CHANGED, QEST_GRANTS_REVOKED } qest_grants_fate;

/* What these rules make of grants that earlier ones gave. */
qest_grants_fate qest_access_review(const qest_access *access, const qest_grants *grants);

void qest_grants_release(qest_grants *grants); /* or NULL */

/* Given a pattern as the name, this tells whether one granted pattern covers all of it. */
bool qest_grants_allow(const qest_grants *grants, qest_right right, const char *name);

/* Whether the right is granted on some name that the pattern matches. */
bool qest_grants_reach(const qest_grants *grants, qest_right right, const char *pattern);

/* Such as "token 'shed'", for messages. */
const char *qest_grants_holder(const qest_grants *grants);

const char *qest_right_word(qest_right right);

#endif
