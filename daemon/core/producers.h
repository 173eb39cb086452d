/* The last batch taken from each producer, by which a batch that is sent again is known. */
#ifndef QEST_PRODUCERS_H
#define QEST_PRODUCERS_H

#include "core/index.h"
#include "core/list.h"
#include "engine/stream/bytes.h"

typedef struct {
    qest_index by_id;
    qest_list by_use; /* the least recently used first */
} qest_producers;

void qest_producers_init(qest_producers *producers);
void qest_producers_free(qest_producers *producers);

typedef enum {
    QEST_SEQUENCE_NEXT,
    QEST_SEQUENCE_SEEN,
    QEST_SEQUENCE_AHEAD,
    QEST_SEQUENCE_NO_MEMORY
} qest_sequence;

/* Classifies a sequence number, and takes it if it is the next. */
qest_sequence qest_producers_advance(qest_producers *producers, const uint8_t id[16], uint64_t sequence);

/* That batch is in the log; or it could not be stored, and is expected again. */
void qest_producers_commit(qest_producers *producers, const uint8_t id[16], uint64_t sequence);
void qest_producers_rewind(qest_producers *producers, const uint8_t id[16], uint64_t sequence);

/* For numbers that rise but may skip: whether this one is past the last, which it then becomes. */
bool qest_producers_pass(qest_producers *producers, const uint8_t id[16], uint64_t number);

void qest_producers_forget(qest_producers *producers, const uint8_t id[16]);

/* What has been committed, as bytes. */
size_t qest_producers_save_bound(const qest_producers *producers);
uint8_t *qest_producers_save(const qest_producers *producers, uint8_t *out);
bool qest_producers_restore(qest_producers *producers, qest_bytes saved);

#endif
