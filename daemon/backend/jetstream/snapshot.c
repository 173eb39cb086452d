/* Stores a partition's snapshot in JetStream, and loads it. */
#include "backend/jetstream/shard.h"

static void write_snapshot(const qest_shard *shard, qest_buffer *out)
{
    qest_buffer part = {0};
    qest_codec_number(out, QEST_CLUSTER_FORMAT);
    qest_codec_number(out, shard->version);
    qest_codec_done(
        &part, qest_producers_save(&shard->producers,
                                   qest_codec_room(&part, qest_producers_save_bound(&shard->producers))));
    qest_codec_bytes(out, part.end, part.bytes);
    for (size_t tag = 0; tag < shard->table.tag_count; tag++) {
        const qest_entry *entry = shard->table.by_tag[tag];
        if (!entry || !entry->created)
            continue;
        qest_codec_bytes(out, entry->indexed.size, entry->name);
        qest_codec_numbers(out, 4,
                           (uint64_t[]){tag, (uint64_t)entry->created, (uint64_t)entry->heard,
                                        qest_shard_history_of(entry)->saved_seen});
        part.end = 0;
        qest_codec_done(
            &part,
            qest_stream_save(entry->stream, qest_codec_room(&part, qest_stream_save_bound(entry->stream))));
        qest_codec_bytes(out, part.end, part.bytes);
    }
    qest_buffer_free(&part);
}

/* In this order, whatever a snapshot stands past is already in the history and the output. */
size_t qest_shard_save(qest_shard *shard)
{
    qest_partition *partition = shard->partition;
    if (!qest_shard_save_history(shard))
        return 0;
    qest_buffer snapshot = {0};
    qest_chain_head head = {0};
    write_snapshot(shard, &snapshot);
    qest_jetstream_result result =
        qest_chain_append(&partition->snapshots, &head, shard->position, &snapshot);
    size_t size = snapshot.end;
    qest_buffer_free(&snapshot);
    if (result == QEST_JETSTREAM_FAILED)
        return 0;
    qest_jetstream_purge(&partition->snapshots, head.start, NULL);
    qest_jetstream_purge(&partition->log, head.offset + 1, NULL);
    shard->unsaved_bytes = 0;
    shard->unsaved_cost = 0;
    return size;
}

static bool read_stream(qest_shard *shard, qest_bytes *from, qest_error *error)
{
    qest_saved_stream saved = {.name = qest_get_bytes(from)};
    saved.tag = qest_get_at_most(from, UINT32_MAX);
    saved.created = (int64_t)qest_get_varint(from);
    saved.heard = (int64_t)qest_get_varint(from);
    uint64_t saved_seen = qest_get_varint(from);
    saved.snapshot = qest_get_bytes(from);
    /* A snapshot may hold a name whose only readings were refused, which is no stream. */
    if (from->damaged || !saved.created)
        return !from->damaged;
    bool stale = false;
    qest_entry *entry = qest_table_restore(&shard->table, &saved, &stale, error);
    if (entry)
        qest_shard_history_of(entry)->saved_seen = saved_seen;
    return entry && !stale;
}

static bool read_snapshot(qest_shard *shard, qest_bytes from)
{
    qest_error error = {.text = "it is damaged, or " QEST_FROM_NEWER};
    bool sound = qest_get_varint(&from) == QEST_CLUSTER_FORMAT;
    uint64_t version = qest_get_varint(&from);
    if (sound && version && !qest_shard_set_version(shard, version))
        return false;
    sound = sound && qest_producers_restore(&shard->producers, qest_get_bytes(&from));
    while (sound && qest_bytes_left(&from))
        sound = version && read_stream(shard, &from, &error);
    if (!sound || from.damaged)
        qest_log_limited(LOG_ERR,
                         "cannot load the snapshot in %s, so this daemon cannot work the partition: %s",
                         shard->partition->snapshots.name, error.text);
    return sound && !from.damaged;
}

bool qest_shard_load(qest_shard *shard)
{
    const qest_jetstream_stream *snapshots = &shard->partition->snapshots;
    qest_chain_head head;
    if (qest_chain_find_head(snapshots, &head) != QEST_JETSTREAM_DONE)
        return false;
    qest_buffer snapshot = {0};
    bool loaded =
        head.offset == 0 || (qest_chain_read(snapshots, head.start, &snapshot) == QEST_JETSTREAM_DONE &&
                             read_snapshot(shard, qest_codec_contents(&snapshot)));
    qest_buffer_free(&snapshot);
    shard->position = head.offset;
    return loaded;
}
