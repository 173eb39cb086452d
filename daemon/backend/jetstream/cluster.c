/* Joining and leaving a cluster, and its side of the backend interface. */
#include "backend/jetstream/cluster.h"

#include "backend/jetstream/jetstream.h"
#include "engine/estimate/random.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* A relay may fall this many bytes behind before its subscribers are told that they have lost rows. */
enum { OUTPUT_BYTES = 64 << 20, TICK_MS = 50, STACK_SIZE = 2 << 20 };

size_t qest_cluster_partition_of(const qest_cluster *cluster, const char *name, size_t size)
{
    return qest_random_hash(0, name, size) % cluster->partition_count;
}

void qest_cluster_post(qest_cluster *cluster, qest_loop_message *posted)
{
    qest_list_init(&posted->link);
    pthread_mutex_lock(&cluster->lock);
    qest_list_append(&cluster->inbox, &posted->link);
    pthread_mutex_unlock(&cluster->lock);
    uv_async_send(&cluster->wakeup);
}

static void empty_inbox(uv_async_t *wakeup)
{
    qest_cluster *cluster = wakeup->data;
    qest_list inbox;
    pthread_mutex_lock(&cluster->lock);
    qest_list_take(&inbox, &cluster->inbox);
    pthread_mutex_unlock(&cluster->lock);
    for (qest_list *link; (link = qest_list_pop(&inbox));) {
        qest_loop_message *posted = qest_owner_of(link, qest_loop_message, link);
        posted->open(cluster, posted);
    }
}

bool qest_partition_wait(qest_partition *partition)
{
    if (!partition->cluster->closing)
        pthread_cond_wait(&partition->changed, &partition->lock);
    return !partition->cluster->closing;
}

static bool is_working(qest_cluster *cluster)
{
    bool working = false;
    for (qest_partition *at = cluster->partitions; at < cluster->partitions + cluster->partition_count;
         at++) {
        pthread_mutex_lock(&at->lock);
        working |= at->working;
        pthread_mutex_unlock(&at->lock);
    }
    return working;
}

static void on_tick(uv_timer_t *timer)
{
    qest_cluster *cluster = timer->data;
    qest_backend_done *left = cluster->left;
    if (left && !is_working(cluster)) {
        cluster->left = NULL;
        left(cluster->left_context, NULL);
    }
    qest_cluster_expire_queries(cluster, false);
    if (!cluster->left && qest_list_alone(&cluster->queries))
        uv_timer_stop(timer);
}

void qest_cluster_watch_clock(qest_cluster *cluster)
{
    if (!uv_is_active((uv_handle_t *)&cluster->timer))
        uv_timer_start(&cluster->timer, on_tick, TICK_MS, TICK_MS);
}

/* Without a configuration, the core is stopping: its partitions are saved, and go to the others at once. */
static void sync_cluster(qest_backend *backend, const qest_config *config, qest_backend_done *done,
                         void *context)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    if (config) {
        qest_models_propose(cluster, config, done, context);
        return;
    }
    cluster->leaving = true;
    cluster->left = done;
    cluster->left_context = context;
    qest_cluster_watch_clock(cluster);
}

static qest_jetstream_shape history_shape(const qest_config *config)
{
    return (qest_jetstream_shape){
        .searched = true, .bytes = (int64_t)config->retention.size, .seconds = config->retention.age};
}

typedef struct {
    uv_work_t work;
    const qest_jetstream_stream *history;
    qest_jetstream_shape shape;
} retention_change;

static void change_retention(uv_work_t *work)
{
    const retention_change *change = (retention_change *)work;
    qest_error error;
    if (qest_jetstream_create(change->history, change->shape, &error))
        qest_log(LOG_NOTICE, "the cluster's retention has changed");
    else
        qest_log(LOG_ERR, "the cluster's retention has not changed: %s", error.text);
}

static void end_retention_change(uv_work_t *work, int status)
{
    (void)status;
    free(work);
}

static void reconfigured(qest_backend *backend)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    qest_jetstream_shape old = history_shape(cluster->own),
                         shape = history_shape(cluster->backend.table->config);
    if (shape.bytes != old.bytes || shape.seconds != old.seconds) {
        retention_change *change = malloc(sizeof *change);
        if (!change)
            qest_exit_out_of_memory();
        shape.update = true;
        *change = (retention_change){.history = &cluster->history, .shape = shape};
        uv_queue_work(cluster->backend.loop, &change->work, change_retention, end_retention_change);
    }
    qest_models_changed(cluster);
}

static bool never_behind(const qest_backend *backend)
{
    (void)backend;
    return false;
}

static void backup(qest_backend *backend, qest_backup_made *made, void *context)
{
    (void)backend;
    made(context, -1, "a cluster's data is in JetStream; back up its streams there");
}

static size_t status(qest_backend *backend, qest_status_item *item, void *context)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    item(context, "store",
         natsConnection_Status(cluster->nats.connection) == NATS_CONN_STATUS_CONNECTED ? "ok" : "failing", 0);
    item(context, "cluster", cluster->nats.cluster, 0);
    item(context, "node", cluster->node, 0);
    return qest_members_status(cluster, item, context);
}

static void join_thread(const qest_thread *thread)
{
    if (thread->started)
        pthread_join(thread->handle, NULL);
}

static void close_cluster(qest_backend *backend)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    qest_partition *end = cluster->partitions + cluster->partition_count;
    cluster->leaving = cluster->closing = true;
    for (qest_partition *at = cluster->partitions; at < end; at++) {
        pthread_mutex_lock(&at->lock);
        pthread_cond_broadcast(&at->changed);
        pthread_mutex_unlock(&at->lock);
    }
    join_thread(&cluster->membership);
    join_thread(&cluster->listener);
    for (qest_partition *at = cluster->partitions; at < end; at++) {
        join_thread(&at->sender);
        join_thread(&at->owner);
        join_thread(&at->relay);
    }
    empty_inbox(&cluster->wakeup);
    for (qest_partition *at = cluster->partitions; at < end; at++)
        qest_outbox_fail(at);
    qest_cluster_expire_queries(cluster, true);
    uv_close((uv_handle_t *)&cluster->wakeup, NULL);
    uv_close((uv_handle_t *)&cluster->timer, NULL);
}

static void free_cluster(qest_backend *backend)
{
    qest_cluster *cluster = (qest_cluster *)backend;
    for (size_t i = 0; i < cluster->partition_count; i++) {
        pthread_mutex_destroy(&cluster->partitions[i].lock);
        pthread_cond_destroy(&cluster->partitions[i].changed);
        qest_buffer_free(&cluster->bodies[i]);
    }
    natsSubscription_Destroy(cluster->heartbeats);
    natsSubscription_Destroy(cluster->answers);
    qest_jetstream_close(&cluster->nats);
    pthread_mutex_destroy(&cluster->lock);
    qest_config_free(cluster->own);
    qest_buffer_free(&cluster->scratch);
    qest_rows_free(&cluster->rows);
    qest_rows_free(&cluster->plain);
    free(cluster->partitions);
    free(cluster->bodies);
    free(cluster->peers);
    free(cluster);
}

static bool start_thread(qest_thread *thread, void *(*run)(void *), void *argument, qest_error *error)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int failure = pthread_create(&thread->handle, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
    thread->started = failure == 0;
    return thread->started || qest_fail(error, "cannot start a thread: %s", strerror(failure));
}

static bool open_partition(qest_cluster *cluster, qest_error *error)
{
    qest_partition *partition = &cluster->partitions[cluster->partition_count];
    int number = (int)cluster->partition_count++;
    *partition =
        (qest_partition){.cluster = cluster,
                         .number = (size_t)number,
                         .log = qest_jetstream_stream_named(&cluster->nats, "log", number),
                         .output = qest_jetstream_stream_named(&cluster->nats, "output", number),
                         .snapshots = qest_jetstream_stream_named(&cluster->nats, "snapshots", number)};
    pthread_mutex_init(&partition->lock, NULL);
    pthread_cond_init(&partition->changed, NULL);
    qest_list_init(&partition->outbox);
    if (!qest_jetstream_create(&partition->log, (qest_jetstream_shape){.pushed = true}, error) ||
        !qest_jetstream_create(&partition->output,
                               (qest_jetstream_shape){.pushed = true, .bytes = OUTPUT_BYTES}, error) ||
        !qest_jetstream_create(&partition->snapshots, (qest_jetstream_shape){0}, error))
        return false;
    qest_chain_head head, saved;
    for (int tries = 0; qest_chain_find_head(&partition->snapshots, &saved) != QEST_JETSTREAM_DONE ||
                        qest_chain_find_head(&partition->output, &head) != QEST_JETSTREAM_DONE;
         tries++)
        if (tries == 10)
            return qest_fail(error, "cannot read the JetStream streams of partition %d", number);
    partition->offset = head.offset > saved.offset ? head.offset : saved.offset;
    partition->relay_from = head.last + 1;
    return true;
}

static bool start_threads(qest_cluster *cluster, qest_error *error)
{
    char subject[QEST_JETSTREAM_NAME];
    qest_cluster_answer_subject(cluster->id, subject);
    if (!(cluster->answers = qest_jetstream_listen(&cluster->nats, subject, error)) ||
        !(cluster->heartbeats = qest_jetstream_listen(&cluster->nats, "alive", error)))
        return false;
    for (qest_partition *at = cluster->partitions; at < cluster->partitions + cluster->partition_count; at++)
        if (!start_thread(&at->sender, qest_sender_run, at, error) ||
            !start_thread(&at->owner, qest_owner_run, at, error) ||
            !start_thread(&at->relay, qest_relay_run, at, error))
            return false;
    return start_thread(&cluster->listener, qest_listener_run, cluster, error) &&
           start_thread(&cluster->membership, qest_members_run, cluster, error);
}

static bool join(qest_cluster *cluster, const qest_config *config, qest_error *error)
{
    const qest_cluster_settings *settings = &config->cluster;
    if (!qest_jetstream_connect(&cluster->nats, settings, error))
        return false;
    cluster->models = qest_jetstream_stream_named(&cluster->nats, "models", -1);
    cluster->history = qest_jetstream_stream_named(&cluster->nats, "history", -1);
    if (!qest_jetstream_create(&cluster->models, (qest_jetstream_shape){0}, error) ||
        !qest_models_join(cluster, error) ||
        !qest_jetstream_create(&cluster->history, history_shape(config), error))
        return false;
    while (cluster->partition_count < settings->partitions)
        if (!open_partition(cluster, error))
            return false;
    if (!start_threads(cluster, error))
        return false;
    qest_log(LOG_INFO, "joined cluster '%s' as '%s', with %zu partitions", settings->name, cluster->node,
             settings->partitions);
    return true;
}

bool qest_jetstream_open(qest_core *core, const char *state_dir, qest_error *error)
{
    (void)state_dir;
    const qest_cluster_settings *settings = &qest_core_config(core)->cluster;
    qest_cluster *cluster = calloc(1, sizeof *cluster);
    if (!cluster)
        return qest_fail(error, "out of memory");
    cluster->backend = (qest_backend){.append = qest_cluster_append,
                                      .forward = qest_cluster_forward,
                                      .reconfigured = reconfigured,
                                      .behind = never_behind,
                                      .sync = sync_cluster,
                                      .backup = backup,
                                      .status = status,
                                      .close = close_cluster,
                                      .free = free_cluster};
    qest_core_attach(core, &cluster->backend);
    cluster->lease_ms = (uint64_t)(settings->lease * 1000);
    pthread_mutex_init(&cluster->lock, NULL);
    qest_list_init(&cluster->inbox);
    qest_list_init(&cluster->queries);
    uv_async_init(cluster->backend.loop, &cluster->wakeup, empty_inbox);
    uv_timer_init(cluster->backend.loop, &cluster->timer);
    cluster->wakeup.data = cluster->timer.data = cluster;
    uv_random(NULL, NULL, cluster->id, sizeof cluster->id, 0, NULL);
    char host[48] = "";
    gethostname(host, sizeof host - 1);
    if (settings->node)
        snprintf(cluster->node, sizeof cluster->node, "%s", settings->node);
    else
        snprintf(cluster->node, sizeof cluster->node, "%s:%d", host, (int)getpid());

    cluster->partitions = calloc(settings->partitions, sizeof *cluster->partitions);
    cluster->bodies = calloc(settings->partitions, sizeof *cluster->bodies);
    cluster->peers = calloc(QEST_MAX_MEMBERS, sizeof *cluster->peers);
    if (!cluster->partitions || !cluster->bodies || !cluster->peers)
        return qest_fail(error, "out of memory");
    return join(cluster, qest_core_config(core), error);
}
