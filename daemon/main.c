/* qestd: flags, wiring and signals. */
#include "backend/jetstream/jetstream.h"
#include "backend/sqlite/sqlite.h"
#include "config/loader/flags.h"
#include "core/log.h"
#include "net/mqtt/mqtt.h"
#include "net/ports.h"
#include "net/service.h"

#include <gsl/gsl_errno.h>
#include <limits.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *config, *listen[QEST_PORT_COUNT], *state_dir;
    bool check;
} settings;

static const qest_flag flags[] = {
    {"config", 'c', QEST_FLAG_TEXT, offsetof(settings, config), "FILE",
     "the configuration (default: kind auto for every stream)", 0, 0},
    {"check", 0, QEST_FLAG_SWITCH, offsetof(settings, check), NULL, "only validate the configuration", 0, 0},
    {"listen", 0, QEST_FLAG_TEXT, offsetof(settings, listen[QEST_PORT_NATIVE]), "HOST:PORT",
     "where clients connect (default " QEST_DEFAULT_LISTEN ")", 0, 0},
    {"listen-text", 0, QEST_FLAG_TEXT, offsetof(settings, listen[QEST_PORT_TEXT]), "HOST:PORT",
     "where Graphite and InfluxDB lines come in", 0, 0},
    {"listen-http", 0, QEST_FLAG_TEXT, offsetof(settings, listen[QEST_PORT_HTTP]), "HOST:PORT",
     "where the live page, the JSON API and /metrics are served", 0, 0},
    {"state-dir", 0, QEST_FLAG_TEXT, offsetof(settings, state_dir), "DIR",
     "where streams and history are kept (default: state_dir, else $STATE_DIRECTORY)", 0, 0},
    {0},
};

static const qest_usage usage = {"qestd", "",
                                 "Estimate the state behind coarse sensor readings, as they arrive.", 0, 0};

static const int handled_signals[] = {SIGTERM, SIGINT, SIGHUP};
enum { SIGNAL_COUNT = sizeof handled_signals / sizeof *handled_signals };

/* The keys that a reload cannot change, as text, to compare with those of the new file. */
enum { FIXED_COUNT = 6 };
typedef struct {
    struct {
        const char *key;
        char value[PATH_MAX];
    } items[FIXED_COUNT];
} fixed_keys;

typedef struct {
    const settings *given;
    fixed_keys started_with;
    uv_loop_t loop;
    uv_signal_t signals[SIGNAL_COUNT];
    qest_service service;
    qest_core *core;
    qest_connections *connections;
    qest_ports *ports;
    qest_access *next_access; /* read, and not yet in force */
    qest_mqtt *mqtt, *next_mqtt;
    bool stopping, reloading, reload_again;
} daemon_state;

static qest_config *load_config(const settings *given, qest_error *error)
{
    return given->config ? qest_config_load(given->config, error)
                         : qest_config_parse(QEST_DEFAULT_CONFIG_NAME, QEST_DEFAULT_CONFIG,
                                             strlen(QEST_DEFAULT_CONFIG), error);
}

static void read_fixed_keys(const qest_config *config, fixed_keys *keys)
{
    *keys = (fixed_keys){{{.key = "listen"},
                          {.key = "state_dir"},
                          {.key = "threads"},
                          {.key = "listen_text or text_in_clear"},
                          {.key = "listen_http or http_in_clear"},
                          {.key = "cluster"}}};
    snprintf(keys->items[0].value, PATH_MAX, "%s", config->listen);
    snprintf(keys->items[1].value, PATH_MAX, "%s", config->state_dir ? config->state_dir : "");
    snprintf(keys->items[2].value, PATH_MAX, "%zu", config->threads);
    snprintf(keys->items[3].value, PATH_MAX, "%d%s", config->text_in_clear,
             config->listen_text ? config->listen_text : "");
    snprintf(keys->items[4].value, PATH_MAX, "%d%s", config->http_in_clear,
             config->listen_http ? config->listen_http : "");
    qest_cluster_describe(&config->cluster, keys->items[5].value, PATH_MAX);
}

/* Reads the certificates and secrets that a configuration names, if its rules are fit for the ports. */
static bool prepare_access(daemon_state *self, qest_config *config, qest_error *error)
{
    return qest_ports_check_access(self->ports, &config->access, error) &&
           (self->next_access = qest_access_load(&config->access, self->given->check, error)) &&
           qest_mqtt_prepare(config, self->given->check, &self->next_mqtt, error);
}

/* A SIGHUP waits, blocked, while there is nothing to reload. */
static void mask_hangup(int how)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    pthread_sigmask(how, &set, NULL);
}

/* Connections close last, so that clients get the acknowledgements of what was under way. */
static void on_stopped(void *context)
{
    daemon_state *self = context;
    if (self->connections)
        qest_connections_close(self->connections);
    self->connections = NULL;
    qest_mqtt_close(self->mqtt);
    self->mqtt = NULL;
    qest_service_close(&self->service);
    mask_hangup(SIG_BLOCK);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        uv_close((uv_handle_t *)&self->signals[i], NULL);
    signal(SIGHUP, SIG_IGN);
}

static void stop(daemon_state *self)
{
    if (self->stopping)
        return;
    self->stopping = true;
    qest_service_stopping(&self->service);
    qest_ports_close(self->ports);
    qest_mqtt_stop_reading(self->mqtt);
    qest_core_stop(self->core, on_stopped, self);
}

static void reload(daemon_state *self);

static void note_restarts(const daemon_state *self)
{
    fixed_keys now;
    read_fixed_keys(qest_core_config(self->core), &now);
    for (size_t i = 0; i < FIXED_COUNT; i++)
        if (strcmp(now.items[i].value, self->started_with.items[i].value) != 0)
            qest_log(LOG_WARNING, "the change to %s needs a restart", now.items[i].key);
}

static void on_reloaded(void *context, const char *failure)
{
    daemon_state *self = context;
    if (failure || !self->connections)
        qest_access_free(self->next_access);
    else
        qest_connections_set_access(self->connections, self->next_access);
    self->next_access = NULL;
    if (failure || self->stopping)
        qest_mqtt_close(self->next_mqtt);
    else
        self->mqtt = qest_mqtt_replace(self->mqtt, self->next_mqtt, &self->loop, self->core);
    self->next_mqtt = NULL;
    self->reloading = false;
    if (failure) {
        qest_log(LOG_ERR, "reload failed: %s", failure);
    } else {
        note_restarts(self);
        qest_log(LOG_INFO, "reloaded %s",
                 self->given->config ? self->given->config : QEST_DEFAULT_CONFIG_NAME);
    }
    if (!self->stopping)
        qest_service_ready(&self->service, qest_ports_address(self->ports), failure);
    if (self->reload_again)
        reload(self);
}

static void reload(daemon_state *self)
{
    self->reload_again = self->reloading;
    if (self->reloading || self->stopping)
        return;
    self->reloading = true;
    qest_service_reloading(&self->service);
    qest_error error;
    qest_config *config = load_config(self->given, &error);
    if (config && prepare_access(self, config, &error)) {
        qest_core_reload(self->core, config, on_reloaded, self);
        return;
    }
    qest_config_free(config);
    on_reloaded(self, error.text);
}

static void on_signal(uv_signal_t *handle, int number)
{
    if (number == SIGHUP) {
        reload(handle->data);
        return;
    }
    qest_log(LOG_INFO, "stopping on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
    stop(handle->data);
}

/* The core takes the configuration. */
static bool start_core(daemon_state *self, qest_config *config, qest_error *error)
{
    /* systemd lists a unit's state directories with colons between them. */
    const char *listed = getenv("STATE_DIRECTORY");
    char first[PATH_MAX] = "";
    if (listed)
        snprintf(first, sizeof first, "%.*s", (int)strcspn(listed, ":"), listed);
    const char *state_dir = self->given->state_dir ? self->given->state_dir
                            : config->state_dir    ? config->state_dir
                            : *first               ? first
                                                   : NULL;
    if (state_dir && config->cluster.servers.count)
        qest_log(LOG_INFO, "the cluster keeps the streams, so %s is not used", state_dir);
    if (state_dir)
        qest_service_recovering(&self->service);
    qest_backend_open *backend = config->cluster.servers.count ? qest_jetstream_open
                                 : state_dir                   ? qest_sqlite_open
                                                               : NULL;
    self->core = qest_core_new(&self->loop, config, backend, state_dir, error);
    qest_service_recovered(&self->service);
    if (self->core && !qest_core_is_durable(self->core))
        qest_log(LOG_NOTICE,
                 "no state_dir: running in memory only, so streams are lost when the daemon stops");
    return self->core != NULL;
}

static bool start(daemon_state *self, qest_config *config, qest_error *error)
{
    if (!self->given->config)
        qest_log(LOG_INFO, "no -c FILE: using %s, in which every stream is of kind auto", config->path);
    read_fixed_keys(config, &self->started_with);
    if (!start_core(self, config, error))
        return false;
    for (size_t i = 0; i < SIGNAL_COUNT; i++) {
        uv_signal_init(&self->loop, &self->signals[i]);
        self->signals[i].data = self;
        uv_signal_start(&self->signals[i], on_signal, handled_signals[i]);
    }
    mask_hangup(SIG_UNBLOCK);
    self->connections = qest_connections_new(&self->loop, self->core, self->next_access);
    self->next_access = NULL;
    if (!self->connections)
        return qest_fail(error, "out of memory");
    if (!qest_ports_open(self->ports, &self->loop, self->connections, error))
        return false;
    self->mqtt = qest_mqtt_replace(NULL, self->next_mqtt, &self->loop, self->core);
    self->next_mqtt = NULL;
    qest_service_watch(&self->service, &self->loop, self->core);
    qest_service_ready(&self->service, qest_ports_address(self->ports), NULL);
    return true;
}

static int serve(daemon_state *self, qest_config *config)
{
    qest_error error;
    uv_loop_init(&self->loop);
    bool started = start(self, config, &error);
    if (!started)
        qest_log(LOG_ERR, "%s", error.text);
    if (!started && self->core)
        stop(self);
    uv_run(&self->loop, UV_RUN_DEFAULT);
    if (self->core)
        qest_core_free(self->core);
    uv_loop_close(&self->loop);
    return started ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}

int main(int argc, char **argv)
{
    mask_hangup(SIG_BLOCK);
    settings given = {0};
    qest_words operands;
    int status = QEST_EXIT_DONE;
    if (!qest_flags_parse(&usage, (qest_flag_group[]){{flags, &given}, {0}}, argc, argv, &operands, &status))
        return status;

    gsl_set_error_handler_off();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* Batches and buffers come and go by the megabyte; handing each back to the kernel would cost page
     * faults. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);

    qest_error error;
    qest_config *config = load_config(&given, &error);
    if (!config) {
        fprintf(stderr, "%s\n", error.text);
        return QEST_EXIT_FAILED;
    }
    daemon_state self = {.given = &given, .ports = qest_ports_plan(config, given.listen, &error)};
    if (!self.ports || !prepare_access(&self, config, &error)) {
        qest_log(LOG_ERR, "%s: %s", config->path, error.text);
        status = QEST_EXIT_FAILED;
    } else if (given.check) {
        printf("%s: valid, with %zu model%s and %zu stream rule%s\n", config->path, config->model_count,
               config->model_count == 1 ? "" : "s", config->rule_count, config->rule_count == 1 ? "" : "s");
    } else {
        status = serve(&self, config);
        config = NULL;
    }
    qest_access_free(self.next_access);
    qest_mqtt_close(self.next_mqtt);
    qest_ports_free(self.ports);
    qest_config_free(config);
    return status;
}
