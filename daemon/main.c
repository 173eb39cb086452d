/* qestd: flags, wiring and signals. */
#include "config/flags.h"
#include "log.h"
#include "net/listener.h"
#include "net/native/native.h"

#include <gsl/gsl_errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

typedef struct {
    const char *config, *listen, *state_dir;
    bool check;
} settings;

static const qest_flag flags[] = {
    {"config", 'c', QEST_FLAG_TEXT, offsetof(settings, config), "FILE", "the configuration", 0, 0},
    {"check", 0, QEST_FLAG_SWITCH, offsetof(settings, check), NULL, "only validate the configuration", 0, 0},
    {"listen", 0, QEST_FLAG_TEXT, offsetof(settings, listen), "HOST:PORT",
     "where clients connect (default " QEST_DEFAULT_LISTEN ")", 0, 0},
    {"state-dir", 0, QEST_FLAG_TEXT, offsetof(settings, state_dir), "DIR",
     "where streams and history are kept", 0, 0},
    {0},
};

static const qest_usage usage = {"qestd", "",
                                 "Estimate the state behind coarse sensor readings, as they arrive.", 0, 0};

static const int handled_signals[] = {SIGTERM, SIGINT, SIGHUP};
enum { SIGNAL_COUNT = sizeof handled_signals / sizeof *handled_signals };

typedef struct {
    uv_loop_t loop;
    uv_signal_t signals[SIGNAL_COUNT];
    qest_hub *hub;
    qest_links *links;
    qest_native *native;
    qest_listener *listener;
    const settings *given;
    bool stopping, reloading, reload_again;
} daemon_state;

/* Links close last, so that clients get the acknowledgements of what was under way. */
static void on_stopped(void *context)
{
    daemon_state *self = context;
    if (self->links)
        qest_links_close(self->links);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        uv_close((uv_handle_t *)&self->signals[i], NULL);
    signal(SIGHUP, SIG_IGN);
}

static void stop(daemon_state *self)
{
    if (self->stopping)
        return;
    self->stopping = true;
    sd_notify(0, "STOPPING=1");
    if (self->listener)
        qest_listener_close(self->listener);
    qest_hub_stop(self->hub, on_stopped, self);
}

static void reload(daemon_state *self);

static void on_reloaded(void *context, const char *failure)
{
    daemon_state *self = context;
    self->reloading = false;
    if (failure)
        qest_log(LOG_ERR, "reload failed: %s", failure);
    else
        qest_log(LOG_INFO, "reloaded %s", self->given->config);
    if (!self->stopping)
        sd_notify(0, "READY=1");
    if (self->reload_again)
        reload(self);
}

static void note_restart(const char *key, bool changed)
{
    if (changed)
        qest_log(LOG_WARNING, "the change to %s needs a restart", key);
}

static void reload(daemon_state *self)
{
    self->reload_again = self->reloading;
    if (self->reloading || self->stopping)
        return;
    self->reloading = true;
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%ju", (uintmax_t)(uv_hrtime() / 1000));
    qest_error error;
    qest_config *config = qest_config_load(self->given->config, &error);
    if (!config) {
        on_reloaded(self, error.text);
        return;
    }
    const qest_config *old = qest_hub_config(self->hub);
    note_restart("listen", strcmp(old->listen, config->listen) != 0);
    note_restart("state_dir", strcmp(old->state_dir ? old->state_dir : "",
                                     config->state_dir ? config->state_dir : "") != 0);
    note_restart("threads", old->threads != config->threads);
    qest_hub_reload(self->hub, config, on_reloaded, self);
}

/* A SIGHUP waits, blocked, until there is something to reload. */
static void mask_hangup(int how)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    pthread_sigmask(how, &set, NULL);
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

static bool open_doors(daemon_state *self, const settings *given, qest_error *error)
{
    const char *address = given->listen ? given->listen : qest_hub_config(self->hub)->listen;
    self->links = qest_links_new(&self->loop, self->hub);
    self->native = qest_native_new();
    if (!self->links || !self->native)
        return qest_fail(error, "out of memory");
    self->listener =
        qest_listener_open(&self->loop, self->links, address, &qest_native_door, self->native, error);
    if (!self->listener)
        return false;
    if (!qest_hub_is_durable(self->hub))
        qest_log(LOG_NOTICE,
                 "no state_dir: running in memory only, so streams are lost when the daemon stops");
    qest_log(LOG_INFO, "listening on %s", qest_listener_address(self->listener));
    return true;
}

static int serve(qest_config *config, const settings *given)
{
    daemon_state self = {.given = given};
    qest_error error;
    uv_loop_init(&self.loop);
    const char *state_dir = given->state_dir    ? given->state_dir
                            : config->state_dir ? config->state_dir
                                                : getenv("STATE_DIRECTORY");
    self.hub = qest_hub_new(&self.loop, config, state_dir, &error);
    for (size_t i = 0; self.hub && i < SIGNAL_COUNT; i++) {
        uv_signal_init(&self.loop, &self.signals[i]);
        self.signals[i].data = &self;
        uv_signal_start(&self.signals[i], on_signal, handled_signals[i]);
    }
    if (self.hub)
        mask_hangup(SIG_UNBLOCK);
    bool started = self.hub && open_doors(&self, given, &error);
    if (started)
        sd_notify(0, "READY=1");
    else
        qest_log(LOG_ERR, "%s", error.text);
    if (!started && self.hub)
        stop(&self);

    uv_run(&self.loop, UV_RUN_DEFAULT);
    if (self.hub)
        qest_hub_free(self.hub);
    qest_native_free(self.native);
    uv_loop_close(&self.loop);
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
    if (!given.config)
        return qest_usage_error(&usage, "name the configuration with -c FILE");

    gsl_set_error_handler_off();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* Batches and buffers come and go by the megabyte; handing each back to the kernel would cost page
     * faults. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);

    qest_error error;
    qest_config *config = qest_config_load(given.config, &error);
    if (!config) {
        fprintf(stderr, "%s\n", error.text);
        return QEST_EXIT_FAILED;
    }
    if (!given.check)
        return serve(config, &given);
    printf("%s: valid, with %zu model%s and %zu stream rule%s\n", config->path, config->model_count,
           config->model_count == 1 ? "" : "s", config->rule_count, config->rule_count == 1 ? "" : "s");
    qest_config_free(config);
    return QEST_EXIT_DONE;
}
