/* The JetStream backend, as its files share it. docs/cluster.md explains the design.
 *
 * For each partition a daemon has three threads. The sender (outbox.c) appends this daemon's batches and
 * queries to the log. The owner (owner.c) sleeps unless the partition is this daemon's; then it takes the
 * log through the streams and appends their rows to the output. The relay (relay.c) brings the output to this
 * daemon's subscribers. One more thread (members.c) hears who is alive, and one (forward.c) hears answers.
 * All of them reach the event loop by posting messages to it. */
#ifndef QEST_CLUSTER_H
#define QEST_CLUSTER_H

#include "backend/jetstream/chain.h"
#include "backend/jetstream/codec.h"

#include <pthread.h>
#include <stdatomic.h>

enum { QEST_CLUSTER_FORMAT = 1, QEST_MAX_MEMBERS = 256 };

typedef struct qest_cluster qest_cluster;

/* From a thread to the loop, which passes it to its `open`; that frees it. */
typedef struct qest_loop_message qest_loop_message;
struct qest_loop_message {
    void (*open)(qest_cluster *cluster, qest_loop_message *posted);
    qest_list link;
};

typedef struct {
    pthread_t handle;
    bool started;
} qest_thread;

typedef struct {
    qest_cluster *cluster;
    size_t number;
    qest_jetstream_stream log, output, snapshots;
    qest_thread sender, owner, relay;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* whenever any of the next five does */
    qest_list outbox;       /* messages that the sender has not taken yet */
    bool assigned;          /* the partition is this daemon's to work */
    uint64_t offset;        /* the last message of the log whose rows the relay has seen */
    size_t posted;          /* the relay's messages that the loop has not taken yet */
    bool working;

    atomic_uint_least64_t sent;    /* the last message that this daemon put in the log */
    atomic_uint_least64_t streams; /* while working */
    size_t unsent_queries;         /* the loop's */
    uint64_t relay_from;           /* the output's first message that is news */
} qest_partition;

/* A daemon, as its last heartbeat described it. */
typedef struct {
    uint64_t id, heard_ms;
    char name[QEST_MAX_NODE_NAME + 1];
    struct {
        uint64_t sent, streams;
        bool working;
    } partitions[QEST_MAX_PARTITIONS];
} qest_peer;

struct qest_cluster {
    qest_backend backend;
    qest_jetstream nats;
    qest_jetstream_stream models, history;
    size_t partition_count;
    qest_partition *partitions;
    uint8_t id[QEST_PRODUCER_SIZE];
    char node[QEST_MAX_NODE_NAME + 1];
    uint64_t lease_ms;
    atomic_bool leaving, closing;

    pthread_mutex_t lock; /* guards the next three */
    qest_list inbox;      /* messages posted to the loop */
    qest_peer *peers;
    size_t peer_count;
    uv_async_t wakeup;
    qest_thread membership, listener;
    natsSubscription *heartbeats, *answers;

    /* The rest is the loop's, though any thread may read `version`. */
    atomic_uint_least64_t version; /* of the core's models: where their text starts in `models` */
    uint64_t next_version;         /* during a reload */
    bool adopting;                 /* that reload is to models that another daemon brought */
    qest_config *own;              /* this daemon's file, as last read */
    uint64_t last_key;
    bool has_entries; /* rows have been relayed, so deletions must be, with or without subscribers */
    qest_buffer scratch, *bodies; /* a body for each partition */
    qest_rows rows, plain;
    qest_list queries;
    uv_timer_t timer;
    qest_backend_done *left;
    void *left_context;
};

/* cluster.c */
void qest_cluster_post(qest_cluster *cluster, qest_loop_message *posted);
size_t qest_cluster_partition_of(const qest_cluster *cluster, const char *name, size_t size);

/* With the partition's lock held: waits for `changed`. Returns false once the daemon is closing. */
bool qest_partition_wait(qest_partition *partition);

/* Starts the timer that notices when this daemon has left the cluster, or a query is overdue. */
void qest_cluster_watch_clock(qest_cluster *cluster);

/* outbox.c */
void qest_cluster_append(qest_backend *backend, qest_batch *batch);

/* Sends a record of this daemon's own, and returns its key. */
uint64_t qest_cluster_send(qest_cluster *cluster, size_t partition, qest_record_kind kind,
                           const qest_buffer *body);
void *qest_sender_run(void *argument); /* a partition */
void qest_outbox_fail(qest_partition *partition);

/* forward.c */
void qest_cluster_forward(qest_backend *backend, const qest_query *query, qest_answered *answered,
                          void *context);
void qest_cluster_expire_queries(qest_cluster *cluster, bool all);
void *qest_listener_run(void *argument); /* the cluster */

/* Where the answers to a sender's queries go, under the cluster's own subjects. */
void qest_cluster_answer_subject(const uint8_t id[QEST_PRODUCER_SIZE], char subject[QEST_JETSTREAM_NAME]);

/* relay.c */
void *qest_relay_run(void *argument); /* a partition */

/* The quantiles that an owner sends for estimators that work on points. */
enum { QEST_RELAYED_LEVELS = 21 };
extern const double qest_relayed_levels[QEST_RELAYED_LEVELS];

/* owner.c */
void *qest_owner_run(void *argument); /* a partition */

/* members.c */
void *qest_members_run(void *argument); /* the cluster */
size_t qest_members_status(qest_cluster *cluster, qest_status_item *item, void *context);

/* models.c */

/* Makes this daemon's models the cluster's if it has none, and otherwise checks that they are the same. */
bool qest_models_join(qest_cluster *cluster, qest_error *error);

/* From any thread but the loop's. NULL if it cannot be had now. */
qest_config *qest_models_fetch(const qest_cluster *cluster, uint64_t version);

/* From the thread of members.c: another daemon has newer models. */
void qest_models_adopt(qest_cluster *cluster, uint64_t version);
void qest_models_propose(qest_cluster *cluster, const qest_config *config, qest_backend_done *done,
                         void *context);
void qest_models_changed(qest_cluster *cluster);

#endif
