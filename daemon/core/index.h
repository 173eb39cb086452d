/* A hash table from bytes to objects, with the links inside the objects. */
#ifndef QEST_INDEX_H
#define QEST_INDEX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The key's bytes come straight after this, in the same object. */
typedef struct qest_indexed {
    struct qest_indexed *next;
    uint32_t hash, size;
} qest_indexed;

typedef struct {
    qest_indexed **buckets;
    size_t count, capacity;
    uint64_t seed; /* secret, so that clients cannot choose keys that collide */
} qest_index;

void qest_index_init(qest_index *index);

qest_indexed *qest_index_find(const qest_index *index, const void *key, size_t size);

/* The member's key and size are in place, and no other has that key. False if memory is short. */
bool qest_index_add(qest_index *index, qest_indexed *member);
void qest_index_remove(qest_index *index, qest_indexed *member);

/* Frees the table, and not the members. */
void qest_index_free(qest_index *index);

#endif
