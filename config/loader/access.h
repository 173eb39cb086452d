/* The settings of access control. They name the files that hold secrets, and hold none themselves. */
#ifndef QEST_CONFIG_ACCESS_H
#define QEST_CONFIG_ACCESS_H

#include <stdbool.h>
#include <stddef.h>

typedef enum { QEST_RIGHT_SEND, QEST_RIGHT_READ, QEST_RIGHT_ADMIN, QEST_RIGHT_COUNT } qest_right;

typedef struct {
    size_t count;
    char **items;
} qest_patterns;

/* One entry of `tokens` or `certificates`, or `anonymous`. */
typedef struct {
    char *name;              /* NULL for anonymous */
    char *file, *credential; /* a token has one of them */
    qest_patterns rights[QEST_RIGHT_COUNT];
} qest_holder;

typedef struct {
    size_t count;
    qest_holder *items;
} qest_holders;

/* Paths of PEM files. There is no TLS if `certificate` is NULL. */
typedef struct {
    char *certificate, *key, *client_ca;
    bool require_certificate;
} qest_tls_settings;

typedef struct {
    qest_tls_settings tls;
    qest_holders tokens, certificates;
    qest_holders anonymous; /* one or none */
    bool allow_unauthenticated;
} qest_access_settings;

#endif
