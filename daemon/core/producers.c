#include "core/producers.h"

#include "core/log.h"

#include <stdlib.h>
#include <string.h>

/* Only producers that vanished without a goodbye pile up. Past this many, the longest silent is forgotten. */
enum { MOST_PRODUCERS = 200000, ID_SIZE = 16 };

typedef struct {
    uint64_t sequence, committed; /* the last batch taken, and the last that is in the log */
    qest_list link;
    qest_indexed indexed;
    uint8_t id[ID_SIZE];
} known_producer;

void qest_producers_init(qest_producers *producers)
{
    qest_index_init(&producers->by_id);
    qest_list_init(&producers->by_use);
}

static known_producer *find(const qest_producers *producers, const uint8_t *id)
{
    qest_indexed *found = qest_index_find(&producers->by_id, id, ID_SIZE);
    return found ? qest_owner_of(found, known_producer, indexed) : NULL;
}

static void drop(qest_producers *producers, known_producer *producer)
{
    qest_index_remove(&producers->by_id, &producer->indexed);
    qest_list_remove(&producer->link);
    free(producer);
}

static known_producer *add(qest_producers *producers, const uint8_t *id, uint64_t sequence)
{
    if (producers->by_id.count >= MOST_PRODUCERS)
        drop(producers, qest_owner_of(producers->by_use.next, known_producer, link));
    known_producer *producer = malloc(sizeof *producer);
    if (!producer)
        return NULL;
    *producer = (known_producer){.sequence = sequence, .committed = sequence, .indexed.size = ID_SIZE};
    memcpy(producer->id, id, ID_SIZE);
    qest_list_init(&producer->link);
    if (qest_index_add(&producers->by_id, &producer->indexed))
        return producer;
    free(producer);
    return NULL;
}

qest_sequence qest_producers_advance(qest_producers *producers, const uint8_t id[16], uint64_t sequence)
{
    /* An unknown producer may start anywhere: its earlier batches went to a daemon that kept nothing. */
    known_producer *producer = find(producers, id);
    if (!producer && !(producer = add(producers, id, sequence - 1)))
        return QEST_SEQUENCE_NO_MEMORY;
    qest_list_append(&producers->by_use, &producer->link);
    if (sequence <= producer->sequence)
        return QEST_SEQUENCE_SEEN;
    if (sequence > producer->sequence + 1)
        return QEST_SEQUENCE_AHEAD;
    producer->sequence = sequence;
    return QEST_SEQUENCE_NEXT;
}

void qest_producers_commit(qest_producers *producers, const uint8_t id[16], uint64_t sequence)
{
    known_producer *producer = find(producers, id);
    if (!producer && (producer = add(producers, id, sequence)))
        qest_list_append(&producers->by_use, &producer->link);
    if (producer && producer->committed < sequence)
        producer->committed = sequence;
    if (producer && producer->sequence < sequence)
        producer->sequence = sequence;
}

void qest_producers_rewind(qest_producers *producers, const uint8_t id[16], uint64_t sequence)
{
    known_producer *producer = find(producers, id);
    if (producer && producer->sequence >= sequence)
        producer->sequence = sequence - 1;
}

bool qest_producers_pass(qest_producers *producers, const uint8_t id[16], uint64_t number)
{
    known_producer *producer = find(producers, id);
    if (!producer && !(producer = add(producers, id, 0)))
        qest_exit_out_of_memory();
    qest_list_append(&producers->by_use, &producer->link);
    if (number <= producer->committed)
        return false;
    producer->sequence = producer->committed = number;
    return true;
}

size_t qest_producers_save_bound(const qest_producers *producers)
{
    return producers->by_id.count * (ID_SIZE + QEST_VARINT_MOST);
}

uint8_t *qest_producers_save(const qest_producers *producers, uint8_t *out)
{
    for (const qest_list *link = producers->by_use.next; link != &producers->by_use; link = link->next) {
        const known_producer *producer = qest_owner_of(link, known_producer, link);
        memcpy(out, producer->id, ID_SIZE);
        out = qest_put_varint(out + ID_SIZE, producer->committed);
    }
    return out;
}

bool qest_producers_restore(qest_producers *producers, qest_bytes saved)
{
    while (qest_bytes_left(&saved)) {
        const uint8_t *id = qest_get_span(&saved, ID_SIZE);
        uint64_t sequence = qest_get_varint(&saved);
        if (!id || saved.damaged)
            return false;
        qest_producers_commit(producers, id, sequence);
    }
    return true;
}

void qest_producers_forget(qest_producers *producers, const uint8_t id[16])
{
    known_producer *found = find(producers, id);
    if (found)
        drop(producers, found);
}

void qest_producers_free(qest_producers *producers)
{
    for (qest_list *link; (link = qest_list_pop(&producers->by_use));)
        free(qest_owner_of(link, known_producer, link));
    qest_index_free(&producers->by_id);
}
