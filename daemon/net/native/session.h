/* One client of the protobuf port, and the files that serve it. */
#ifndef QEST_SESSION_H
#define QEST_SESSION_H

#include "engine/stream/name.h"
#include "net/native/native.h"
#include "qest.pb-c.h"

struct qest_native {
    qest_decoder decoder;
    qest_buffer columns; /* for building Estimates */
};

/* What a client's stream number stands for. */
typedef struct {
    qest_entry *entry;
    uint8_t refusal; /* if there is no entry, or it may not be sent to */
} qest_alias;

/* A bit per stream tag. */
typedef struct {
    uint8_t *bytes;
    size_t size;
} qest_tags;

typedef struct {
    qest_connection connection;
    bool greeted, identified;
    uint8_t producer[QEST_PRODUCER_SIZE];
    uint64_t awaited; /* the first sequence number on this connection that the core has not taken */

    double load; /* of its requests under way; at 1, no more are read */
    size_t requests;
    qest_waiter waiter;

    qest_alias *aliases;
    size_t alias_count, alias_capacity;

    qest_list feeds;
    size_t feed_count;
    qest_tags named; /* streams whose names it has been told for its subscriptions */

    int backup; /* a descriptor, while the size is not 0 */
    uint64_t backup_size;
} qest_session;

/* A request whose answer comes later. */
typedef struct {
    qest_session *session;
    uint64_t id;
    double load;
} qest_pending;

/* session.c */

void qest_session_send(qest_session *session, Qest__V1__Response *response);
void qest_session_done(qest_session *session, uint64_t id);
void qest_session_error(qest_session *session, uint64_t id, Qest__V1__Error__Code code, const char *format,
                        ...) __attribute__((format(printf, 4, 5)));
void qest_session_fail(qest_session *session, uint64_t id, qest_result result, const char *message);

/* `size` bytes that start with a qest_pending, or NULL once the client has been told that memory is short. */
void *qest_pending_new(qest_session *session, uint64_t id, size_t size);
void qest_pending_weigh(qest_pending *pending, double load);
void qest_pending_end(qest_pending *pending);

/* Copies a name or a pattern out of a request, or tells the client what is wrong with it. */
bool qest_session_name(qest_session *session, uint64_t id, ProtobufCBinaryData given, bool pattern,
                       char name[QEST_MAX_NAME + 1]);

/* Whether the client has the right on a name, or on some of a pattern; if not, tells it so. The answer is the
 * same whether or not such streams exist. */
bool qest_session_may(qest_session *session, uint64_t id, qest_right right, const char *name);

/* The kinds that a request lists, as a bit each, or tells the client what is wrong with them. */
bool qest_session_kinds(qest_session *session, uint64_t id, size_t count, const Qest__V1__Kind *given,
                        unsigned *kinds);

/* Starts or stops the idle timer, as subscriptions come and go. */
void qest_session_watch_idle(qest_session *session);

/* readings.c */

void qest_session_readings(qest_session *session, uint64_t id, const Qest__V1__Readings *readings);
void qest_session_drop_aliases(qest_session *session);

/* feed.c */

void qest_session_subscribe(qest_session *session, uint64_t id, const Qest__V1__Subscribe *request);
void qest_session_unsubscribe(qest_session *session, uint64_t id, const Qest__V1__Unsubscribe *request);
void qest_session_send_held(qest_session *session);
void qest_session_drop_feeds(qest_session *session);

/* queries.c */

void qest_session_get(qest_session *session, uint64_t id, const Qest__V1__Get *request);
void qest_session_list(qest_session *session, uint64_t id, const Qest__V1__List *request);
void qest_session_status(qest_session *session, uint64_t id);
void qest_session_control(qest_session *session, uint64_t id, const Qest__V1__Control *request);

/* Sends an answer's rows, or else its failure and returns false. `more` says that another message will end
 * it. */
bool qest_pending_send_rows(const qest_pending *pending, const qest_answer *answer, bool more);

/* rules.c */

void qest_session_rules(qest_session *session, uint64_t id, const Qest__V1__GetRules *request);

/* archive.c */

void qest_session_history(qest_session *session, uint64_t id, const Qest__V1__History *request);
void qest_session_backup(qest_session *session, uint64_t id, const Qest__V1__Backup *request);
void qest_session_drop_backup(qest_session *session);

/* estimates.c */

typedef struct {
    uint64_t id;
    const qest_entry *entry; /* for the answer to a query; NULL for a subscription */
    size_t quantile_count;
    const uint8_t *levels;
    bool components;
    bool more; /* the answer goes on after these rows */
} qest_delivery;

/* Sends rows as one or more Estimates. */
void qest_session_send_rows(qest_session *session, const qest_delivery *delivery, size_t count,
                            const qest_row *const *rows);

/* The client must be told this tag's name again. */
void qest_session_forget_name(qest_session *session, uint32_t tag);

#endif
