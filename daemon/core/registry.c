/* Names, and the streams behind them. An entry lives while it is held, is pinned, or has readings. */
#include "core/internal.h"
#include "core/log.h"
#include "engine/estimate/method.h"
#include "engine/estimate/random.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

_Static_assert(offsetof(qest_entry, name) == offsetof(qest_entry, indexed) + sizeof(qest_indexed),
               "the index reads the key from just past its links");

/* With its places in the two tables, and the allocator's own overhead. */
static size_t entry_size(size_t name_size)
{
    return sizeof(qest_entry) + name_size + 1 + 5 * sizeof(void *);
}

static qest_entry *lookup(const qest_registry *registry, const char *name, size_t size)
{
    qest_indexed *found = qest_index_find(&registry->by_name, name, size);
    return found ? qest_owner_of(found, qest_entry, indexed) : NULL;
}

static bool has_room(const qest_core *core, size_t bytes)
{
    if (core->recovering || core->registry.bytes + bytes <= qest_core_share(core, QEST_SHARE_STREAMS))
        return true;
    qest_log_limited(LOG_WARNING,
                     "streams have used their share of limits.memory (%zu bytes); new ones are refused",
                     core->config->limits.memory);
    return false;
}

void qest_registry_assign(const qest_core *core, qest_entry *entry)
{
    const qest_rule *rule = qest_config_rule(core->config, entry->name);
    entry->model = rule ? rule->model : NULL;
    entry->cost = rule ? (float)qest_method_cost(rule->model) : 0;
    entry->lane = (uint16_t)qest_workers_choose(core->workers, entry->cost,
                                                qest_random_hash(0, entry->name, entry->indexed.size));
}

static qest_entry *add_entry(qest_core *core, const char *name, size_t size)
{
    qest_registry *registry = &core->registry;
    if (!core->workers || !has_room(core, entry_size(size)) ||
        !qest_array_reserve(registry->by_tag, registry->tag_capacity, registry->tag_count + 1) ||
        !qest_array_reserve(registry->free_tags, registry->free_capacity, registry->tag_count + 1))
        return NULL;
    qest_entry *entry = calloc(1, sizeof *entry + size + 1);
    if (!entry)
        return NULL;
    memcpy(entry->name, name, size);
    entry->indexed.size = (uint32_t)size;
    if (!qest_index_add(&registry->by_name, &entry->indexed)) {
        free(entry);
        return NULL;
    }
    entry->tag =
        registry->free_count ? registry->free_tags[--registry->free_count] : (uint32_t)registry->tag_count++;
    registry->by_tag[entry->tag] = entry;
    registry->bytes += entry_size(size);
    qest_registry_assign(core, entry);
    return entry;
}

qest_entry *qest_entry_acquire(qest_core *core, const char *name, size_t size)
{
    qest_entry *entry = lookup(&core->registry, name, size);
    if (!entry)
        entry = add_entry(core, name, size);
    if (entry)
        entry->holders++;
    return entry;
}

void qest_entry_release(qest_core *core, qest_entry *entry)
{
    if (--entry->holders == 0 && entry->pins == 0 && !entry->created)
        qest_registry_reap(core, entry);
}

void qest_registry_explain_absence(const qest_config *config, const char *name, qest_error *error)
{
    qest_error_set(error, NULL, "there is no stream '%s'; %s", name,
                   qest_config_rule(config, name) ? "a stream starts with its first reading"
                                                  : "no `streams` rule in the configuration matches it");
}

qest_entry *qest_registry_find(const qest_core *core, const char *name, qest_error *error)
{
    qest_entry *entry = lookup(&core->registry, name, strlen(name));
    if (entry && entry->stream)
        return entry;
    qest_registry_explain_absence(core->config, name, error);
    return NULL;
}

/* With many streams, the time goes in page faults and then in misses of the page table. So the heap is asked
 * for in huge pages as it grows. */
static void advise_heap(qest_registry *registry)
{
    enum { MANY = 16384, EVERY = 256, HUGE_PAGE = 2 << 20 };
    if (registry->streams < MANY || registry->streams % EVERY)
        return;
    if (!registry->heap_end)
        mallopt(M_TOP_PAD, 8 * HUGE_PAGE);
    char *end = sbrk(0);
    if (registry->heap_end && end > registry->heap_end) {
        char *from = registry->heap_end - (uintptr_t)registry->heap_end % HUGE_PAGE;
        madvise(from, (size_t)(end - from), MADV_HUGEPAGE);
    }
    registry->heap_end = end;
}

unsigned qest_registry_create(qest_core *core, qest_entry *entry)
{
    qest_registry *registry = &core->registry;
    if (!core->recovering && registry->streams >= core->config->limits.streams) {
        qest_log_limited(LOG_WARNING, "stream '%s' is refused: limits.streams (%zu) is reached", entry->name,
                         core->config->limits.streams);
        return QEST_REFUSED_TOO_MANY_STREAMS;
    }
    const qest_model *model = entry->model ? entry->model : core->dormant;
    size_t size = qest_stream_size(model);
    if (!has_room(core, size) || !(entry->stream = qest_stream_new(model, entry->name, entry->tag)))
        return QEST_REFUSED_NO_MEMORY;
    registry->streams++;
    advise_heap(registry);
    registry->bytes += size;
    return QEST_ACCEPTED;
}

static void free_entry(qest_entry *entry)
{
    qest_stream_free(entry->stream);
    qest_audience_free(&entry->audience);
    free(entry);
}

void qest_registry_reap(qest_core *core, qest_entry *entry)
{
    qest_registry *registry = &core->registry;
    if (entry->stream) {
        registry->streams--;
        registry->bytes -= qest_stream_size(qest_stream_model(entry->stream));
        qest_stream_free(entry->stream);
        entry->stream = NULL;
    }
    if (entry->holders)
        return;
    qest_index_remove(&registry->by_name, &entry->indexed);
    registry->by_tag[entry->tag] = NULL;
    registry->free_tags[registry->free_count++] = entry->tag;
    registry->bytes -= entry_size(entry->indexed.size);
    free_entry(entry);
}

void qest_registry_free(qest_core *core)
{
    qest_registry *registry = &core->registry;
    for (size_t tag = 0; tag < registry->tag_count; tag++)
        if (registry->by_tag[tag])
            free_entry(registry->by_tag[tag]);
    qest_index_free(&registry->by_name);
    free(registry->by_tag);
    free(registry->free_tags);
}

const char *qest_entry_name(const qest_entry *entry)
{
    return entry->name;
}

const qest_model *qest_entry_model(const qest_entry *entry)
{
    return entry->model;
}

int64_t qest_entry_created(const qest_entry *entry)
{
    return entry->created;
}

const qest_entry *qest_core_entry_of(const qest_core *core, const qest_row *row)
{
    return core->registry.by_tag[row->tag];
}
