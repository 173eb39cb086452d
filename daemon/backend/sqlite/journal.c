#include "backend/sqlite/journal.h"

#include "core/array.h"
#include "engine/stream/name.h"

#include <stdlib.h>

/* A batch starts with a varint: the action's low two bits, then this flag, then the rest of the action. */
enum { IDENTIFIED = 4 };

enum { SEAL_ROOM = 8 };

static uint64_t flags_of(const qest_batch *batch)
{
    return batch->action % 4 + (batch->identified ? IDENTIFIED : 0) + batch->action / 4 * 8;
}

static uint64_t action_of(uint64_t flags)
{
    return flags % 4 + flags / 8 * 4;
}

bool qest_journal_add(qest_journal *journal, const qest_batch *batch)
{
    size_t bound =
        64 + batch->data_count * sizeof(double) + batch->item_count * 2 * QEST_VARINT_MOST + SEAL_ROOM;
    for (size_t i = 0; i < batch->item_count; i++)
        if (qest_stored_of(batch->items[i].entry)->log_stamp != journal->stamp)
            bound += batch->items[i].entry->indexed.size + 4;
    uint8_t *at = qest_buffer_reserve(&journal->bytes, bound);
    if (!at)
        return false;
    at = qest_put_word(qest_put_varint(at, flags_of(batch)), (uint64_t)batch->arrival);
    if (batch->identified)
        at = qest_put_varint(qest_put_bytes(at, sizeof batch->producer, batch->producer), batch->sequence);
    at = qest_put_varint(at, batch->item_count);

    uint64_t time = (uint64_t)batch->arrival;
    for (size_t i = 0; i < batch->item_count; i++) {
        const qest_item *item = &batch->items[i];
        qest_entry *entry = item->entry;
        qest_stored *stored = qest_stored_of(entry);
        if (stored->log_stamp == journal->stamp) {
            at = qest_put_varint(at, stored->log_number);
        } else {
            stored->log_stamp = journal->stamp;
            stored->log_number = ++journal->names;
            at = qest_put_bytes(qest_put_varint(at, 0), entry->indexed.size, entry->name);
        }
        at = qest_put_change(at, (uint64_t)item->time - time);
        time = (uint64_t)item->time;
        if (batch->data) {
            size_t width = entry->model->channels + entry->model->inputs;
            at = qest_put_doubles(qest_put_varint(at, width), width, batch->data + item->data);
        } else {
            at = qest_put_varint(at, 0);
        }
    }
    journal->bytes.end = (size_t)(at - journal->bytes.bytes);
    return true;
}

typedef struct {
    qest_table *table;
    qest_bytes from;
    qest_entry **named; /* held */
    size_t count, capacity;
    bool short_of_memory, newer;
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
                            ? qest_table_acquire(self->table, (const char *)name.at, qest_bytes_left(&name))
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
    if (!entry || self->from.damaged || qest_stored_of(entry)->position >= serial)
        return;
    if (batch->action != QEST_READINGS) {
        if (entry->stream)
            qest_batch_add_stream(batch, entry);
        return;
    }
    unsigned refusal = qest_batch_add_logged(batch, entry, (int64_t)*time, width, data);
    self->short_of_memory |= refusal == QEST_REFUSED_NO_MEMORY;
    self->from.damaged |= refusal && refusal != QEST_REFUSED_NO_MEMORY;
}

static qest_batch *get_batch(replay *self, uint64_t serial)
{
    qest_bytes *from = &self->from;
    uint64_t flags = qest_get_varint(from), arrival = qest_get_word(from);
    self->newer = action_of(flags) >= QEST_ACTION_COUNT;
    qest_bytes producer = flags & IDENTIFIED ? qest_get_bytes(from) : (qest_bytes){0};
    uint64_t sequence = flags & IDENTIFIED ? qest_get_varint(from) : 0;
    size_t count = qest_get_at_most(from, qest_bytes_left(from));
    from->damaged |= self->newer || arrival == 0 ||
                     (flags & IDENTIFIED && qest_bytes_left(&producer) != QEST_PRODUCER_SIZE);
    qest_batch *batch =
        from->damaged ? NULL : qest_batch_for(self->table, (qest_action)action_of(flags), count);
    if (!batch) {
        self->short_of_memory |= !from->damaged;
        return NULL;
    }
    batch->arrival = (int64_t)arrival;
    batch->serial = serial;
    if (flags & IDENTIFIED)
        qest_batch_identify(batch, producer.at, sequence);
    uint64_t time = arrival;
    for (size_t i = 0; i < count && !from->damaged && !self->short_of_memory; i++)
        get_item(self, batch, serial, &time);
    return batch;
}

bool qest_journal_read(qest_table *table, qest_bytes record, uint64_t *serial,
                       void (*take)(qest_batch *batch), qest_error *error)
{
    replay self = {.table = table, .from = record};
    while (qest_bytes_left(&self.from) && !self.from.damaged && !self.short_of_memory) {
        qest_batch *batch = get_batch(&self, ++*serial);
        if (batch && (self.from.damaged || self.short_of_memory))
            qest_batch_discard(batch);
        else if (batch)
            take(batch);
    }
    for (size_t i = 0; i < self.count; i++)
        qest_table_release(table, self.named[i]);
    free(self.named);
    if (self.newer)
        return qest_fail(error, "batch %llu of the log has a command " QEST_FROM_NEWER,
                         (unsigned long long)*serial);
    if (self.from.damaged)
        return qest_fail(error, "batch %llu of the log makes no sense", (unsigned long long)*serial);
    return !self.short_of_memory || qest_fail(error, "out of memory");
}
