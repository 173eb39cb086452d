/* Batches of readings in, acknowledgements out. */
#include "core/array.h"
#include "core/log.h"
#include "net/native/session.h"

#include <stdlib.h>
#include <string.h>

enum { NOTE_COUNT = 5 };

typedef struct {
    qest_pending pending;
    uint64_t sequence;
    qest_error *misfit; /* about the first reading of the wrong shape */
} pending_batch;

void qest_session_drop_aliases(qest_session *session)
{
    for (size_t i = 0; i < session->alias_count; i++)
        if (session->aliases[i].entry)
            qest_entry_release(session->connection.core, session->aliases[i].entry);
    qest_core_refund(session->connection.core, session->alias_count * sizeof(qest_alias));
    free(session->aliases);
}

static bool extend_aliases(qest_session *session, size_t count)
{
    size_t bytes = (count - session->alias_count) * sizeof(qest_alias);
    if (!qest_core_charge(session->connection.core, bytes))
        return false;
    if (!qest_array_reserve(session->aliases, session->alias_capacity, count)) {
        qest_core_refund(session->connection.core, bytes);
        return false;
    }
    while (session->alias_count < count)
        session->aliases[session->alias_count++] = (qest_alias){.refusal = QEST_REFUSED_UNKNOWN_STREAM};
    return true;
}

static bool may_send(const qest_connection *connection, ProtobufCBinaryData given)
{
    char name[QEST_MAX_NAME + 1];
    *(char *)mempcpy(name, given.data, given.len) = '\0';
    if (qest_grants_allow(connection->grants, QEST_RIGHT_SEND, name))
        return true;
    qest_log_limited(LOG_NOTICE, "%s is denied: %s has no send right on '%s'", connection->peer,
                     qest_grants_holder(connection->grants), name);
    return false;
}

static bool define_name(qest_session *session, const Qest__V1__Name *name)
{
    qest_core *core = session->connection.core;
    if (name->number >= session->alias_count && !extend_aliases(session, (size_t)name->number + 1))
        return false;
    qest_alias *alias = &session->aliases[name->number], before = *alias;
    if (qest_name_fault((const char *)name->name.data, name->name.len)) {
        *alias = (qest_alias){.refusal = QEST_REFUSED_NAME};
    } else if (!may_send(&session->connection, name->name)) {
        *alias = (qest_alias){.refusal = QEST_REFUSED_DENIED};
    } else {
        alias->entry = qest_entry_acquire(core, (const char *)name->name.data, name->name.len);
        alias->refusal = alias->entry ? QEST_ACCEPTED : QEST_REFUSED_NO_MEMORY;
    }
    if (before.entry)
        qest_entry_release(core, before.entry);
    return true;
}

/* The positions of the readings with this verdict, or with this note. */
static size_t gather(const qest_receipt *receipt, unsigned verdict, unsigned note, uint32_t *positions)
{
    size_t count = 0;
    for (size_t i = 0; i < receipt->count; i++)
        if (note ? receipt->outcomes[i].notes & note : receipt->outcomes[i].verdict == verdict)
            positions[count++] = (uint32_t)i;
    return count;
}

typedef struct {
    Qest__V1__Remark all[QEST_REFUSAL_COUNT + NOTE_COUNT];
    Qest__V1__Remark *pointers[QEST_REFUSAL_COUNT + NOTE_COUNT];
    uint32_t positions[];
} remarks;

static remarks *add_remarks(Qest__V1__Ack *ack, const qest_receipt *receipt, const qest_error *misfit)
{
    remarks *made = malloc(sizeof *made + receipt->count * NOTE_COUNT * sizeof(uint32_t));
    if (!made)
        return NULL;
    size_t count = 0;
    uint32_t *positions = made->positions;
    for (unsigned i = 1; i < QEST_REFUSAL_COUNT + NOTE_COUNT; i++) {
        unsigned note = i < QEST_REFUSAL_COUNT ? 0 : 1U << (i - QEST_REFUSAL_COUNT);
        Qest__V1__Remark *remark = &made->all[count];
        qest__v1__remark__init(remark);
        remark->readings = positions;
        remark->n_readings = gather(receipt, i, note, positions);
        if (remark->n_readings == 0)
            continue;
        positions += remark->n_readings;
        remark->reason = (char *)(note ? qest_note_word(note) : qest_refusal_word(i));
        remark->message = (char *)(note                                ? qest_note_text(note)
                                   : i == QEST_REFUSED_SHAPE && misfit ? misfit->text
                                                                       : qest_refusal_text(i));
        made->pointers[count++] = remark;
        ++*(note ? &ack->n_notes : &ack->n_refusals);
    }
    ack->refusals = made->pointers;
    ack->notes = made->pointers + ack->n_refusals;
    return made;
}

static void acknowledge(void *context, const qest_receipt *receipt)
{
    pending_batch *sent = context;
    qest_session *session = sent->pending.session;
    Qest__V1__Ack ack = QEST__V1__ACK__INIT;
    ack.sequence = sent->sequence;
    ack.accepted = (uint32_t)receipt->accepted;
    ack.duplicate = receipt->duplicate;
    remarks *made = receipt->remarks ? add_remarks(&ack, receipt, sent->misfit) : NULL;
    if (receipt->result != QEST_DONE) {
        session->awaited = sent->sequence < session->awaited ? sent->sequence : session->awaited;
        qest_session_fail(session, sent->pending.id, receipt->result, receipt->message);
    } else {
        Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
        response.id = sent->pending.id;
        response.body_case = QEST__V1__RESPONSE__BODY_ACK;
        response.ack = &ack;
        qest_session_send(session, &response);
    }
    free(made);
    free(sent->misfit);
    qest_pending_end(&sent->pending);
}

static qest_result check_columns(const qest_session *session, const Qest__V1__Readings *readings,
                                 qest_error *error)
{
    size_t count = readings->n_stream, limit = qest_core_config(session->connection.core)->limits.batch;
    if (count > limit) {
        qest_error_set(error, NULL, "a batch of %zu readings is too large: the limit is %zu (limits.batch)",
                       count, limit);
        return QEST_OVER_LIMIT;
    }
    if (readings->n_time != 0 && readings->n_time != count)
        qest_error_set(error, NULL, "the batch has %zu times for %zu readings", readings->n_time, count);
    else if (count ? readings->n_values == 0 || readings->n_values % count : readings->n_values)
        qest_error_set(error, NULL, "the batch has %zu values, which %zu readings cannot share equally",
                       readings->n_values, count);
    else if (count ? readings->n_inputs % count : readings->n_inputs)
        qest_error_set(error, NULL, "the batch has %zu inputs, which %zu readings cannot share equally",
                       readings->n_inputs, count);
    else if (session->identified && readings->sequence == 0)
        qest_error_set(error, NULL, "a producer's batches need sequence numbers, starting at 1");
    else
        return QEST_DONE;
    return QEST_BAD_REQUEST;
}

/* A cluster's core does not know a producer's earlier batches, so its connection must keep them in order. */
static qest_result check_turn(const qest_session *session, uint64_t sequence, qest_error *error)
{
    if (!session->identified || sequence <= session->awaited ||
        !qest_core_is_shared(session->connection.core))
        return QEST_DONE;
    qest_error_set(error, NULL, "batch %ju was not taken; send again from that one",
                   (uintmax_t)session->awaited);
    return QEST_UNAVAILABLE;
}

static void fill(const qest_session *session, const Qest__V1__Readings *readings, qest_batch *batch,
                 pending_batch *sent)
{
    size_t count = readings->n_stream;
    qest_measurement sample = {.channel = readings->channel,
                               .value_count = count ? readings->n_values / count : 0,
                               .input_count = count ? readings->n_inputs / count : 0};
    for (size_t i = 0; i < count; i++) {
        uint32_t number = readings->stream[i];
        qest_alias alias = number < session->alias_count
                               ? session->aliases[number]
                               : (qest_alias){.refusal = QEST_REFUSED_UNKNOWN_STREAM};
        if (alias.refusal) {
            qest_batch_refuse(batch, alias.refusal);
            continue;
        }
        sample.time = readings->n_time ? readings->time[i] : QEST_NO_TIME;
        sample.values = readings->values + i * sample.value_count;
        sample.inputs = sample.input_count ? readings->inputs + i * sample.input_count : NULL;
        if (qest_batch_add(batch, alias.entry, &sample) == QEST_REFUSED_SHAPE && !sent->misfit &&
            (sent->misfit = malloc(sizeof *sent->misfit)))
            qest_measurement_misfit(&sample, qest_entry_model(alias.entry), sent->misfit);
    }
}

void qest_session_readings(qest_session *session, uint64_t id, const Qest__V1__Readings *readings)
{
    session->awaited = session->awaited ? session->awaited : readings->sequence;
    for (size_t i = 0; i < readings->n_names; i++)
        if (!define_name(session, readings->names[i])) {
            qest_session_error(
                session, id, QEST__V1__ERROR__CODE__LIMIT,
                "there is no memory for stream number %u (limits.memory); number streams from 0",
                readings->names[i]->number);
            return;
        }
    qest_error error;
    qest_result result = check_columns(session, readings, &error);
    if (result != QEST_DONE || (result = check_turn(session, readings->sequence, &error)) != QEST_DONE) {
        qest_session_fail(session, id, result, error.text);
        return;
    }
    pending_batch *sent = qest_pending_new(session, id, sizeof *sent);
    if (!sent)
        return;
    sent->sequence = readings->sequence;
    qest_batch *batch = qest_batch_new(session->connection.core, readings->n_stream);
    if (!batch) {
        /* The core never saw this sequence number, so it could not stop later batches from passing it. */
        acknowledge(sent,
                    &(qest_receipt){.result = QEST_UNAVAILABLE, .message = "the daemon is out of memory"});
        qest_connection_finish(&session->connection);
        return;
    }
    fill(session, readings, batch, sent);
    if (session->identified)
        qest_batch_identify(batch, session->producer, readings->sequence);
    qest_pending_weigh(&sent->pending, qest_batch_load(batch));
    session->awaited += readings->sequence == session->awaited;
    qest_batch_submit(batch, acknowledge, sent);
}
