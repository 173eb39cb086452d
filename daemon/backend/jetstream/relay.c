/* From a partition's output to this daemon's subscribers.
 *
 * An entry of the output covers a stretch of the log, and has a section for each message there that made
 * rows. After a change of owner, stretches may overlap. A row is a function of the log, so whatever is at or
 * before the last offset is a repeat, and is dropped. */
#include "backend/jetstream/cluster.h"

#include "backend/jetstream/follower.h"
#include "core/log.h"
#include "engine/estimate/quantile.h"

#include <stdlib.h>

enum { MOST_POSTED = 4, MOST_COMPONENTS = 256, PUBLISH_BYTES = 128 << 10 };

const double qest_relayed_levels[QEST_RELAYED_LEVELS] = {0.001, 0.005, 0.01, 0.025, 0.05, 0.1,   0.2,
                                                         0.25,  0.3,   0.4,  0.5,   0.6,  0.7,   0.75,
                                                         0.8,   0.9,   0.95, 0.975, 0.99, 0.995, 0.999};

typedef struct {
    qest_loop_message header;
    qest_partition *partition;
    qest_buffer entry;
    uint64_t seen; /* the offset before it */
    bool after_gap;
} delivery;

static double interpolate(const double *quantiles, double level)
{
    size_t i = 1;
    while (i + 1 < QEST_RELAYED_LEVELS && qest_relayed_levels[i] <= level)
        i++;
    double share =
        (level - qest_relayed_levels[i - 1]) / (qest_relayed_levels[i] - qest_relayed_levels[i - 1]);
    return share >= 1 ? quantiles[i] : quantiles[i - 1] + fmax(share, 0) * (quantiles[i] - quantiles[i - 1]);
}

/* From the owner's own, from the row's components, or else from its Gaussian. */
static void find_quantiles(const qest_row *row, size_t state, size_t count, const double *levels, double *out)
{
    qest_row_detail sent = qest_row_detail_of(row);
    if (sent.levels == QEST_RELAYED_LEVELS) {
        for (size_t i = 0; i < count; i++)
            out[i] = interpolate(sent.quantiles + state * sent.levels, levels[i]);
        return;
    }
    size_t n = row->states,
           parts = sent.components && sent.components <= MOST_COMPONENTS ? sent.components : 1;
    double weights[MOST_COMPONENTS], means[MOST_COMPONENTS], variances[MOST_COMPONENTS],
        work[2 * MOST_COMPONENTS];
    for (size_t k = 0; k < parts; k++) {
        bool own = parts == sent.components;
        const double *values = own ? sent.mixture + k * (1 + n + n * n) + 1 : row->values;
        weights[k] = own ? values[-1] : 1;
        means[k] = values[state];
        variances[k] = values[n + state * n + state];
    }
    qest_mixture_quantiles(&(qest_mixture){parts, weights, means, variances, NULL}, 1, 0, count, levels, out,
                           work);
}

/* Copies a row as its owner sent it, with the detail that the subscribers here want. */
static void add_row(qest_cluster *cluster, qest_entry *entry, const qest_row *sent)
{
    qest_subscribers *subscribers = &cluster->backend.table->subscribers;
    unsigned wanted = subscribers->detailed && sent->states ? qest_subscribers_detail(subscribers, entry) : 0;
    double levels[QEST_MAX_QUANTILES];
    qest_row_detail detail = qest_row_detail_of(sent);
    size_t n = sent->states, plain = qest_row_size(n, sent->channels), each = 1 + n + n * n;
    size_t count = wanted & QEST_DETAIL_QUANTILES ? qest_subscribers_levels(subscribers, levels) : 0;
    size_t components = !(wanted & QEST_DETAIL_COMPONENTS) || detail.levels ? 0
                        : detail.components                                 ? detail.components
                                                                            : 1;
    size_t size = plain + (wanted ? 2 + n * count + components * each : 0) * sizeof(double);
    qest_row *row = qest_rows_add(&cluster->rows, size);
    if (!row)
        return;
    memcpy(row, sent, plain);
    row->size = (uint32_t)size;
    row->tag = entry->tag;
    if (!wanted)
        return;
    double *out = row->values + n + n * n + sent->channels;
    *out++ = (double)count;
    *out++ = (double)components;
    for (size_t state = 0; state < n && count; state++, out += count)
        find_quantiles(sent, state, count, levels, out);
    if (components && detail.components) {
        memcpy(out, detail.mixture, components * each * sizeof *out);
    } else if (components) {
        out[0] = 1;
        memcpy(out + 1, sent->values, (each - 1) * sizeof *out);
    }
}

static void publish(qest_cluster *cluster)
{
    qest_table *table = cluster->backend.table;
    qest_subscribers_publish(table, &cluster->rows, table->subscribers.serial);
    cluster->rows.used = 0;
    cluster->rows.failed = false;
}

/* An entry that has been relayed lives on, as a stream's does, since subscribers know it by its tag. */
static qest_entry *enter(qest_cluster *cluster, const char *name, size_t size, int64_t created)
{
    qest_table *table = cluster->backend.table;
    qest_entry *entry = qest_table_acquire(table, name, size);
    if (!entry) {
        qest_subscribers_announce_loss(&table->subscribers, name);
        return NULL;
    }
    if (entry->created && entry->created != created) {
        publish(cluster);
        entry->created = 0;
        qest_subscribers_announce_deletion(&table->subscribers, entry);
    }
    bool heard = created && qest_subscribers_want(&table->subscribers, entry);
    if (heard)
        entry->created = created;
    cluster->has_entries |= heard;
    qest_table_release(table, entry);
    return heard ? entry : NULL;
}

/* A section is runs of one stream's rows: its name, when it was created (0 for a deletion), how many rows
 * follow, and the rows. */
static void relay_section(qest_cluster *cluster, qest_bytes from)
{
    while (qest_bytes_left(&from) && !from.damaged) {
        char name[QEST_MAX_NAME + 1];
        size_t size = qest_codec_get_name(&from, name);
        int64_t created = (int64_t)qest_get_word(&from);
        uint64_t count = qest_get_varint(&from);
        qest_entry *entry = from.damaged ? NULL : enter(cluster, name, size, created);
        for (const qest_row *row;
             count-- > 0 && (cluster->plain.used = 0, row = qest_codec_get_row(&from, &cluster->plain));)
            if (entry)
                add_row(cluster, entry, row);
        if (cluster->rows.used >= PUBLISH_BYTES)
            publish(cluster);
    }
}

static void open_delivery(qest_cluster *cluster, qest_loop_message *posted)
{
    delivery *self = (delivery *)posted;
    qest_bytes from = qest_codec_contents(&self->entry);
    qest_subscribers *subscribers = &cluster->backend.table->subscribers;
    qest_get_varint(&from);
    if (self->after_gap)
        qest_subscribers_announce_loss(subscribers, NULL);
    while ((subscribers->count || cluster->has_entries) && qest_bytes_left(&from) && !from.damaged) {
        uint64_t position = qest_get_varint(&from);
        qest_bytes section = qest_get_bytes(&from);
        if (position > self->seen)
            relay_section(cluster, section);
    }
    publish(cluster);
    pthread_mutex_lock(&self->partition->lock);
    self->partition->posted--;
    pthread_cond_broadcast(&self->partition->changed);
    pthread_mutex_unlock(&self->partition->lock);
    qest_buffer_free(&self->entry);
    free(self);
}

static void hand_over(qest_partition *partition, qest_buffer *entry, uint64_t offset, bool first)
{
    delivery *posted = malloc(sizeof *posted);
    if (!posted)
        qest_exit_out_of_memory();
    qest_bytes from = qest_codec_contents(entry);
    pthread_mutex_lock(&partition->lock);
    while (partition->posted >= MOST_POSTED && qest_partition_wait(partition))
        continue;
    *posted = (delivery){{.open = open_delivery},
                         partition,
                         *entry,
                         partition->offset,
                         !first && qest_get_varint(&from) > partition->offset};
    partition->offset = offset > partition->offset ? offset : partition->offset;
    partition->posted++;
    pthread_cond_broadcast(&partition->changed);
    pthread_mutex_unlock(&partition->lock);
    *entry = (qest_buffer){0};
    if (posted->after_gap)
        qest_log_limited(LOG_WARNING, "this daemon fell too far behind the estimates of partition %zu",
                         partition->number);
    qest_cluster_post(partition->cluster, &posted->header);
}

void *qest_relay_run(void *argument)
{
    qest_partition *partition = argument;
    qest_follower follower;
    qest_buffer entry = {0};
    qest_error error;
    if (!qest_follower_open(&follower, &partition->output, partition->relay_from, &error))
        qest_exit_out_of_memory();
    for (bool first = true; !partition->cluster->closing;) {
        natsMsg *message = NULL;
        qest_jetstream_result result = qest_follower_next(&follower, true, &message);
        uint64_t offset = result == QEST_JETSTREAM_DONE ? qest_chain_assemble(&entry, message) : 0;
        natsMsg_Destroy(message);
        qest_chain_head head;
        if (result == QEST_JETSTREAM_ABSENT &&
            qest_chain_find_head(&partition->output, &head) == QEST_JETSTREAM_DONE) {
            follower.next = head.start > follower.next ? head.start : follower.next + 1;
            entry.end = 0;
            first = false;
        }
        if (offset)
            hand_over(partition, &entry, offset, first);
        first &= !offset;
    }
    qest_buffer_free(&entry);
    qest_follower_close(&follower);
    return NULL;
}
