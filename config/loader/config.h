/* The configuration file, loaded and validated. docs/configuration.md describes every key. */
#ifndef QEST_CONFIG_H
#define QEST_CONFIG_H

#include "config/loader/access.h"
#include "config/loader/cluster.h"
#include "config/loader/mqtt.h"
#include "engine/estimate/model.h"

#define QEST_DEFAULT_LISTEN "127.0.0.1:7457"

/* What qestd and the offline commands use when they are given no file, and what messages call it. */
#define QEST_DEFAULT_CONFIG "models:\n  any: {kind: auto}\nstreams:\n  - {match: \"*\", model: any}\n"
#define QEST_DEFAULT_CONFIG_NAME "the built-in configuration"

typedef struct {
    char *match;
    const qest_model *model;
} qest_rule;

typedef struct {
    size_t frame;             /* bytes in a request */
    size_t batch;             /* readings in a request */
    size_t streams;           /* in the daemon */
    size_t connections;       /* at all listeners together */
    size_t subscriptions;     /* per connection */
    size_t memory;            /* bytes for streams, queues and buffers together */
    size_t subscriber_buffer; /* bytes that a subscriber may fall behind */
    double idle;              /* seconds of silence that end a connection with no subscription; 0 for never */
    double handshake;         /* seconds to say hello */
} qest_limits;

/* History is deleted once it is past either limit. */
typedef struct {
    double age;  /* seconds since it was made */
    size_t size; /* bytes, for all streams together */
} qest_retention;

typedef struct {
    char *path; /* as given, for messages */
    char *text; /* the file as UTF-8, which qest_config_parse accepts again */

    char *listen;                      /* HOST:PORT */
    char *listen_text, *listen_http;   /* likewise, or NULL */
    bool text_in_clear, http_in_clear; /* that port does without TLS, though there is a `tls` section */
    char *state_dir;                   /* NULL for memory only */
    size_t threads;                    /* workers for each class of cost; 0 for one per core */
    qest_limits limits;
    qest_retention retention;
    qest_cluster_settings cluster;
    qest_access_settings access;
    qest_mqtt_settings *mqtt; /* NULL if there is none, or once the bridge has taken it */

    size_t model_count;
    qest_model **models; /* prepared */
    size_t rule_count;
    qest_rule *rules;
} qest_config;

/* Both return NULL on failure, with a message that starts FILE:LINE:COLUMN where there is such a place.
 * Neither opens any file that the configuration names. */
qest_config *qest_config_load(const char *path, qest_error *error);
qest_config *qest_config_parse(const char *path, const char *bytes, size_t size, qest_error *error);
void qest_config_free(qest_config *config);

/* The first rule that matches a stream's name, or NULL. */
const qest_rule *qest_config_rule(const qest_config *config, const char *stream);

/* Whether every stream has the same model under both, by their rules and fingerprints. */
bool qest_config_same_streams(const qest_config *first, const qest_config *second);

/* Exchanges their models and rules. */
void qest_config_swap_streams(qest_config *first, qest_config *second);

/* The model of this name or, for NULL, the only one. A failure lists those there are. */
const qest_model *qest_config_model(const qest_config *config, const char *name, qest_error *error);

/* Sets a model's estimator from the text of an `estimator:` value, such as `gsf` or `{type: gsf, nodes: 20}`,
 * and prepares the model again. A failure leaves the model as it was. */
bool qest_config_set_estimator(qest_model *model, const char *text, qest_error *error);

#endif
