#include "client/lib/outbox.h"

#include "client/lib/problem.h"

#include <stdlib.h>

/* Upper bounds, in bytes on the wire, on the fields' tags and lengths. */
enum { BATCH_OVERHEAD = 64, NAME_OVERHEAD = 18 };

typedef struct {
    uint64_t round;    /* the outbox's round in which the name was last sent */
    uint64_t sequence; /* of the latest batch that set room aside for the name */
    uint32_t number;   /* on the wire, in that round */
} stream_state;

typedef struct {
    int64_t time;
    uint64_t tag;
    uint32_t handle;
} queued_reading;

struct qest_outbox_batch {
    qest_outbox_batch *next;
    uint64_t sequence;
    uint64_t request; /* the id whose answer is awaited, or 0 */
    size_t count, max_readings;
    size_t room; /* bytes left in the frame, even if it has to carry every name */
    size_t value_count, input_count;
    uint32_t channel;
    bool timed;
    qest_buffer entries, values, inputs;
};

void qest_outbox_init(qest_outbox *outbox)
{
    *outbox = (qest_outbox){.streams.record_size = sizeof(stream_state), .round = 1};
}

static void free_batches(qest_outbox_batch *batch)
{
    while (batch) {
        qest_outbox_batch *next = batch->next;
        qest_buffer_free(&batch->entries);
        qest_buffer_free(&batch->values);
        qest_buffer_free(&batch->inputs);
        free(batch);
        batch = next;
    }
}

void qest_outbox_free(qest_outbox *outbox)
{
    free_batches(outbox->open);
    free_batches(outbox->oldest);
    free_batches(outbox->spare);
    qest_keys_free(&outbox->streams);
    qest_buffer_free(&outbox->numbers);
    qest_buffer_free(&outbox->times);
    qest_buffer_free(&outbox->names);
    qest_buffer_free(&outbox->name_pointers);
}

static void recycle(qest_outbox *outbox, qest_outbox_batch *batch)
{
    batch->entries.end = batch->values.end = batch->inputs.end = 0;
    batch->next = outbox->spare;
    outbox->spare = batch;
}

bool qest_outbox_begin(qest_outbox *outbox, const qest_sample *sample, size_t max_readings, size_t max_frame)
{
    qest_outbox_batch *batch = outbox->spare ? outbox->spare : calloc(1, sizeof *batch);
    if (!batch)
        return false;
    outbox->spare = batch->next;
    *batch = (qest_outbox_batch){.sequence = outbox->sequence + 1,
                                 .max_readings = max_readings,
                                 .room = max_frame > BATCH_OVERHEAD ? max_frame - BATCH_OVERHEAD : 0,
                                 .value_count = sample->value_count,
                                 .input_count = sample->input_count,
                                 .channel = sample->channel,
                                 .entries = batch->entries,
                                 .values = batch->values,
                                 .inputs = batch->inputs};
    outbox->open = batch;
    return true;
}

static size_t wire_size(const qest_outbox *outbox, uint32_t handle)
{
    const qest_outbox_batch *batch = outbox->open;
    const stream_state *stream = qest_keys_record(&outbox->streams, handle);
    size_t name = stream->sequence == batch->sequence ? 0 : NAME_OVERHEAD + outbox->streams.keys[handle].size;
    return name + sizeof(uint32_t) + sizeof(int64_t) +
           (batch->value_count + batch->input_count) * sizeof(double);
}

bool qest_outbox_fits(const qest_outbox *outbox, uint32_t handle, const qest_sample *sample)
{
    const qest_outbox_batch *batch = outbox->open;
    return batch && batch->count < batch->max_readings && batch->value_count == sample->value_count &&
           batch->input_count == sample->input_count && batch->channel == sample->channel &&
           wire_size(outbox, handle) <= batch->room;
}

bool qest_outbox_add(qest_outbox *outbox, uint32_t handle, const qest_sample *sample)
{
    qest_outbox_batch *batch = outbox->open;
    size_t values = batch->value_count * sizeof(double), inputs = batch->input_count * sizeof(double);
    if (!qest_buffer_append(&batch->entries, &(queued_reading){sample->time, sample->tag, handle},
                            sizeof(queued_reading)) ||
        !qest_buffer_append(&batch->values, sample->values, values) ||
        !qest_buffer_append(&batch->inputs, sample->inputs, inputs)) {
        batch->entries.end = batch->count * sizeof(queued_reading);
        batch->values.end = batch->count * values;
        return false;
    }
    batch->room -= wire_size(outbox, handle);
    ((stream_state *)qest_keys_record(&outbox->streams, handle))->sequence = batch->sequence;
    batch->timed |= sample->time != QEST_UNTIMED;
    batch->count++;
    outbox->counts.pending++;
    return true;
}

void qest_outbox_seal(qest_outbox *outbox)
{
    qest_outbox_batch *batch = outbox->open;
    outbox->open = NULL;
    if (!batch)
        return;
    if (batch->count == 0) {
        recycle(outbox, batch);
        return;
    }
    *(outbox->newest ? &outbox->newest->next : &outbox->oldest) = batch;
    outbox->newest = batch;
    if (!outbox->unsent)
        outbox->unsent = batch;
    outbox->sequence++;
    outbox->batches++;
}

/* Fills in the columns that depend on the connection. */
static bool number_streams(qest_outbox *outbox, const qest_outbox_batch *batch, Qest__V1__Readings *readings)
{
    size_t count = batch->count, most = count < outbox->streams.count ? count : outbox->streams.count;
    Qest__V1__Name *names = (Qest__V1__Name *)qest_buffer_reserve(&outbox->names, most * sizeof *names);
    readings->names = (Qest__V1__Name **)qest_buffer_reserve(&outbox->name_pointers, most * sizeof(void *));
    readings->stream = (uint32_t *)qest_buffer_reserve(&outbox->numbers, count * sizeof(uint32_t));
    readings->time = (int64_t *)qest_buffer_reserve(&outbox->times, count * sizeof(int64_t));
    if (!names || !readings->names || !readings->stream || !readings->time)
        return false;
    const queued_reading *entries = (const queued_reading *)batch->entries.bytes;
    for (size_t i = 0; i < count; i++) {
        stream_state *stream = qest_keys_record(&outbox->streams, entries[i].handle);
        if (stream->round != outbox->round) {
            stream->round = outbox->round;
            stream->number = outbox->numbered++;
            qest__v1__name__init(names);
            names->number = stream->number;
            names->name = qest_link_bytes(outbox->streams.keys[entries[i].handle].bytes);
            readings->names[readings->n_names++] = names++;
        }
        readings->stream[i] = stream->number;
        readings->time[i] = entries[i].time;
    }
    readings->n_stream = count;
    readings->n_time = batch->timed ? count : 0;
    return true;
}

bool qest_outbox_send(qest_outbox *outbox, qest_client_link *link, qest_problem *problem)
{
    qest_outbox_batch *batch = outbox->unsent;
    Qest__V1__Readings readings = QEST__V1__READINGS__INIT;
    readings.sequence = batch->sequence;
    readings.channel = batch->channel;
    readings.n_values = batch->count * batch->value_count;
    readings.values = (double *)batch->values.bytes;
    readings.n_inputs = batch->count * batch->input_count;
    readings.inputs = (double *)batch->inputs.bytes;
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_READINGS;
    request.readings = &readings;
    if (!number_streams(outbox, batch, &readings) || !qest_link_queue(link, &request, problem)) {
        /* Names were counted as sent in a request that never left, so all are sent again. */
        outbox->round++;
        outbox->numbered = 0;
        return qest_report_no_memory(problem);
    }
    batch->request = request.id;
    outbox->unsent = batch->next;
    outbox->awaited++;
    return true;
}

void qest_outbox_rewind(qest_outbox *outbox)
{
    for (qest_outbox_batch *batch = outbox->oldest; batch; batch = batch->next)
        batch->request = 0;
    outbox->unsent = outbox->oldest;
    outbox->awaited = 0;
    outbox->round++;
    outbox->numbered = 0;
}

static bool pass_remarks(const qest_outbox *outbox, const qest_outbox_batch *batch, bool refused,
                         size_t count, Qest__V1__Remark *const *remarks, const qest_client_options *options)
{
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < remarks[i]->n_readings; j++) {
            if (remarks[i]->readings[j] >= batch->count)
                return false;
            const queued_reading *reading =
                (const queued_reading *)batch->entries.bytes + remarks[i]->readings[j];
            qest_remark remark = {refused, remarks[i]->reason, remarks[i]->message,
                                  outbox->streams.keys[reading->handle].bytes, reading->tag};
            if (options->on_remark)
                options->on_remark(options->context, &remark);
        }
    return true;
}

bool qest_outbox_answer(qest_outbox *outbox, const Qest__V1__Response *response,
                        const qest_client_options *options)
{
    qest_outbox_batch *before = NULL, *batch = outbox->oldest;
    for (; batch && batch->request != response->id; batch = batch->next)
        before = batch;
    if (!batch || response->id == 0)
        return false;
    batch->request = 0;
    outbox->awaited--;
    if (response->body_case != QEST__V1__RESPONSE__BODY_ACK)
        return response->body_case == QEST__V1__RESPONSE__BODY_ERROR;

    const Qest__V1__Ack *ack = response->ack;
    if (ack->accepted > batch->count ||
        !pass_remarks(outbox, batch, true, ack->n_refusals, ack->refusals, options) ||
        !pass_remarks(outbox, batch, false, ack->n_notes, ack->notes, options))
        return false;
    outbox->counts.pending -= batch->count;
    outbox->counts.accepted += ack->accepted;
    *(ack->duplicate ? &outbox->counts.repeated : &outbox->counts.refused) += batch->count - ack->accepted;

    *(before ? &before->next : &outbox->oldest) = batch->next;
    if (outbox->newest == batch)
        outbox->newest = before;
    outbox->batches--;
    recycle(outbox, batch);
    return true;
}
