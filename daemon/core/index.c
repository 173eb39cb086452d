#include "core/index.h"

#include "engine/estimate/random.h"

#include <stdlib.h>
#include <string.h>
#include <uv.h>

void qest_index_init(qest_index *index)
{
    *index = (qest_index){0};
    uv_random(NULL, NULL, &index->seed, sizeof index->seed, 0, NULL);
}

static qest_indexed **bucket(const qest_index *index, uint32_t hash)
{
    return &index->buckets[hash & (index->capacity - 1)];
}

qest_indexed *qest_index_find(const qest_index *index, const void *key, size_t size)
{
    uint32_t hash = (uint32_t)qest_random_hash(index->seed, key, size);
    qest_indexed *member = index->capacity ? *bucket(index, hash) : NULL;
    while (member && !(member->hash == hash && member->size == size && memcmp(member + 1, key, size) == 0))
        member = member->next;
    return member;
}

static void link_member(qest_index *index, qest_indexed *member)
{
    member->next = *bucket(index, member->hash);
    *bucket(index, member->hash) = member;
}

static bool grow(qest_index *index)
{
    qest_index grown = *index;
    grown.capacity = index->capacity ? 2 * index->capacity : 64;
    grown.buckets = calloc(grown.capacity, sizeof(qest_indexed *));
    if (!grown.buckets)
        return false;
    for (size_t i = 0; i < index->capacity; i++)
        for (qest_indexed *member = index->buckets[i], *next; member; member = next) {
            next = member->next;
            link_member(&grown, member);
        }
    free(index->buckets);
    *index = grown;
    return true;
}

bool qest_index_add(qest_index *index, qest_indexed *member)
{
    if (index->count == index->capacity && !grow(index))
        return false;
    member->hash = (uint32_t)qest_random_hash(index->seed, member + 1, member->size);
    link_member(index, member);
    index->count++;
    return true;
}

void qest_index_remove(qest_index *index, qest_indexed *member)
{
    qest_indexed **link = bucket(index, member->hash);
    while (*link != member)
        link = &(*link)->next;
    *link = member->next;
    index->count--;
}

void qest_index_free(qest_index *index)
{
    free(index->buckets);
}
