/* libqestclient: send readings to qestd, subscribe to its estimates, and query it. See docs/library.md.
 *
 * Each producer, subscriber and client has a connection of its own, and is used by one thread at a time.
 * Calls block. One that fails returns false or NULL and fills in `problem`. Nothing that is passed in is
 * kept, but for callbacks and their context. What a callback is given lasts until it returns, and it must not
 * call the object that called it. Times are nanoseconds since 1970.
 *
 * This header is installed, so its types are frozen: see docs/library.md, "How the libraries grow". */
#ifndef QEST_H
#define QEST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define QEST_DEFAULT_SERVER "127.0.0.1:7457"
#define QEST_UNTIMED INT64_MIN /* no time; the daemon stamps such a reading on arrival */
#define QEST_FOREVER (-1.0)    /* as a number of seconds to wait */

typedef enum {
    QEST_PROBLEM_NONE,
    QEST_PROBLEM_ARGUMENT,  /* the call made no sense, and did nothing */
    QEST_PROBLEM_TIMEOUT,   /* the seconds given to the call ran out; it may be repeated */
    QEST_PROBLEM_CANCELLED, /* `cancel_descriptor` is readable; the call may be repeated */
    QEST_PROBLEM_NO_MEMORY,
    QEST_PROBLEM_CONNECTION, /* it could not be made, was lost, or fell silent */
    QEST_PROBLEM_PROTOCOL,   /* the peer's answer made no sense */
    /* The rest are the daemon's refusals. */
    QEST_PROBLEM_BAD_REQUEST,
    QEST_PROBLEM_NOT_FOUND,
    QEST_PROBLEM_LIMIT,
    QEST_PROBLEM_DENIED,
    QEST_PROBLEM_UNAVAILABLE,
    QEST_PROBLEM_TOO_SLOW,
} qest_problem_code;

typedef struct {
    qest_problem_code code;
    char text[768]; /* for people: what is wrong and what to do */
} qest_problem;

/* What the daemon said about one reading. */
typedef struct {
    bool refused;       /* otherwise it is a note, and the reading counts */
    const char *reason; /* a fixed word from docs/protocol.md */
    const char *message;
    const char *stream;
    uint64_t tag;
} qest_remark;

/* Start from qest_client_defaults(). */
typedef struct {
    const char *server; /* HOST:PORT or [IPV6]:PORT, or several with commas between; NULL for $QEST_SERVER,
                           else QEST_DEFAULT_SERVER */
    const char *token;  /* sent in the greeting; NULL for that in token_file, else $QEST_TOKEN */
    const char *token_file; /* holds the token; NULL for $QEST_TOKEN_FILE */
    double connect_seconds; /* to connect and be greeted; reply_seconds if that is less */
    double reply_seconds;   /* of silence while an answer is owed, after which the connection is lost */
    int cancel_descriptor;  /* while it is readable, calls fail instead of waiting; -1 for none */

    bool tls;                       /* implied by any of the next four */
    const char *tls_ca;             /* PEM file of the authorities to trust; NULL for the system's */
    const char *tls_cert, *tls_key; /* PEM files of a client certificate, or NULL */
    const char *tls_name; /* the name that the daemon's certificate must have; NULL for the server's host */

    /* For producers. Subscribers that resume use `retry_seconds` and `on_notice` too. */
    double retry_seconds; /* how long to keep trying after trouble; 0 tries once, QEST_FOREVER never stops */
    size_t in_flight;     /* the most readings that may be unacknowledged */
    void (*on_remark)(void *context, const qest_remark *remark);
    void (*on_notice)(void *context, const char *text); /* retrying begins or ends, or estimates are lost */
    void *context;
} qest_client_options;

qest_client_options qest_client_defaults(void);

/* Sending */

typedef struct qest_producer qest_producer;

typedef struct {
    int64_t time;         /* or QEST_UNTIMED */
    const double *values; /* NAN where missing */
    size_t value_count;
    const double *inputs; /* NAN holds the last input */
    size_t input_count;
    uint32_t channel; /* 0 if there is a value for every channel, else that of the first value, from 1 */
    uint64_t tag;     /* the caller's own; it comes back in remarks */
} qest_sample;

/* Readings, by their fate. */
typedef struct {
    uint64_t pending; /* added, and not yet acknowledged */
    uint64_t accepted, refused;
    uint64_t repeated; /* had arrived before a connection was lost; remarks on them were lost with it */
} qest_producer_counts;

/* Connects, with no retry. */
qest_producer *qest_producer_open(const qest_client_options *options, qest_problem *problem);

/* Drops what is pending, so sync first. Takes NULL, as do the other two that close. */
void qest_producer_close(qest_producer *producer);

/* A handle stands for a stream's name for the producer's life, and saves looking it up for each reading. */
bool qest_producer_handle(qest_producer *producer, const char *stream, uint32_t *handle,
                          qest_problem *problem);

/* Adds a reading to the batch, which leaves when it has no room for the next, or at a flush. Waits while
 * `in_flight` readings are pending. On failure the reading was not added. After any problem but ARGUMENT,
 * TIMEOUT, CANCELLED and NO_MEMORY, a producer can only be counted and closed. */
bool qest_producer_add(qest_producer *producer, const char *stream, const qest_sample *sample,
                       qest_problem *problem);
bool qest_producer_add_to(qest_producer *producer, uint32_t handle, const qest_sample *sample,
                          qest_problem *problem);

/* Writes out all that was added, without waiting for acknowledgements. */
bool qest_producer_flush(qest_producer *producer, qest_problem *problem);

/* Flushes, and waits until nothing is pending. Refusals are no failure: see the remarks and the counts. */
bool qest_producer_sync(qest_producer *producer, double seconds, qest_problem *problem);

/* Flushes, then takes acknowledgements and resends as needed until `descriptor` is readable. With -1 for it,
 * this is a sleep that ends in QEST_PROBLEM_TIMEOUT. */
bool qest_producer_wait(qest_producer *producer, int descriptor, double seconds, qest_problem *problem);

qest_producer_counts qest_producer_count(const qest_producer *producer);

/* Subscribing */

typedef enum { QEST_KIND_FILTERED, QEST_KIND_SMOOTHED, QEST_KIND_PREDICTED } qest_estimate_kind;
typedef enum { QEST_STATUS_OK, QEST_STATUS_MISSING, QEST_STATUS_OUTLIER } qest_estimate_status;

typedef struct {
    const char *stream;
    int64_t created; /* changes if the stream is deleted and begins again */
    qest_estimate_kind kind;
    qest_estimate_status status;
    uint64_t index; /* counts the stream's readings from 1 */
    int64_t time;
    uint32_t lag;             /* how many later readings the estimate has seen */
    size_t states, channels;  /* no states while the stream has had only missing readings */
    const double *mean;       /* states */
    const double *covariance; /* states x states */
    const double *readings;   /* channels */
    size_t quantile_count, component_count;
    const double *quantiles;  /* states x quantile_count */
    const double *components; /* each one's weight, mean and covariance */
} qest_estimate;

typedef struct {
    const char *pattern;     /* * matches any run of characters */
    bool filtered, smoothed; /* neither means both */
    bool latest_only;        /* on falling behind, skip ahead instead of being cut off */
    bool components;
    size_t quantile_count;
    const double *quantiles; /* probabilities, strictly between 0 and 1 */

    /* Reconnect for `retry_seconds`, and fill the gap from history, or tell `on_notice` what is lost.
     * Estimates from history have no quantiles or components. With `latest_only`, the gap is skipped. */
    bool resume;
    uint64_t from_index; /* start each stream here, in its history; 0 for the present */
} qest_interest;

typedef struct qest_subscriber qest_subscriber;

/* Once this returns, every later estimate that matches will be delivered. */
qest_subscriber *qest_subscriber_open(const qest_client_options *options, const qest_interest *interest,
                                      qest_problem *problem);
void qest_subscriber_close(qest_subscriber *subscriber);

/* The most that any matching stream can have. */
size_t qest_subscriber_states(const qest_subscriber *subscriber);
size_t qest_subscriber_channels(const qest_subscriber *subscriber);

/* The next estimate, valid until the next call. 0 seconds takes only what has arrived. Any problem but
 * TIMEOUT and CANCELLED ends the subscription. Reconnecting and reading history are not bounded by `seconds`,
 * and change the descriptor. */
const qest_estimate *qest_subscriber_next(qest_subscriber *subscriber, double seconds, qest_problem *problem);

/* What to poll once qest_subscriber_next has timed out. */
int qest_subscriber_descriptor(const qest_subscriber *subscriber);

/* Querying */

typedef struct qest_client qest_client;

/* StreamInfo in qest.proto explains each field. */
typedef struct {
    const char *name, *model, *estimator, *health;
    size_t states, channels, lag;
    int64_t created, time;
    double age, fit;
    uint64_t index, missing, late, dropped, outliers, off_grid, clock_jumps, restarts;
} qest_stream_info;

typedef void qest_estimate_callback(void *context, const qest_estimate *estimate);
typedef void qest_stream_callback(void *context, const qest_stream_info *info);
typedef void qest_status_callback(void *context, const char *key, const char *text_or_null, double number);

/* A query that finds the connection closed makes a new one, but a query is never sent twice. */
qest_client *qest_client_open(const qest_client_options *options, qest_problem *problem);
void qest_client_close(qest_client *client);

/* The latest filtered and smoothed estimates if `at` is QEST_UNTIMED, else the prediction for that time. */
bool qest_client_get(qest_client *client, const char *stream, int64_t at, qest_estimate_callback *callback,
                     void *context, qest_problem *problem);

/* The streams that match, in no particular order. */
bool qest_client_list(qest_client *client, const char *pattern, qest_stream_callback *callback, void *context,
                      qest_problem *problem);

/* Within qest_client_list's callback: the `step` and `noise` of the stream that it was given. NAN if that
 * stream has none, and at any other time. */
double qest_client_listed_step(const qest_client *client);
double qest_client_listed_noise(const qest_client *client);

bool qest_client_status(qest_client *client, qest_status_callback *callback, void *context,
                        qest_problem *problem);

/* An estimate's place among those of its stream. They are published by index + lag, then kind, then index. */
typedef struct {
    uint64_t index;
    uint32_t lag;
    qest_estimate_kind kind;
} qest_place;

/* Start from qest_range_all(). Both ends are included. */
typedef struct {
    bool filtered, smoothed; /* neither means both */
    uint64_t from_index, to_index;
    int64_t from_time, to_time;
    qest_place after; /* zero for the start */
    uint32_t limit;   /* the most rows in a page; 0 for about a megabyte */
} qest_range;

/* Page in qest.proto explains each field. */
typedef struct {
    bool more;
    int64_t created;
    uint64_t oldest_index, latest_index;
} qest_page;

qest_range qest_range_all(void);

/* One page of the estimates that the stream has published, in that order, without quantiles or components.
 * Moves range->after along, so call again while page->more. */
bool qest_client_history(qest_client *client, const char *stream, qest_range *range,
                         qest_estimate_callback *callback, void *context, qest_page *page,
                         qest_problem *problem);

/* Takes the next bytes of a backup. False ends it, with QEST_PROBLEM_CANCELLED. */
typedef bool qest_bytes_callback(void *context, const void *bytes, size_t size);

/* A consistent copy of the daemon's store. Making it may take longer than `reply_seconds`: the call waits for
 * as long as the daemon shows that it is alive. */
bool qest_client_backup(qest_client *client, qest_bytes_callback *callback, void *context,
                        qest_problem *problem);

bool qest_client_flush(qest_client *client, const char *stream, qest_problem *problem);
bool qest_client_reset(qest_client *client, const char *stream, qest_problem *problem);
bool qest_client_delete(qest_client *client, const char *stream, qest_problem *problem);

#ifdef __cplusplus
}
#endif

#endif
