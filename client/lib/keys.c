#include "client/lib/keys.h"

#include <stdlib.h>
#include <string.h>

/* FNV-1a, folded because only its high bits depend on every bit of the input. */
static uint32_t hash_of(const uint8_t *bytes, size_t size)
{
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ bytes[i]) * 16777619U;
    return hash ^ hash >> 15;
}

/* The key's slot, or the empty one where it belongs. */
static uint32_t *slot_of(const qest_keys *keys, const void *bytes, size_t size, uint32_t hash)
{
    for (size_t at = hash;; at++) {
        uint32_t *slot = &keys->slots[at & (2 * keys->capacity - 1)];
        if (!*slot)
            return slot;
        const qest_key *key = &keys->keys[*slot - 1];
        if (key->hash == hash && key->size == size && memcmp(key->bytes, bytes, size) == 0)
            return slot;
    }
}

static bool grow(qest_keys *keys)
{
    size_t capacity = keys->capacity ? 2 * keys->capacity : 16;
    qest_key *moved = capacity <= INT32_MAX ? reallocarray(keys->keys, capacity, sizeof *moved) : NULL;
    if (!moved)
        return false;
    keys->keys = moved;
    char *records = reallocarray(keys->records, capacity, keys->record_size);
    if (!records)
        return false;
    keys->records = records;
    uint32_t *slots = calloc(2 * capacity, sizeof *slots);
    if (!slots)
        return false;
    free(keys->slots);
    keys->slots = slots;
    keys->capacity = capacity;
    for (uint32_t i = 0; i < keys->count; i++)
        *slot_of(keys, moved[i].bytes, moved[i].size, moved[i].hash) = i + 1;
    return true;
}

bool qest_keys_intern(qest_keys *keys, const void *bytes, size_t size, uint32_t *position)
{
    if (size >= UINT32_MAX || (keys->capacity == 0 && !grow(keys)))
        return false;
    uint32_t hash = hash_of(bytes, size);
    uint32_t *slot = slot_of(keys, bytes, size, hash);
    if (!*slot) {
        if (keys->count == keys->capacity && !grow(keys))
            return false;
        slot = slot_of(keys, bytes, size, hash);
        char *copy = calloc(size + 1, 1);
        if (!copy)
            return false;
        memcpy(copy, bytes, size);
        memset(qest_keys_record(keys, keys->count), 0, keys->record_size);
        keys->keys[keys->count++] = (qest_key){copy, (uint32_t)size, hash};
        *slot = (uint32_t)keys->count;
    }
    *position = *slot - 1;
    return true;
}

void qest_keys_free(qest_keys *keys)
{
    for (size_t i = 0; i < keys->count; i++)
        free(keys->keys[i].bytes);
    free(keys->keys);
    free(keys->records);
    free(keys->slots);
}
