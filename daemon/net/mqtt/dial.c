#include "net/mqtt/dial.h"

#include <errno.h>
#include <openssl/x509.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void qest_dial_fail(qest_dial *dial, const char *cause)
{
    if (!*dial->cause)
        snprintf(dial->cause, sizeof dial->cause, "%s", cause);
}

bool qest_dial_check(qest_dial *dial, int result)
{
    if (result != MOSQ_ERR_SUCCESS)
        qest_dial_fail(dial, result == MOSQ_ERR_EAI         ? "its name cannot be looked up"
                             : result == MOSQ_ERR_KEEPALIVE ? "it did not answer in time (mqtt.keepalive)"
                                                            : mosquitto_strerror(result));
    return result == MOSQ_ERR_SUCCESS;
}

bool qest_dial_has_ended(qest_dial *dial)
{
    return atomic_load(&dial->left);
}

void qest_dial_release(qest_dial *dial)
{
    if (!atomic_exchange(&dial->left, true))
        return;
    mosquitto_destroy(dial->client);
    free(dial->host);
    free(dial);
}

/* Only the log says why a handshake failed. */
static void on_log(struct mosquitto *client, void *context, int level, const char *text)
{
    (void)client;
    if (level == MOSQ_LOG_ERR)
        qest_dial_fail(context, text);
}

/* Without this, OpenSSL would ask at the terminal for an encrypted key's passphrase. */
static int no_passphrase(char *buffer, int size, int writing, void *context)
{
    (void)writing;
    (void)context;
    if (size > 0)
        *buffer = '\0';
    return 0;
}

static void *run(void *context)
{
    qest_dial *dial = context;
    qest_dial_check(dial, mosquitto_connect(dial->client, dial->host, dial->port, dial->keepalive));
    qest_dial_release(dial);
    return NULL;
}

/* The thread takes no signals, which would interrupt it. */
static bool start_thread(qest_dial *dial)
{
    sigset_t all, before;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(&thread, NULL, run, dial);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure)
        qest_dial_fail(dial, strerror(failure));
    else
        pthread_detach(thread);
    return !failure;
}

static bool configure(qest_dial *dial, const qest_mqtt_settings *settings, const char *password,
                      const char *status_topic)
{
    static const char will[] = "offline";
    const struct qest_mqtt_tls *tls = &settings->tls;
    struct mosquitto *client = dial->client;
    mosquitto_log_callback_set(client, on_log);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
    if (tls->enabled && mosquitto_tls_set(client, tls->ca, tls->ca ? NULL : X509_get_default_cert_dir(),
                                          tls->certificate, tls->key, no_passphrase) != MOSQ_ERR_SUCCESS) {
        qest_dial_fail(dial, "a file of mqtt.tls cannot be read");
        return false;
    }
    return qest_dial_check(dial, mosquitto_will_set(client, status_topic, sizeof will - 1, will, 1, true)) &&
           qest_dial_check(dial, mosquitto_username_pw_set(client, settings->username, password));
}

static void start_library(void)
{
    mosquitto_lib_init();
}

qest_dial *qest_dial_start(const qest_mqtt_settings *settings, const char *password, const char *status_topic,
                           void *owner)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_library);
    qest_dial *dial = calloc(1, sizeof *dial);
    if (!dial)
        return NULL;
    const char *colon = strrchr(settings->broker, ':');
    size_t bracket = settings->broker[0] == '[';
    dial->owner = owner;
    dial->host = strndup(settings->broker + bracket, (size_t)(colon - settings->broker) - 2 * bracket);
    dial->port = (int)strtol(colon + 1, NULL, 10);
    dial->keepalive = (int)settings->keepalive;
    dial->client = mosquitto_new(settings->client_id, true, dial);
    if (!dial->host || !dial->client)
        qest_dial_fail(dial, strerror(errno));
    if (*dial->cause || !configure(dial, settings, password, status_topic) || !start_thread(dial))
        atomic_store(&dial->left, true);
    return dial;
}
