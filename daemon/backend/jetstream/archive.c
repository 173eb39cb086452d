/* Stores a partition's snapshots and history in JetStream, and loads a snapshot. */
#include "backend/jetstream/shard.h"

#include "core/log.h"
#include "engine/estimate/random.h"
#include "engine/stream/snapshot.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* A stream that is deleted and begins again gets another. */
qest_history_key qest_resident_key(const qest_resident *resident)
{
    qest_history_key key;
    uint64_t seed = (uint64_t)resident->created;
    snprintf(key.text, sizeof key.text, "%016" PRIx64 "%016" PRIx64,
             qest_random_hash(seed, resident->name, resident->indexed.size),
             qest_random_hash(~seed, resident->name, resident->indexed.size));
    return key;
}

void qest_shard_forget_history(const qest_shard *shard, const qest_resident *resident)
{
    if (resident->saved_seen)
        qest_jet_purge(&shard->partition->cluster->history, 0, qest_resident_key(resident).text);
}

static qest_chunk **oldest_of(qest_resident *resident)
{
    qest_chunk **link = &resident->unsaved;
    while ((*link)->earlier)
        link = &(*link)->earlier;
    return link;
}

/* One chunk of each stream at a time, so that none can be stored ahead of an earlier one that failed. Returns
 * how many there were, or -1. */
static long save_oldest_chunks(qest_shard *shard)
{
    qest_jet_volley volley;
    qest_buffer message = {0};
    long count = 0;
    qest_jet_volley_start(&volley, &shard->partition->cluster->history);
    for (size_t tag = 0; tag < shard->tag_count; tag++) {
        qest_resident *resident = shard->by_tag[tag];
        if (!resident || !resident->unsaved)
            continue;
        const qest_chunk *chunk = *oldest_of(resident);
        message.end = 0;
        qest_codec_number(&message, chunk->span.least_index);
        qest_codec_number(&message, resident->saved_seen);
        qest_codec_number(&message, chunk->span.last_seen);
        qest_codec_bytes(&message, chunk->size, chunk->bytes);
        qest_jet_volley_add(&volley, qest_resident_key(resident).text, message.bytes, message.end);
        count++;
    }
    qest_buffer_free(&message);
    if (!qest_jet_volley_finish(&volley))
        return -1;
    for (size_t tag = 0; tag < shard->tag_count; tag++) {
        qest_resident *resident = shard->by_tag[tag];
        if (!resident || !resident->unsaved)
            continue;
        qest_chunk **oldest = oldest_of(resident);
        resident->saved_seen = (*oldest)->span.last_seen;
        qest_chunk_free_list(*oldest);
        *oldest = NULL;
    }
    return count;
}

static void write_snapshot(const qest_shard *shard, qest_buffer *out)
{
    qest_buffer part = {0};
    qest_codec_number(out, QEST_CLUSTER_FORMAT);
    qest_codec_number(out, shard->version);
    qest_codec_done(
        &part, qest_producers_save(&shard->producers,
                                   qest_codec_room(&part, qest_producers_save_bound(&shard->producers))));
    qest_codec_bytes(out, part.end, part.bytes);
    for (size_t tag = 0; tag < shard->tag_count; tag++) {
        const qest_resident *resident = shard->by_tag[tag];
        if (!resident)
            continue;
        qest_codec_bytes(out, resident->indexed.size, resident->name);
        const uint64_t numbers[] = {tag, (uint64_t)resident->created, (uint64_t)resident->heard,
                                    resident->saved_seen};
        for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
            qest_codec_number(out, numbers[i]);
        part.end = 0;
        qest_codec_done(&part,
                        qest_stream_save(resident->stream,
                                         qest_codec_room(&part, qest_stream_save_bound(resident->stream))));
        qest_codec_bytes(out, part.end, part.bytes);
    }
    qest_buffer_free(&part);
}

/* In this order, whatever a snapshot stands past is already in the history and the output. */
size_t qest_shard_save(qest_shard *shard)
{
    qest_partition *partition = shard->partition;
    long chunks = 1;
    while (chunks > 0 && !partition->cluster->closing)
        chunks = save_oldest_chunks(shard);
    if (chunks != 0)
        return 0;
    qest_buffer snapshot = {0};
    qest_chain_head head = {0};
    write_snapshot(shard, &snapshot);
    qest_jet_result result = qest_chain_append(&partition->snapshots, &head, shard->position, &snapshot);
    size_t size = snapshot.end;
    qest_buffer_free(&snapshot);
    if (result == QEST_JET_FAILED)
        return 0;
    qest_jet_purge(&partition->snapshots, head.start, NULL);
    qest_jet_purge(&partition->log, head.mark + 1, NULL);
    shard->unsaved_bytes = 0;
    shard->unsaved_cost = 0;
    return size;
}

static bool read_stream(qest_shard *shard, qest_bytes *from)
{
    char name[QEST_MAX_NAME + 1];
    size_t size = qest_codec_get_name(from, name), tag = qest_get_at_most(from, UINT32_MAX);
    if (from->damaged || tag < shard->tag_count || qest_shard_find(shard, name, size))
        return false;
    qest_resident *resident = qest_shard_add(shard, name, size, tag);
    resident->created = (int64_t)qest_get_varint(from);
    resident->heard = (int64_t)qest_get_varint(from);
    resident->saved_seen = qest_get_varint(from);
    qest_bytes saved = qest_get_bytes(from);
    return !from->damaged && qest_stream_restore(shard->engine, resident->stream, saved.at,
                                                 qest_bytes_left(&saved)) == QEST_RESTORED;
}

static bool read_snapshot(qest_shard *shard, qest_bytes from)
{
    bool sound = qest_get_varint(&from) == QEST_CLUSTER_FORMAT;
    uint64_t version = qest_get_varint(&from);
    if (sound && version && !qest_shard_set_version(shard, version))
        return false;
    sound = sound && qest_producers_restore(&shard->producers, qest_get_bytes(&from));
    while (sound && qest_bytes_left(&from))
        sound = read_stream(shard, &from);
    if (!sound || from.damaged)
        qest_log_limited(
            LOG_ERR,
            "the snapshot in %s is damaged, or from a newer qestd; this daemon cannot work the partition",
            shard->partition->snapshots.name);
    return sound && !from.damaged;
}

bool qest_shard_load(qest_shard *shard)
{
    const qest_jet_stream *snapshots = &shard->partition->snapshots;
    qest_chain_head head;
    if (qest_chain_find_head(snapshots, &head) != QEST_JET_DONE)
        return false;
    qest_buffer snapshot = {0};
    bool loaded = head.mark == 0 || (qest_chain_read(snapshots, head.start, &snapshot) == QEST_JET_DONE &&
                                     read_snapshot(shard, qest_codec_contents(&snapshot)));
    qest_buffer_free(&snapshot);
    shard->position = head.mark;
    return loaded;
}
