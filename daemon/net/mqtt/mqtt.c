/* The bridge's life on the event loop. It waits, dials, and is then attached to a socket, on which it is
 * online once the broker has accepted it. Any failure leads back to waiting. */
#include "net/mqtt/mqtt.h"

#include "core/log.h"
#include "net/mqtt/dial.h"
#include "net/mqtt/inbound.h"
#include "net/mqtt/outbound.h"
#include "proto/token.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { DIAL_TICK = 10, TICK = 1000, FIRST_RETRY = 100, LAST_RETRY = 10000 }; /* milliseconds */
enum { MESSAGES_PER_TURN = 256, SUBSCRIPTION_REFUSED = 0x80 };

struct qest_mqtt {
    qest_mqtt_settings *settings;
    qest_token password; /* empty for none */

    qest_core *core; /* NULL until it runs */
    char **filters;
    size_t filter_count;
    qest_intake intake;
    qest_outbound outbound;
    uv_timer_t timer;
    size_t holds; /* the timer and the batches under way */

    qest_dial *dial;
    uv_poll_t *poll; /* NULL unless attached */
    int descriptor;  /* a duplicate, since libmosquitto closes its own without warning */
    bool online, deaf;
    uint64_t messages;
    uint64_t retry, attached_at;    /* milliseconds */
    char reported[QEST_CAUSE_SIZE]; /* so that an outage is logged once */
};

static void on_tick(uv_timer_t *timer);
static void on_ready(uv_poll_t *poll, int status, int events);

static void destroy(qest_mqtt *self)
{
    for (size_t i = 0; i < self->filter_count; i++)
        free(self->filters[i]);
    free(self->filters);
    qest_mqtt_settings_free(self->settings);
    explicit_bzero(&self->password, sizeof self->password);
    free(self);
}

static void release(qest_mqtt *self)
{
    if (--self->holds == 0)
        destroy(self);
}

static void free_handle(uv_handle_t *handle)
{
    free(handle);
}

static void hang_up(qest_mqtt *self)
{
    if (self->poll) {
        uv_close((uv_handle_t *)self->poll, free_handle);
        close(self->descriptor);
    }
    if (self->dial)
        qest_dial_release(self->dial);
    self->poll = NULL;
    self->dial = NULL;
    self->online = false;
}

static void retry_later(qest_mqtt *self)
{
    const char *cause = self->dial ? self->dial->cause : "out of memory";
    if (strcmp(cause, self->reported) != 0)
        qest_log_limited(LOG_WARNING, "%s the MQTT broker %s, and will keep trying: %s",
                         self->online ? "lost" : "cannot connect to", self->settings->broker, cause);
    snprintf(self->reported, sizeof self->reported, "%s", cause);
    /* Only a connection that lasted resets the wait: two clients with one id throw each other off. */
    if (self->online && uv_now(self->timer.loop) - self->attached_at > LAST_RETRY)
        self->retry = FIRST_RETRY;
    hang_up(self);
    uv_timer_start(&self->timer, on_tick, self->retry, 0);
    self->retry = 2 * self->retry < LAST_RETRY ? 2 * self->retry : LAST_RETRY;
}

static bool may_read(qest_mqtt *self)
{
    return !self->deaf && (!self->online || !qest_intake_must_wait(&self->intake));
}

/* Bytes that TLS has already taken from the socket. */
static bool holds_input(const qest_mqtt *self)
{
    const SSL *tls = mosquitto_ssl_get(self->dial->client);
    return tls && SSL_pending(tls) > 0;
}

static void watch(qest_mqtt *self)
{
    if (!self->poll)
        return;
    bool reading = may_read(self);
    /* Held input never makes the socket readable, so being writable stands in for that. */
    bool writing = mosquitto_want_write(self->dial->client) || (reading && holds_input(self)) ||
                   (self->online && qest_outbound_is_waiting(&self->outbound));
    uv_poll_start(self->poll, (reading ? UV_READABLE : 0) | (writing ? UV_WRITABLE : 0), on_ready);
}

static void receive(qest_mqtt *self)
{
    for (int i = 0; i < MESSAGES_PER_TURN && !*self->dial->cause && may_read(self); i++) {
        uint64_t before = self->messages;
        qest_dial_check(self->dial, mosquitto_loop_read(self->dial->client, 1));
        if (self->messages == before)
            break;
    }
    qest_intake_submit(&self->intake);
}

/* libmosquitto's own queue has no limit, so it gets a message only when it has written the one before. */
static void transmit(qest_mqtt *self, size_t most)
{
    qest_dial *dial = self->dial;
    if (!*dial->cause && mosquitto_want_write(dial->client))
        qest_dial_check(dial, mosquitto_loop_write(dial->client, 1));
    while (most-- && self->online && !*dial->cause && !mosquitto_want_write(dial->client) &&
           qest_outbound_is_waiting(&self->outbound))
        qest_dial_check(dial, qest_outbound_send(&self->outbound, dial->client));
}

static void settle(qest_mqtt *self)
{
    if (mosquitto_socket(self->dial->client) < 0)
        qest_dial_fail(self->dial, "the connection has closed");
    if (*self->dial->cause)
        retry_later(self);
    else
        watch(self);
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    (void)events;
    qest_mqtt *self = poll->data;
    receive(self);
    transmit(self, (size_t)4 * MESSAGES_PER_TURN);
    if (status < 0)
        qest_dial_fail(self->dial, "the connection was reset");
    settle(self);
}

static void publish_status(qest_mqtt *self, const char *word)
{
    qest_dial_check(self->dial, mosquitto_publish(self->dial->client, NULL, self->outbound.status_topic,
                                                  (int)strlen(word), word, 0, true));
}

static qest_mqtt *owner_of(void *dial)
{
    return ((qest_dial *)dial)->owner;
}

static void note_connected(qest_mqtt *self)
{
    *self->reported = '\0';
    qest_log_limited(LOG_INFO, "connected to the MQTT broker %s", self->settings->broker);
}

static void on_connect(struct mosquitto *client, void *dial, int code)
{
    qest_mqtt *self = owner_of(dial);
    if (code) {
        qest_dial_fail(dial, mosquitto_connack_string(code));
        return;
    }
    self->online = true;
    if (self->filter_count)
        qest_dial_check(dial, mosquitto_subscribe_multiple(client, NULL, (int)self->filter_count,
                                                           self->filters, 1, 0, NULL));
    else
        note_connected(self);
    publish_status(self, "online");
    qest_outbound_announce_again(&self->outbound);
}

static void on_subscribe(struct mosquitto *client, void *dial, int id, int count, const int *granted)
{
    (void)client;
    (void)id;
    qest_mqtt *self = owner_of(dial);
    for (size_t i = 0; i < (size_t)count && i < self->filter_count; i++)
        if (granted[i] >= SUBSCRIPTION_REFUSED)
            qest_log_limited(LOG_ERR,
                             "the MQTT broker refuses the subscription to '%s'; see its access rules",
                             self->filters[i]);
    note_connected(self);
}

static void on_message(struct mosquitto *client, void *dial, const struct mosquitto_message *message)
{
    (void)client;
    qest_mqtt *self = owner_of(dial);
    self->messages++;
    /* A broker marks a message as retained only when it replays it for a new subscription. */
    if (message->retain || qest_outbound_owns(&self->outbound, message->topic) ||
        strpbrk(message->topic, "+#"))
        return;
    if (strcmp(message->topic, self->outbound.birth_topic) != 0)
        qest_inbound_take(self->settings, self->core, &self->intake, message->topic, message->payload,
                          (size_t)message->payloadlen);
    else if (message->payloadlen == 6 && memcmp(message->payload, "online", 6) == 0)
        qest_outbound_announce_again(&self->outbound);
}

static void on_disconnect(struct mosquitto *client, void *dial, int result)
{
    (void)client;
    qest_dial_check(dial, result);
}

static void attach(qest_mqtt *self)
{
    struct mosquitto *client = self->dial->client;
    uv_poll_t *poll = malloc(sizeof *poll);
    self->descriptor = poll ? fcntl(mosquitto_socket(client), F_DUPFD_CLOEXEC, 0) : -1;
    if (self->descriptor < 0 || uv_poll_init(self->timer.loop, poll, self->descriptor) != 0) {
        qest_dial_fail(self->dial, strerror(errno));
        if (self->descriptor >= 0)
            close(self->descriptor);
        free(poll);
        return;
    }
    poll->data = self;
    self->poll = poll;
    self->attached_at = uv_now(self->timer.loop);
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_subscribe_callback_set(client, on_subscribe);
    mosquitto_message_callback_set(client, on_message);
    mosquitto_disconnect_callback_set(client, on_disconnect);
    uv_timer_start(&self->timer, on_tick, TICK, TICK);
}

static void on_tick(uv_timer_t *timer)
{
    qest_mqtt *self = timer->data;
    if (!self->dial) {
        const char *password = *self->password.text ? self->password.text : NULL;
        self->dial = qest_dial_start(self->settings, password, self->outbound.status_topic, self);
        uv_timer_start(timer, on_tick, DIAL_TICK, DIAL_TICK);
    }
    if (self->dial && !qest_dial_has_ended(self->dial))
        return;
    if (!self->dial || *self->dial->cause) {
        retry_later(self);
        return;
    }
    if (self->poll)
        qest_dial_check(self->dial, mosquitto_loop_misc(self->dial->client));
    else
        attach(self);
    settle(self);
}

static void on_intake(qest_intake *intake, qest_intake_event event)
{
    qest_mqtt *self = qest_owner_of(intake, qest_mqtt, intake);
    if (event == QEST_INTAKE_SUBMITTED) {
        self->holds++;
        return;
    }
    watch(self);
    if (event == QEST_INTAKE_ANSWERED)
        release(self);
}

static void on_output(qest_outbound *outbound)
{
    watch(qest_owner_of(outbound, qest_mqtt, outbound));
}

/* A broker may send a message once for each subscription that matches it, so none may overlap. */
static bool choose_filters(qest_mqtt *self, qest_error *error)
{
    const qest_mqtt_routes *routes = &self->settings->routes;
    const char *birth = self->outbound.birth_topic;
    self->filters = calloc(routes->count + 1, sizeof *self->filters);
    bool done = self->filters && (!*birth || qest_topics_cover(self->filters, &self->filter_count, birth));
    for (size_t i = 0; done && i < routes->count; i++)
        done = qest_topics_cover(self->filters, &self->filter_count, routes->items[i].topic);
    return done || qest_fail(error, "out of memory");
}

static bool read_password(qest_mqtt *self, bool checking, qest_error *error)
{
    const char *credential = self->settings->password_credential, *path = self->settings->password_file;
    const char *directory = getenv("CREDENTIALS_DIRECTORY");
    char joined[PATH_MAX];
    if (credential && !directory && checking) {
        qest_log(LOG_NOTICE, "the MQTT password is not checked: its credential is only there under systemd");
        return true;
    }
    if (credential && !directory)
        return qest_fail(error,
                         "the MQTT password is a credential, but $CREDENTIALS_DIRECTORY is not set; add "
                         "LoadCredential=%s:PATH to the unit",
                         credential);
    if (credential) {
        snprintf(joined, sizeof joined, "%s/%s", directory, credential);
        path = joined;
    }
    const char *fault = path ? qest_token_read(path, &self->password) : NULL;
    return !fault || qest_fail(error, "cannot read the MQTT password from %s: %s", path, fault);
}

static bool check_file(const char *key, const char *path, qest_error *error)
{
    return !path || access(path, R_OK) == 0 ||
           qest_fail(error, "cannot read mqtt.tls.%s from %s: %s", key, path, strerror(errno));
}

bool qest_mqtt_prepare(qest_config *config, bool checking, qest_mqtt **prepared, qest_error *error)
{
    *prepared = NULL;
    if (!config->mqtt)
        return true;
    qest_mqtt *self = calloc(1, sizeof *self);
    if (!self)
        return qest_fail(error, "out of memory");
    self->settings = config->mqtt;
    config->mqtt = NULL;
    const struct qest_mqtt_tls *tls = &self->settings->tls;
    if (read_password(self, checking, error) && check_file("ca", tls->ca, error) &&
        check_file("certificate", tls->certificate, error) && check_file("key", tls->key, error))
        *prepared = self;
    else
        destroy(self);
    return *prepared != NULL;
}

qest_mqtt *qest_mqtt_replace(qest_mqtt *running, qest_mqtt *prepared, uv_loop_t *loop, qest_core *core)
{
    if (running && prepared && running->settings->fingerprint == prepared->settings->fingerprint &&
        strcmp(running->password.text, prepared->password.text) == 0) {
        destroy(prepared);
        return running;
    }
    qest_mqtt_close(running);
    if (!prepared)
        return NULL;
    qest_mqtt *self = prepared;
    self->core = core;
    self->holds = 1;
    self->retry = FIRST_RETRY;
    qest_intake_init(&self->intake, core, "MQTT", on_intake);
    uv_timer_init(loop, &self->timer);
    self->timer.data = self;
    qest_error error;
    if (!qest_outbound_open(&self->outbound, self->settings, core, on_output, &error) ||
        !choose_filters(self, &error)) {
        qest_log(LOG_ERR, "the MQTT bridge is off until the next reload: %s", error.text);
        qest_mqtt_close(self);
        return NULL;
    }
    uv_timer_start(&self->timer, on_tick, 0, 0);
    return self;
}

void qest_mqtt_stop_reading(qest_mqtt *bridge)
{
    if (!bridge)
        return;
    bridge->deaf = true;
    watch(bridge);
}

static void on_closed(uv_handle_t *timer)
{
    release(timer->data);
}

void qest_mqtt_close(qest_mqtt *bridge)
{
    if (!bridge)
        return;
    if (!bridge->core) {
        destroy(bridge);
        return;
    }
    /* If the socket has no room for "offline", the broker publishes it as our last will. */
    if (bridge->online) {
        transmit(bridge, SIZE_MAX);
        publish_status(bridge, "offline");
        mosquitto_disconnect(bridge->dial->client);
    }
    hang_up(bridge);
    qest_intake_close(&bridge->intake);
    qest_outbound_close(&bridge->outbound);
    uv_close((uv_handle_t *)&bridge->timer, on_closed);
}
