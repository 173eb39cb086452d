#include "backend/sqlite/journal.h"

#include "engine/stream/name.h"

#include <stdlib.h>

enum { IDENTIFIED = 4, SEAL_ROOM = 8 }; /* the low two bits of a batch's first byte are its action */

static size_t width_of(const qest_batch *batch, const qest_entry *entry)
{
    return batch->action == QEST_READINGS ? entry->model->channels + entry->model->inputs : 0;
}

bool qest_journal_add(qest_journal *journal, const qest_batch *batch)
{
    size_t bound =
        64 + batch->data_count * sizeof(double) + batch->item_count * 2 * QEST_VARINT_MOST + SEAL_ROOM;
    for (size_t i = 0; i < batch->item_count; i++)
        if (batch->items[i].entry->log_stamp != journal->stamp)
            bound += batch->items[i].entry->indexed.size + 4;
    uint8_t *at = qest_buffer_reserve(&journal->bytes, bound);
    if (!at)
        return false;
    *at++ = (uint8_t)(batch->action | (batch->identified ? IDENTIFIED : 0));
    at = qest_put_word(at, (uint64_t)batch->arrival);
    if (batch->identified)
        at = qest_put_varint(qest_put_bytes(at, sizeof batch->producer, batch->producer), batch->sequence);
    at = qest_put_varint(at, batch->item_count);

    uint64_t time = (uint64_t)batch->arrival;
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        qest_entry *entry = item->entry;
        if (entry->log_stamp == journal->stamp) {
            at = qest_put_varint(at, entry->log_number);
        } else {
            entry->log_stamp = journal->stamp;
            entry->log_number = ++journal->names;
            at = qest_put_bytes(qest_put_varint(at, 0), entry->indexed.size, entry->name);
        }
        at = qest_put_change(at, (uint64_t)item->time - time);
        time = (uint64_t)item->time;
        if (batch->data) {
            size_t width = width_of(batch, entry);
            at = qest_put_doubles(qest_put_varint(at, width), width, batch->data + item->data);
        } else {
            at = qest_put_varint(at, 0);
        }
    }
    journal->bytes.end = (size_t)(at - journal->bytes.bytes);
    return true;
}

typedef struct {
    qest_core *core;
    qest_bytes from;
    qest_entry **named; /* held */
    size_t count, capacity;
    bool short_of_memory;
} replay;

static qest_entry *get_entry(replay *self)
{
    uint64_t number = qest_get_at_most(&self->from, self->count);
    if (number)
        return self->named[number - 1];
    qest_bytes name = qest_get_bytes(&self->from);
    if (self->from.damaged || qest_name_fault((const char *)name.at, qest_bytes_left(&name))) {
        self->from.damaged = true;
        return NULL;
    }
    qest_entry *entry = qest_array_reserve(self->named, self->capacity, self->count + 1)
                            ? qest_entry_acquire(self->core, (const char *)name.at, qest_bytes_left(&name))
                            : NULL;
    if (entry)
        self->named[self->count++] = entry;
    self->short_of_memory |= !entry;
    return entry;
}

static void get_item(replay *self, qest_batch *batch, uint64_t serial, uint64_t *time)
{
    double data[QEST_MAX_CHANNELS + QEST_MAX_INPUTS];
    qest_entry *entry = get_entry(self);
    *time += qest_get_change(&self->from);
    size_t width = qest_get_at_most(&self->from, sizeof data / sizeof *data);
    qest_get_doubles(&self->from, width, data);
    if (!entry || self->from.damaged || entry->position >= serial)
        return;
    if (batch->action != QEST_READINGS) {
        if (entry->stream)
            qest_batch_add_stream(batch, entry);
        return;
    }
    const qest_model *model = entry->model;
    if (!model || width != width_of(batch, entry)) {
        self->from.damaged = true;
        return;
    }
    qest_measurement sample = {(int64_t)*time, 0,    model->channels,
                               model->inputs,  data, data + model->channels};
    self->short_of_memory |= qest_batch_add(batch, entry, &sample) != QEST_ACCEPTED;
}

static qest_batch *get_batch(replay *self, uint64_t serial)
{
    qest_bytes *from = &self->from;
    uint64_t flags = qest_get_at_most(from, 2 * IDENTIFIED - 1), arrival = qest_get_word(from);
    qest_bytes producer = flags & IDENTIFIED ? qest_get_bytes(from) : (qest_bytes){0};
    uint64_t sequence = flags & IDENTIFIED ? qest_get_varint(from) : 0;
    size_t count = qest_get_at_most(from, qest_bytes_left(from));
    from->damaged |= arrival == 0 || (flags & IDENTIFIED && qest_bytes_left(&producer) != QEST_PRODUCER_SIZE);
    qest_batch *batch = from->damaged ? NULL : qest_batch_new(self->core, count);
    if (!batch) {
        self->short_of_memory |= !from->damaged;
        return NULL;
    }
    batch->action = (qest_action)(flags % IDENTIFIED);
    batch->arrival = (int64_t)arrival;
    batch->serial = serial;
    if (flags & IDENTIFIED)
        qest_batch_identify(batch, producer.at, sequence);
    uint64_t time = arrival;
    for (size_t i = 0; i < count && !from->damaged && !self->short_of_memory; i++)
        get_item(self, batch, serial, &time);
    return batch;
}

bool qest_journal_read(qest_core *core, qest_bytes record, uint64_t *serial, void (*take)(qest_batch *batch),
                       qest_error *error)
{
    replay self = {.core = core, .from = record};
    while (qest_bytes_left(&self.from) && !self.from.damaged && !self.short_of_memory) {
        qest_batch *batch = get_batch(&self, ++*serial);
        if (batch && (self.from.damaged || self.short_of_memory))
            qest_batch_discard(batch);
        else if (batch)
            take(batch);
    }
    for (size_t i = 0; i < self.count; i++)
        qest_entry_release(core, self.named[i]);
    free(self.named);
    if (self.from.damaged)
        return qest_fail(error, "batch %llu of the log makes no sense", (unsigned long long)*serial);
    return !self.short_of_memory || qest_fail(error, "out of memory");
}
