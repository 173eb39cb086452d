/* The store on NATS JetStream, as its files share it. docs/cluster.md explains the design.
 *
 * For each partition a daemon has three threads. The sender (outbox.c) appends this daemon's batches and
 * questions to the log. The worker (worker.c) sleeps unless the partition is this daemon's; then it takes the
 * log through the streams and appends their rows to the output. The relay (relay.c) brings the output to this
 * daemon's subscribers. One more (roster.c) hears who is alive, and one (ask.c) hears answers. They reach the
 * event loop by letters. */
#ifndef QEST_CLUSTER_H
#define QEST_CLUSTER_H

#include "backend/jetstream/chain.h"
#include "backend/jetstream/codec.h"

#include <pthread.h>
#include <stdatomic.h>

enum { QEST_CLUSTER_FORMAT = 1, QEST_MAX_MEMBERS = 256 };

typedef struct qest_cluster qest_cluster;

/* From a thread to the loop, whose `open` owns it. */
typedef struct qest_letter qest_letter;
struct qest_letter {
    void (*open)(qest_cluster *cluster, qest_letter *letter);
    qest_list link;
};

typedef struct {
    pthread_t handle;
    bool started;
} qest_thread;

typedef struct {
    qest_cluster *cluster;
    size_t number;
    qest_jet_stream log, output, snapshots;
    qest_thread sender, worker, relay;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* whenever any of the next five does */
    qest_list outbox;       /* messages that the sender has not taken yet */
    bool assigned;          /* the roster gives the partition to this daemon */
    uint64_t mark;          /* the last message of the log whose rows the relay has seen */
    size_t letters;         /* the relay's, not yet opened */
    bool working;

    atomic_uint_least64_t sent;    /* the last message that this daemon put in the log */
    atomic_uint_least64_t streams; /* while working */
    size_t unsent_questions;       /* the loop's */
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
    qest_store store;
    qest_core *core;
    qest_jet jet;
    qest_jet_stream models, history;
    size_t partition_count;
    qest_partition *partitions;
    uint8_t id[QEST_PRODUCER_SIZE];
    char node[QEST_MAX_NODE_NAME + 1];
    uint64_t lease_ms;
    atomic_bool leaving, closing;

    pthread_mutex_t lock; /* guards the next three */
    qest_list letters;
    qest_peer *peers;
    size_t peer_count;
    uv_async_t doorbell;
    qest_thread roster, listener;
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
    qest_list questions;
    uv_timer_t timer;
    qest_store_done *left;
    void *left_context;
};

/* cluster.c */
void qest_cluster_post(qest_cluster *cluster, qest_letter *letter);
size_t qest_cluster_partition_of(const qest_cluster *cluster, const char *name, size_t size);

/* With the partition's lock held: waits for `changed`. Returns false once the daemon is closing. */
bool qest_partition_wait(qest_partition *partition);

/* Waits until the core has left the cluster or a question is overdue, if either is under way. */
void qest_cluster_watch_clock(qest_cluster *cluster);

/* outbox.c */
void qest_cluster_append(qest_store *store, qest_batch *batch);

/* Sends a parcel of this daemon's own, and returns its key. */
uint64_t qest_cluster_send(qest_cluster *cluster, size_t partition, qest_parcel_kind kind,
                           const qest_buffer *body);
void *qest_sender_run(void *argument); /* a partition */
void qest_outbox_fail(qest_partition *partition);

/* ask.c */
void qest_cluster_ask(qest_store *store, const qest_question *question, qest_answered *answered,
                      void *context);
void qest_cluster_expire_questions(qest_cluster *cluster, bool all);
void *qest_listener_run(void *argument); /* the cluster */

/* Where the answers to a sender's questions go, under the cluster's own subjects. */
void qest_cluster_answer_subject(const uint8_t id[QEST_PRODUCER_SIZE], char subject[QEST_JET_NAME]);

/* relay.c */
void *qest_relay_run(void *argument); /* a partition */

/* The quantiles that a worker sends for estimators that work on points. */
enum { QEST_RELAYED_LEVELS = 21 };
extern const double qest_relayed_levels[QEST_RELAYED_LEVELS];

/* worker.c */
void *qest_worker_run(void *argument); /* a partition */

/* roster.c */
void *qest_roster_run(void *argument); /* the cluster */
void qest_roster_status(qest_cluster *cluster, qest_status_item *item, void *context);

/* models.c */

/* Makes this daemon's models the cluster's if it has none, and otherwise checks that they are the same. */
bool qest_models_join(qest_cluster *cluster, qest_error *error);

/* From any thread but the loop's. NULL if it cannot be had now. */
qest_config *qest_models_fetch(const qest_cluster *cluster, uint64_t version);

/* From the roster's thread: another daemon has newer models. */
void qest_models_adopt(qest_cluster *cluster, uint64_t version);
void qest_models_propose(qest_cluster *cluster, const qest_config *config, qest_store_done *done,
                         void *context);
void qest_models_changed(qest_cluster *cluster);

#endif
