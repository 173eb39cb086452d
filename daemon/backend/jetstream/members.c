/* Who is alive, and so who works which partition.
 *
 * Each daemon sends a heartbeat to all, itself included, and holds its place for a lease after the last. The
 * assignment is a function of who is alive, so daemons that hear the same agree without talking it over. A
 * daemon that has not been hearing itself, as after being cut off or frozen, works nothing until it has heard
 * everyone again. */
#include "backend/jetstream/cluster.h"

#include "core/log.h"
#include "engine/estimate/random.h"

#include <stdio.h>

enum { BEATS_PER_LEASE = 10, BEATS_TO_SETTLE = 2, LONGEST_WAIT_MS = 100 };

typedef struct {
    qest_cluster *cluster;
    uint64_t id, beat_ms;
    uint64_t sent_ms, echo_ms, hearing_since_ms;
    uint64_t newest_version, adopted_ms;
    qest_buffer beat;
} membership;

static void send_beat(membership *self)
{
    qest_cluster *cluster = self->cluster;
    qest_buffer *beat = &self->beat;
    beat->end = 0;
    self->sent_ms = qest_monotonic_ms();
    qest_codec_numbers(
        beat, 5,
        (uint64_t[]){QEST_CLUSTER_FORMAT, self->id, self->sent_ms, cluster->leaving, cluster->version});
    qest_codec_bytes(beat, strlen(cluster->node), cluster->node);
    for (qest_partition *at = cluster->partitions; at < cluster->partitions + cluster->partition_count;
         at++) {
        pthread_mutex_lock(&at->lock);
        qest_codec_number(beat, at->working && at->assigned);
        pthread_mutex_unlock(&at->lock);
        qest_codec_number(beat, at->sent);
        qest_codec_number(beat, at->streams);
    }
    char subject[QEST_JETSTREAM_NAME];
    snprintf(subject, sizeof subject, "qest.%s.alive", cluster->nats.cluster);
    natsConnection_Publish(cluster->nats.connection, subject, beat->bytes, (int)beat->end);
}

static void note_peer(qest_cluster *cluster, const qest_peer *peer, bool leaving)
{
    pthread_mutex_lock(&cluster->lock);
    size_t place = 0;
    while (place < cluster->peer_count && cluster->peers[place].id != peer->id)
        place++;
    if (leaving && place < cluster->peer_count) {
        cluster->peers[place] = cluster->peers[--cluster->peer_count];
    } else if (!leaving && place < QEST_MAX_MEMBERS) {
        cluster->peers[place] = *peer;
        cluster->peer_count += place == cluster->peer_count;
    }
    pthread_mutex_unlock(&cluster->lock);
}

static void hear(membership *self, qest_bytes from)
{
    qest_cluster *cluster = self->cluster;
    if (qest_get_varint(&from) != QEST_CLUSTER_FORMAT)
        return;
    qest_peer peer = {.id = qest_get_varint(&from), .heard_ms = qest_monotonic_ms()};
    uint64_t sent_ms = qest_get_varint(&from), leaving = qest_get_varint(&from),
             version = qest_get_varint(&from);
    qest_bytes name = qest_get_bytes(&from);
    snprintf(peer.name, sizeof peer.name, "%.*s", (int)qest_bytes_left(&name), (const char *)name.at);
    for (size_t i = 0; i < cluster->partition_count; i++) {
        peer.partitions[i].working = qest_get_varint(&from);
        peer.partitions[i].sent = qest_get_varint(&from);
        peer.partitions[i].streams = qest_get_varint(&from);
    }
    if (from.damaged)
        return;
    note_peer(cluster, &peer, leaving);
    self->newest_version = version > self->newest_version ? version : self->newest_version;
    if (peer.id != self->id)
        return;
    /* By the time it was sent, since one that lay in a buffer says nothing of the present. */
    if (sent_ms - self->echo_ms > cluster->lease_ms / 2)
        self->hearing_since_ms = sent_ms;
    self->echo_ms = sent_ms;
}

static void expire_peers(qest_cluster *cluster, uint64_t now)
{
    for (size_t i = cluster->peer_count; i-- > 0;)
        if (now - cluster->peers[i].heard_ms > cluster->lease_ms) {
            qest_peer gone = cluster->peers[i];
            qest_log(LOG_WARNING, "daemon '%s' has not been heard for its lease", gone.name);
            note_peer(cluster, &gone, true);
        }
}

/* Rendezvous hashing, with shares that differ by at most one: few partitions move when a daemon comes or
 * goes. */
static void assign(const qest_cluster *cluster, uint64_t id, bool *mine)
{
    size_t count = cluster->peer_count, loads[QEST_MAX_MEMBERS] = {0};
    size_t share = cluster->partition_count / count, larger = cluster->partition_count % count;
    for (size_t partition = 0; partition < cluster->partition_count; partition++) {
        size_t best = count;
        for (size_t i = 0; i < count; i++)
            if (loads[i] < share + (larger > 0) &&
                (best == count || qest_random_mix(cluster->peers[i].id, partition) >
                                      qest_random_mix(cluster->peers[best].id, partition)))
                best = i;
        larger -= ++loads[best] > share;
        mine[partition] = cluster->peers[best].id == id;
    }
}

static void review(membership *self)
{
    qest_cluster *cluster = self->cluster;
    uint64_t now = qest_monotonic_ms();
    bool alive = !cluster->leaving && now - self->echo_ms <= cluster->lease_ms,
         mine[QEST_MAX_PARTITIONS] = {0};
    bool settled = now - self->echo_ms <= cluster->lease_ms / 2 &&
                   self->echo_ms - self->hearing_since_ms >= BEATS_TO_SETTLE * self->beat_ms;
    if (alive && !settled)
        return;
    if (alive)
        expire_peers(cluster, now);
    if (alive && cluster->peer_count)
        assign(cluster, self->id, mine);
    for (qest_partition *at = cluster->partitions; at < cluster->partitions + cluster->partition_count;
         at++) {
        pthread_mutex_lock(&at->lock);
        if (at->assigned != mine[at->number])
            pthread_cond_broadcast(&at->changed);
        at->assigned = mine[at->number];
        pthread_mutex_unlock(&at->lock);
    }
    if (alive && self->newest_version > cluster->version && now - self->adopted_ms > cluster->lease_ms) {
        self->adopted_ms = now;
        qest_models_adopt(cluster, self->newest_version);
    }
}

void *qest_members_run(void *argument)
{
    qest_cluster *cluster = argument;
    membership self = {.cluster = cluster, .beat_ms = cluster->lease_ms / BEATS_PER_LEASE};
    memcpy(&self.id, cluster->id, sizeof self.id);
    for (bool left = false; !cluster->closing;) {
        if (qest_monotonic_ms() - self.sent_ms >= self.beat_ms || left != cluster->leaving) {
            left = cluster->leaving;
            send_beat(&self);
        }
        natsMsg *message = NULL;
        natsStatus status = natsSubscription_NextMsg(&message, cluster->heartbeats, LONGEST_WAIT_MS);
        if (status == NATS_OK)
            hear(&self, qest_jetstream_bytes(message));
        else if (status != NATS_TIMEOUT)
            uv_sleep(LONGEST_WAIT_MS);
        natsMsg_Destroy(message);
        review(&self);
    }
    send_beat(&self);
    natsConnection_FlushTimeout(cluster->nats.connection, LONGEST_WAIT_MS);
    qest_buffer_free(&self.beat);
    return NULL;
}

size_t qest_members_status(qest_cluster *cluster, qest_status_item *item, void *context)
{
    uint64_t streams = 0;
    pthread_mutex_lock(&cluster->lock);
    item(context, "members", NULL, (double)cluster->peer_count);
    for (qest_partition *at = cluster->partitions; at < cluster->partitions + cluster->partition_count;
         at++) {
        const qest_peer *owner = NULL;
        uint64_t sent = at->sent;
        for (const qest_peer *peer = cluster->peers; peer < cluster->peers + cluster->peer_count; peer++) {
            sent = peer->partitions[at->number].sent > sent ? peer->partitions[at->number].sent : sent;
            if (peer->partitions[at->number].working && (!owner || peer->heard_ms > owner->heard_ms))
                owner = peer;
        }
        streams += owner ? owner->partitions[at->number].streams : 0;
        char key[64];
        snprintf(key, sizeof key, "partition.%zu.owner", at->number);
        item(context, key, owner ? owner->name : "", 0);
        pthread_mutex_lock(&at->lock);
        uint64_t backlog = sent > at->offset ? sent - at->offset : 0;
        pthread_mutex_unlock(&at->lock);
        snprintf(key, sizeof key, "partition.%zu.backlog", at->number);
        item(context, key, NULL, (double)backlog);
    }
    pthread_mutex_unlock(&cluster->lock);
    return streams;
}
