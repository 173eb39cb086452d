/* What monitors ask for: /healthz, and /metrics in Prometheus's text format. */
#include "net/http/exchange.h"
#include "proto/text/format.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* Names and help for the items of qest_core_status. Those that end in _total are counters. */
static const struct {
    const char *key, *name, *help;
} known[] = {
    {"uptime", "uptime_seconds", "Time since the daemon started."},
    {"models", "models", "Models in the configuration."},
    {"streams", "streams", "Streams that exist."},
    {"connections", "connections", "Open connections, at all ports."},
    {"subscriptions", "subscriptions", "Subscriptions, at all ports."},
    {"readings", "readings_total", "Readings accepted."},
    {"estimates", "estimates_total", "Estimates made."},
    {"duplicate_batches", "duplicate_batches_total", "Batches that were sent again, and counted once."},
    {"slow_subscribers", "slow_subscribers_total", "Subscribers cut off for falling behind."},
    {"refused_connections", "refused_connections_total", "Connections refused at a limit."},
    {"bad_lines", "bad_lines_total", "Lines at the text port that could not be read."},
    {"lost_readings", "lost_readings_total", "Readings not stored, whose source could not be told."},
    {"mqtt_bad_payloads", "mqtt_bad_payloads_total", "MQTT payloads that could not be read."},
    {"mqtt_dropped", "mqtt_dropped_total", "Estimates dropped for a slow or absent MQTT broker."},
    {"members", "cluster_members", "Daemons of the cluster that are alive."},
    {"queued_batches", "queued_batches", "Batches under way."},
    {"queued_bytes", "queued_bytes", "Memory held by batches under way."},
    {"stream_bytes", "stream_bytes", "Memory held by streams."},
    {"buffer_bytes", "buffer_bytes", "Memory held for connections."},
    {"history_bytes", "history_bytes", "History in the store."},
    {"unsaved_bytes", "unsaved_bytes", "Estimates waiting to be saved."},
};

static void declare(qest_output *body, const char *name, const char *type, const char *help)
{
    qest_output_print(body, "# HELP qest_%s %s\n# TYPE qest_%s %s\n", name, help, name, type);
}

static void add_value(qest_output *body, const char *name, const char *help, double value)
{
    const char *suffix = strrchr(name, '_');
    declare(body, name, suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge", help);
    char number[QEST_NUMBER_SIZE];
    qest_output_print(body, "qest_%s %.*s\n", name, (int)qest_format_number_g(number, value), number);
}

static void add_item(void *context, const char *key, const char *text, double number)
{
    if (text || strcmp(key, "refused") == 0) /* refusals are given by reason */
        return;
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (strcmp(known[i].key, key) == 0) {
            add_value(context, known[i].name, known[i].help, number);
            return;
        }
    char name[128];
    snprintf(name, sizeof name, "%s", key);
    for (char *at = name; *(at += strspn(at, "abcdefghijklmnopqrstuvwxyz0123456789_"));)
        *at = '_';
    add_value(context, name, "The item of this name in qest status.", number);
}

static void add_histogram(qest_output *body, const char *name, const char *help,
                          const qest_histogram *histogram)
{
    uint64_t count = 0;
    declare(body, name, "histogram", help);
    for (size_t i = 0; i <= QEST_HISTOGRAM_BUCKETS; i++) {
        count += histogram->counts[i];
        qest_output_print(body, "qest_%s_bucket{le=\"", name);
        if (i < QEST_HISTOGRAM_BUCKETS)
            qest_json_number(body, "", (double)qest_histogram_bound(i) / 1e9);
        else
            qest_output_add_string(body, "+Inf");
        qest_output_print(body, "\"} %" PRIu64 "\n", count);
    }
    qest_output_print(body, "qest_%s_sum %.9f\nqest_%s_count %" PRIu64 "\n", name,
                      (double)histogram->nanoseconds / 1e9, name, count);
}

static void note_store(void *context, const char *key, const char *text, double number)
{
    (void)number;
    if (text && strcmp(key, "store") == 0)
        *(bool *)context = strcmp(text, "failing") == 0;
}

static bool store_is_failing(const qest_core *core)
{
    bool failing = false;
    qest_core_status(core, note_store, &failing);
    return failing;
}

void qest_http_metrics(qest_exchange *self)
{
    qest_core *core = self->connection.core;
    qest_output *body = &self->body;
    const qest_counters *counters = qest_core_counters(core);
    declare(body, "build_info", "gauge", "The daemon's version.");
    qest_output_add_string(body, "qest_build_info{version=\"" QEST_VERSION "\"} 1\n");
    qest_core_status(core, add_item, body);
    add_value(body, "store_failing", "1 while the store cannot be written.", store_is_failing(core));
    declare(body, "refused_readings_total", "counter", "Readings refused, by reason.");
    for (unsigned reason = QEST_ACCEPTED + 1; reason < QEST_REFUSAL_COUNT; reason++)
        qest_output_print(body, "qest_refused_readings_total{reason=\"%s\"} %" PRIu64 "\n",
                          qest_refusal_word(reason), counters->refused[reason]);
    add_histogram(body, "batch_duration_seconds", "Time from a batch's arrival to its acknowledgement.",
                  &counters->batch_time);
    add_histogram(body, "commit_duration_seconds", "Time for a commit to the store.", &counters->commit_time);
    qest_http_reply(self, HTTP_STATUS_OK, "text/plain; version=0.0.4; charset=utf-8");
}

void qest_http_health(qest_exchange *self)
{
    const qest_http_shared *shared = self->connection.shared;
    if (shared->stopping) {
        qest_http_fail(self, HTTP_STATUS_SERVICE_UNAVAILABLE, "the daemon is stopping");
    } else if (store_is_failing(self->connection.core)) {
        qest_http_fail(self, HTTP_STATUS_SERVICE_UNAVAILABLE,
                       "the store is failing; the daemon's log says why");
    } else {
        qest_output_add_string(&self->body, "{\"status\":\"ok\"}\n");
        qest_http_reply(self, HTTP_STATUS_OK, QEST_HTTP_JSON);
    }
}
