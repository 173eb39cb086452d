/* Takes a partition's log through its streams. Nothing that affects a result may come from anywhere else: not
 * from the clock, this daemon's own file, or its limits. */
#include "backend/jetstream/shard.h"

#include "core/log.h"
#include "engine/estimate/method.h"
#include "engine/stream/snapshot.h"

#include <stdlib.h>

enum { FEED = 256, MOST_DATA = QEST_MAX_CHANNELS + QEST_MAX_INPUTS };

void qest_shard_init(qest_shard *shard, qest_partition *partition)
{
    *shard = (qest_shard){.partition = partition, .engine = qest_engine_new()};
    if (!shard->engine)
        qest_exit_out_of_memory();
    uv_random(NULL, NULL, &shard->by_name.seed, sizeof(uint64_t), 0, NULL);
    shard->producers.by_id.seed = shard->by_name.seed;
    qest_list_init(&shard->producers.by_use);
    qest_engine_set_quantiles(shard->engine, QEST_RELAYED_LEVELS, qest_relayed_levels);
}

void qest_shard_remove(qest_shard *shard, qest_resident *resident)
{
    qest_index_remove(&shard->by_name, &resident->indexed);
    shard->by_tag[resident->tag] = NULL;
    shard->first_free = resident->tag < shard->first_free ? resident->tag : shard->first_free;
    qest_stream_free(resident->stream);
    qest_chunk_free_list(resident->unsaved);
    free(resident);
}

void qest_shard_free(qest_shard *shard)
{
    for (size_t tag = 0; tag < shard->tag_count; tag++)
        if (shard->by_tag[tag])
            qest_shard_remove(shard, shard->by_tag[tag]);
    free(shard->by_tag);
    qest_index_free(&shard->by_name);
    qest_producers_free(&shard->producers);
    qest_rows_free(&shard->rows);
    qest_buffer_free(&shard->section);
    qest_buffer_free(&shard->answers);
    qest_config_free(shard->config);
    qest_engine_free(shard->engine);
}

qest_resident *qest_shard_find(const qest_shard *shard, const char *name, size_t size)
{
    qest_indexed *found = qest_index_find(&shard->by_name, name, size);
    return found ? qest_owner_of(found, qest_resident, indexed) : NULL;
}

static const qest_model *model_for(const qest_shard *shard, const qest_config *config, const char *name)
{
    const qest_rule *rule = config ? qest_config_rule(config, name) : NULL;
    return rule ? rule->model : shard->partition->cluster->core->dormant;
}

/* A worker cannot know what subscribers elsewhere will want, so rows that are not Gaussian always have their
 * shape. */
static qest_stream *new_stream(const qest_model *model, const qest_resident *resident)
{
    qest_stream *stream = qest_stream_new(model, resident->name, resident->tag);
    if (!stream)
        qest_exit_out_of_memory();
    if (model->method->describe)
        qest_stream_set_detail(stream,
                               model->method->sampled ? QEST_DETAIL_QUANTILES : QEST_DETAIL_COMPONENTS);
    return stream;
}

qest_resident *qest_shard_add(qest_shard *shard, const char *name, size_t size, size_t tag)
{
    qest_resident *resident = calloc(1, sizeof *resident + size + 1);
    if (!resident || !qest_array_reserve(shard->by_tag, shard->tag_capacity, tag + 1))
        qest_exit_out_of_memory();
    memcpy(resident->name, name, size);
    resident->indexed.size = (uint32_t)size;
    resident->tag = (uint32_t)tag;
    resident->stream = new_stream(model_for(shard, shard->config, resident->name), resident);
    if (!qest_index_add(&shard->by_name, &resident->indexed))
        qest_exit_out_of_memory();
    while (shard->tag_count <= tag)
        shard->by_tag[shard->tag_count++] = NULL;
    return shard->by_tag[tag] = resident;
}

void qest_shard_keep_rows(qest_shard *shard)
{
    if (shard->rows.failed)
        qest_exit_out_of_memory();
    for (const qest_row *row = qest_rows_next(&shard->rows, NULL), *end; row;) {
        qest_resident *resident = shard->by_tag[row->tag];
        size_t count = 0;
        for (end = row; end && end->tag == row->tag; end = qest_rows_next(&shard->rows, end))
            count++;
        qest_codec_bytes(&shard->section, resident->indexed.size, resident->name);
        uint8_t *at = qest_put_word(qest_codec_room(&shard->section, 8 + QEST_VARINT_MOST),
                                    (uint64_t)resident->created);
        qest_codec_done(&shard->section, qest_put_varint(at, count));
        for (; row != end; row = qest_rows_next(&shard->rows, row)) {
            qest_codec_put_row(&shard->section, row);
            size_t added = qest_chunk_add(&resident->unsaved, row);
            if (added == 0)
                qest_exit_out_of_memory();
            shard->unsaved_bytes += added;
        }
    }
    shard->rows.used = 0;
}

bool qest_shard_set_version(qest_shard *shard, uint64_t version)
{
    qest_config *config = qest_models_fetch(shard->partition->cluster, version);
    if (!config)
        return false;
    size_t changed = 0;
    for (size_t tag = 0; tag < shard->tag_count; tag++) {
        qest_resident *resident = shard->by_tag[tag];
        const qest_model *model = resident ? model_for(shard, config, resident->name) : NULL;
        if (model && model->fingerprint == qest_stream_model(resident->stream)->fingerprint) {
            qest_stream_rebind(resident->stream, model);
        } else if (model) {
            qest_stream *old = resident->stream;
            qest_stream_flush(shard->engine, old, &shard->rows);
            qest_shard_keep_rows(shard);
            resident->stream = new_stream(model, resident);
            qest_stream_inherit(resident->stream, old);
            qest_stream_free(old);
            changed++;
        }
    }
    if (changed)
        qest_log(LOG_NOTICE,
                 "partition %zu: the models of %zu streams changed; they keep their indexes and history, "
                 "and start afresh",
                 shard->partition->number, changed);
    qest_config_free(shard->config);
    shard->config = config;
    shard->version = version;
    return true;
}

typedef struct {
    size_t count;
    qest_reading readings[FEED];
    qest_resident *residents[FEED];
    double data[FEED][MOST_DATA];
} feeding;

static void feed(qest_shard *shard, feeding *batch, int64_t arrival)
{
    qest_outcome outcomes[FEED];
    qest_engine_feed(shard->engine, batch->count, batch->readings, outcomes, &shard->rows);
    for (size_t i = 0; i < batch->count; i++) {
        qest_resident *resident = batch->residents[i];
        qest_outcome outcome = outcomes[i];
        if (outcome.verdict == QEST_REFUSED_NO_MEMORY)
            qest_exit_out_of_memory();
        if (outcome.verdict)
            qest_log_limited(LOG_WARNING, "stream '%s': %s", resident->name,
                             qest_verdict_text(outcome.verdict));
        if (outcome.notes)
            qest_core_log_notes(resident->name, outcome.notes);
        resident->created = resident->created || outcome.verdict ? resident->created : arrival;
        resident->heard = arrival;
    }
    if (batch->count)
        shard->unsaved_cost +=
            (double)batch->count * qest_method_cost(qest_stream_model(batch->readings[0].stream));
    batch->count = 0;
    qest_shard_keep_rows(shard);
}

static void take_readings(qest_shard *shard, const qest_parcel *parcel)
{
    feeding batch;
    batch.count = 0;
    for (qest_bytes from = parcel->body; qest_bytes_left(&from);) {
        char name[QEST_MAX_NAME + 1];
        size_t size = qest_codec_get_name(&from, name);
        int64_t time = (int64_t)qest_get_word(&from);
        size_t width = qest_get_at_most(&from, MOST_DATA);
        qest_get_doubles(&from, width, batch.data[batch.count]);
        if (from.damaged)
            break;
        qest_resident *resident = qest_shard_find(shard, name, size);
        const qest_model *model =
            resident ? qest_stream_model(resident->stream) : model_for(shard, shard->config, name);
        if (model == shard->partition->cluster->core->dormant || width != model->channels + model->inputs) {
            qest_log_limited(
                LOG_WARNING,
                "stream '%s': a reading taken under the earlier models does not fit the new ones", name);
            continue;
        }
        while (!resident && shard->first_free < shard->tag_count && shard->by_tag[shard->first_free])
            shard->first_free++;
        resident = batch.residents[batch.count] =
            resident ? resident : qest_shard_add(shard, name, size, shard->first_free);
        batch.readings[batch.count] = (qest_reading){resident->stream, time, batch.data[batch.count]};
        if (++batch.count == FEED)
            feed(shard, &batch, parcel->arrival);
    }
    feed(shard, &batch, parcel->arrival);
}

bool qest_shard_take(qest_shard *shard, qest_bytes message)
{
    shard->position++;
    shard->unsaved_bytes += qest_bytes_left(&message);
    while (qest_bytes_left(&message)) {
        qest_parcel parcel = qest_codec_get_parcel(&message);
        if (message.damaged) {
            qest_log_limited(LOG_ERR, "message %ju of %s makes no sense, and is passed over",
                             (uintmax_t)shard->position, shard->partition->log.name);
            break;
        }
        if (parcel.version > shard->version && !qest_shard_set_version(shard, parcel.version))
            return false;
        if (!qest_producers_pass(&shard->producers, parcel.sender, parcel.key))
            continue;
        if (parcel.kind == QEST_PARCEL_READINGS)
            take_readings(shard, &parcel);
        else if (parcel.kind == QEST_PARCEL_QUESTION)
            qest_shard_answer(shard, &parcel);
    }
    return true;
}
