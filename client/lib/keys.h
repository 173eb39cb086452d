/* Numbers distinct byte strings from 0, in order of first appearance, and keeps a record for each. */
#ifndef QEST_KEYS_H
#define QEST_KEYS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    char *bytes; /* with a NUL after them */
    uint32_t size, hash;
} qest_key;

/* Starts zeroed, but for record_size. */
typedef struct {
    size_t record_size;
    size_t count, capacity;
    qest_key *keys;
    char *records;
    uint32_t *slots; /* 2 x capacity: a key's position plus 1, or 0 */
} qest_keys;

/* Finds the key, which allocates nothing, or adds it with a zeroed record, which may move the others. False
 * if memory is short. */
bool qest_keys_intern(qest_keys *keys, const void *bytes, size_t size, uint32_t *position);
void qest_keys_free(qest_keys *keys);

static inline void *qest_keys_record(const qest_keys *keys, size_t position)
{
    return keys->records + position * keys->record_size;
}

#endif
