/* The cluster's models. Each version is an entry of one chain: the text of the configuration that brought it.
 * Every record names the version that it was taken under, and a partition changes over at the first that
 * names a newer. */
#include "backend/jetstream/cluster.h"

#include "core/log.h"

#include <stdlib.h>

enum { TRIES = 10 };

static qest_config *parse_entry(const qest_buffer *entry, qest_error *error)
{
    qest_bytes from = qest_codec_contents(entry);
    uint64_t format = qest_get_varint(&from);
    qest_bytes text = qest_get_bytes(&from);
    if (format == QEST_CLUSTER_FORMAT && !from.damaged)
        return qest_config_parse("the cluster's configuration", (const char *)text.at, qest_bytes_left(&text),
                                 error);
    qest_error_set(error, NULL, "the cluster has format version %ju; this qestd speaks version %d",
                   (uintmax_t)format, QEST_CLUSTER_FORMAT);
    return NULL;
}

static qest_config *fetch(const qest_cluster *cluster, uint64_t version, qest_error *error)
{
    qest_buffer entry = {0};
    qest_error_set(error, NULL, "cannot read the cluster's models from JetStream");
    qest_config *config = qest_chain_read(&cluster->models, version, &entry) == QEST_JETSTREAM_DONE
                              ? parse_entry(&entry, error)
                              : NULL;
    qest_buffer_free(&entry);
    return config;
}

qest_config *qest_models_fetch(const qest_cluster *cluster, uint64_t version)
{
    qest_error error;
    qest_config *config = fetch(cluster, version, &error);
    if (!config)
        qest_log_limited(LOG_WARNING, "%s", error.text);
    return config;
}

static bool check_same(const qest_config *ours, const qest_config *theirs, qest_error *error)
{
    if (ours->cluster.partitions != theirs->cluster.partitions)
        return qest_fail(error, "the cluster has %zu partitions, but this file says %zu",
                         theirs->cluster.partitions, ours->cluster.partitions);
    for (size_t i = 0; i < ours->rule_count && i < theirs->rule_count; i++) {
        const qest_rule *our = &ours->rules[i], *their = &theirs->rules[i];
        if (strcmp(our->match, their->match) != 0)
            return qest_fail(error,
                             "the models differ from the cluster's: rule %zu of `streams` matches '%s' here, "
                             "and '%s' there",
                             i + 1, our->match, their->match);
        if (our->model->fingerprint != their->model->fingerprint)
            return qest_fail(error,
                             "the models differ from the cluster's: for streams '%s', model '%s' here is not "
                             "the same as '%s' there",
                             our->match, our->model->name, their->model->name);
    }
    return ours->rule_count == theirs->rule_count ||
           qest_fail(error,
                     "the models differ from the cluster's: `streams` has %zu rules here, and %zu there",
                     ours->rule_count, theirs->rule_count);
}

/* Makes a configuration the next version after `version`, unless another has come since. Either way, it
 * succeeds if the newest then has the same models, and sets `version` to that. */
static bool settle(const qest_cluster *cluster, const qest_config *config, uint64_t *version,
                   qest_error *error)
{
    qest_buffer entry = {0};
    qest_codec_number(&entry, QEST_CLUSTER_FORMAT);
    qest_codec_bytes(&entry, strlen(config->text), config->text);
    qest_chain_head head = {0};
    for (int tries = 0; tries < TRIES && !head.known; tries++)
        if (qest_chain_find_head(&cluster->models, &head) == QEST_JETSTREAM_DONE && head.start == *version)
            qest_chain_append(&cluster->models, &head, head.offset + 1, &entry);
    qest_buffer_free(&entry);
    if (!head.known)
        return qest_fail(error, "cannot reach the cluster's models in JetStream");
    qest_config *newest = fetch(cluster, *version = head.start, error);
    bool same = newest && check_same(config, newest, error);
    qest_config_free(newest);
    return same;
}

static qest_config *copy_of(const qest_config *config)
{
    qest_error error;
    qest_config *copy = qest_config_parse(config->path, config->text, strlen(config->text), &error);
    if (!copy)
        qest_exit_out_of_memory();
    return copy;
}

bool qest_models_join(qest_cluster *cluster, qest_error *error)
{
    uint64_t version = 0;
    if (!settle(cluster, cluster->backend.table->config, &version, error))
        return qest_fail(
            error,
            "cannot join cluster '%s': %s. To change a cluster's models, reload a daemon that is in it",
            cluster->nats.cluster, error->text);
    cluster->version = cluster->next_version = version;
    cluster->own = copy_of(cluster->backend.table->config);
    return true;
}

typedef struct {
    uv_work_t work;
    qest_cluster *cluster;
    qest_config *config;
    uint64_t version;
    bool settled;
    qest_error error;
    qest_backend_done *done;
    void *context;
} proposal;

static void run_proposal(uv_work_t *work)
{
    proposal *self = work->data;
    self->settled = settle(self->cluster, self->config, &self->version, &self->error);
}

static void finish_proposal(uv_work_t *work, int status)
{
    (void)status;
    proposal *self = work->data;
    if (self->settled)
        self->cluster->next_version = self->version;
    if (!self->cluster->closing)
        self->done(self->context, self->settled ? NULL : self->error.text);
    qest_config_free(self->config);
    free(self);
}

void qest_models_propose(qest_cluster *cluster, const qest_config *config, qest_backend_done *done,
                         void *context)
{
    if (cluster->adopting) {
        done(context, NULL);
        return;
    }
    if (qest_config_same_streams(config, cluster->own) ||
        config->cluster.partitions != cluster->partition_count) {
        done(context, config->cluster.partitions != cluster->partition_count
                          ? "a cluster's number of partitions cannot change"
                          : "the cluster's models have changed, and this file still has the old ones; bring "
                            "it up to date");
        return;
    }
    proposal *self = malloc(sizeof *self);
    if (!self)
        qest_exit_out_of_memory();
    *self = (proposal){.work.data = self,
                       .cluster = cluster,
                       .config = copy_of(config),
                       .version = cluster->version,
                       .done = done,
                       .context = context};
    uv_queue_work(cluster->backend.loop, &self->work, run_proposal, finish_proposal);
}

void qest_models_changed(qest_cluster *cluster)
{
    if (!cluster->adopting) {
        qest_config_free(cluster->own);
        cluster->own = copy_of(cluster->backend.table->config);
    }
    if (cluster->next_version == cluster->version)
        return;
    cluster->version = cluster->next_version;
    for (size_t partition = 0; partition < cluster->partition_count; partition++)
        qest_cluster_send(cluster, partition, QEST_RECORD_MODELS, NULL);
}

typedef struct {
    qest_loop_message header;
    qest_config *config;
    uint64_t version;
} news;

static void on_adopted(void *context, const char *failure)
{
    qest_cluster *cluster = context;
    cluster->adopting = false;
    cluster->next_version = cluster->version;
    if (!failure)
        qest_log(LOG_NOTICE,
                 "another daemon changed the cluster's models, and this one follows; update %s before its "
                 "next start",
                 cluster->own->path);
}

/* This daemon's own settings, with the cluster's models. If the core is busy, members.c will try again. */
static void open_news(qest_cluster *cluster, qest_loop_message *posted)
{
    news *self = (news *)posted;
    if (self->version > cluster->version && !qest_core_is_busy(cluster->backend.core)) {
        qest_config *config = copy_of(cluster->own);
        qest_config_swap_streams(config, self->config);
        cluster->adopting = true;
        cluster->next_version = self->version;
        qest_core_reload(cluster->backend.core, config, on_adopted, cluster);
    }
    qest_config_free(self->config);
    free(self);
}

void qest_models_adopt(qest_cluster *cluster, uint64_t version)
{
    qest_config *config = qest_models_fetch(cluster, version);
    news *posted = config ? malloc(sizeof *posted) : NULL;
    if (!posted) {
        qest_config_free(config);
        return;
    }
    *posted = (news){{.open = open_news}, config, version};
    qest_cluster_post(cluster, &posted->header);
}
