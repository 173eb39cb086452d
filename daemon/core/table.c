/* A table's entries: making, finding and freeing them, within the limits on streams and memory. */
#include "core/array.h"
#include "core/backend.h"
#include "core/log.h"
#include "engine/estimate/method.h"
#include "engine/estimate/random.h"
#include "engine/stream/name.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

_Static_assert(offsetof(qest_entry, name) == offsetof(qest_entry, indexed) + sizeof(qest_indexed),
               "the index reads the key from just past its links");

/* With its places by name and by tag, and the allocator's own overhead. */
static size_t entry_size(const qest_table *table, size_t name_size)
{
    return table->stored_size + sizeof(qest_entry) + name_size + 1 + 5 * sizeof(void *);
}

bool qest_table_init(qest_table *table, qest_config *config, qest_workers *workers)
{
    *table =
        (qest_table){.config = config, .workers = workers, .dormant = qest_model_new(QEST_LEVEL, 1, 1, 0)};
    qest_index_init(&table->by_name);
    qest_list_init(&table->subscribers.by_serial);
    if (!workers || !table->dormant)
        return false;
    qest_error error;
    table->dormant->lag = 0;
    table->filling = calloc(qest_workers_count(workers), sizeof(qest_slice *));
    return table->filling && qest_model_prepare(table->dormant, &error);
}

static void free_entry(const qest_table *table, qest_entry *entry)
{
    qest_stream_free(entry->stream);
    qest_matches_free(&entry->matches);
    free((char *)entry - table->stored_size);
}

void qest_table_free(qest_table *table)
{
    for (size_t tag = 0; tag < table->tag_count; tag++)
        if (table->by_tag[tag])
            free_entry(table, table->by_tag[tag]);
    qest_index_free(&table->by_name);
    free(table->by_tag);
    free(table->free_tags);
    free(table->subscribers.places);
    free(table->filling);
    qest_model_free(table->dormant);
    qest_config_free(table->config);
}

static qest_entry *lookup(const qest_table *table, const char *name, size_t size)
{
    qest_indexed *found = qest_index_find(&table->by_name, name, size);
    return found ? qest_owner_of(found, qest_entry, indexed) : NULL;
}

static bool has_room(const qest_table *table, size_t bytes)
{
    if (table->unlimited || table->bytes + bytes <= qest_memory_share(table->config, QEST_SHARE_STREAMS))
        return true;
    qest_log_limited(LOG_WARNING,
                     "streams have used their share of limits.memory (%zu bytes); new ones are refused",
                     table->config->limits.memory);
    return false;
}

void qest_table_assign(const qest_table *table, qest_entry *entry)
{
    const qest_rule *rule = qest_config_rule(table->config, entry->name);
    entry->model = rule ? rule->model : NULL;
    entry->cost = rule ? (float)qest_method_cost(rule->model) : 0;
    entry->worker = (uint16_t)qest_workers_choose(table->workers, entry->cost,
                                                  qest_random_hash(0, entry->name, entry->indexed.size));
}

static void push_free_tag(qest_table *table, uint32_t tag)
{
    uint32_t *heap = table->free_tags;
    size_t at = table->free_count++;
    for (; at > 0 && heap[(at - 1) / 2] > tag; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = tag;
    table->by_tag[tag] = NULL;
}

static uint32_t pop_free_tag(qest_table *table)
{
    uint32_t *heap = table->free_tags, lowest = heap[0], last = heap[--table->free_count];
    size_t at = 0;
    for (size_t child = 1; child < table->free_count; at = child, child = 2 * at + 1) {
        child += child + 1 < table->free_count && heap[child + 1] < heap[child];
        if (heap[child] > last)
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return lowest;
}

/* `saved_tag` is as in qest_saved_stream. A new name takes the lowest free tag, so tags, which are the
 * cursors of listings, go on the same in a table that has been restored as in the one that was saved. */
static qest_entry *add_entry(qest_table *table, const char *name, size_t size, size_t saved_tag)
{
    size_t tags = (saved_tag ? saved_tag : table->tag_count) + 1;
    if (!table->workers || !has_room(table, entry_size(table, size)) ||
        !qest_array_reserve(table->by_tag, table->tag_capacity, tags) ||
        !qest_array_reserve(table->free_tags, table->free_capacity, tags))
        return NULL;
    char *memory = calloc(1, table->stored_size + sizeof(qest_entry) + size + 1);
    if (!memory)
        return NULL;
    qest_entry *entry = (qest_entry *)(memory + table->stored_size);
    memcpy(entry->name, name, size);
    entry->indexed.size = (uint32_t)size;
    if (!qest_index_add(&table->by_name, &entry->indexed)) {
        free(memory);
        return NULL;
    }
    while (table->tag_count < saved_tag)
        push_free_tag(table, (uint32_t)table->tag_count++);
    entry->tag = table->free_count && !saved_tag ? pop_free_tag(table) : (uint32_t)table->tag_count++;
    table->by_tag[entry->tag] = entry;
    table->bytes += entry_size(table, size);
    qest_table_assign(table, entry);
    return entry;
}

qest_entry *qest_table_acquire(qest_table *table, const char *name, size_t size)
{
    qest_entry *entry = lookup(table, name, size);
    if (!entry)
        entry = add_entry(table, name, size, 0);
    if (entry)
        entry->holders++;
    return entry;
}

void qest_table_release(qest_table *table, qest_entry *entry)
{
    if (--entry->holders == 0 && entry->pins == 0 && !entry->created)
        qest_table_reap(table, entry);
}

qest_entry *qest_table_find(const qest_table *table, const char *name, qest_error *error)
{
    qest_entry *entry = lookup(table, name, strlen(name));
    if (entry && entry->stream)
        return entry;
    qest_error_set(error, NULL, "there is no stream '%s'; %s", name,
                   qest_config_rule(table->config, name)
                       ? "a stream starts with its first reading"
                       : "no `streams` rule in the configuration matches it");
    return NULL;
}

/* With many streams, the time goes in page faults and then in misses of the page table. So the heap is asked
 * for in huge pages as it grows. */
static void advise_heap(qest_table *table)
{
    enum { MANY = 16384, EVERY = 256, HUGE_PAGE = 2 << 20 };
    if (table->streams < MANY || table->streams % EVERY)
        return;
    if (!table->heap_end)
        mallopt(M_TOP_PAD, 8 * HUGE_PAGE);
    char *end = sbrk(0);
    if (table->heap_end && end > table->heap_end) {
        char *from = table->heap_end - (uintptr_t)table->heap_end % HUGE_PAGE;
        madvise(from, (size_t)(end - from), MADV_HUGEPAGE);
    }
    table->heap_end = end;
}

unsigned qest_table_create(qest_table *table, qest_entry *entry)
{
    if (!table->unlimited && table->streams >= table->config->limits.streams) {
        qest_log_limited(LOG_WARNING, "stream '%s' is refused: limits.streams (%zu) is reached", entry->name,
                         table->config->limits.streams);
        return QEST_REFUSED_TOO_MANY_STREAMS;
    }
    const qest_model *model = entry->model ? entry->model : table->dormant;
    size_t size = qest_stream_size(model);
    if (!has_room(table, size) || !(entry->stream = qest_stream_new(model, entry->name, entry->tag)))
        return QEST_REFUSED_NO_MEMORY;
    table->streams++;
    table->bytes += size;
    advise_heap(table);
    return QEST_ACCEPTED;
}

qest_entry *qest_table_restore(qest_table *table, const qest_saved_stream *saved, bool *stale,
                               qest_error *error)
{
    const char *name = (const char *)saved->name.at;
    size_t size = qest_bytes_left(&saved->name);
    if (qest_name_fault(name, size) || lookup(table, name, size) ||
        (saved->tag && saved->tag < table->tag_count)) {
        qest_error_set(error, NULL, "a stream's snapshot makes no sense");
        return NULL;
    }
    qest_entry *entry = add_entry(table, name, size, saved->tag);
    if (!entry || qest_table_create(table, entry) != QEST_ACCEPTED) {
        qest_error_set(error, NULL, "out of memory");
        return NULL;
    }
    qest_bytes snapshot = saved->snapshot;
    qest_restoration result = qest_stream_restore(qest_workers_engine(table->workers), entry->stream,
                                                  snapshot.at, qest_bytes_left(&snapshot));
    if (result == QEST_RESTORE_DAMAGED) {
        qest_error_set(error, NULL, "the snapshot of stream '%s' %s", entry->name,
                       qest_snapshot_is_newer(snapshot.at, qest_bytes_left(&snapshot)) ? "is " QEST_FROM_NEWER
                                                                                       : "makes no sense");
        return NULL;
    }
    *stale = result == QEST_RESTORED_COUNTS;
    entry->created = saved->created;
    entry->heard = saved->heard;
    return entry;
}

void qest_table_reap(qest_table *table, qest_entry *entry)
{
    if (entry->stream) {
        table->streams--;
        table->bytes -= qest_stream_size(qest_stream_model(entry->stream));
        qest_stream_free(entry->stream);
        entry->stream = NULL;
    }
    if (entry->holders)
        return;
    qest_index_remove(&table->by_name, &entry->indexed);
    push_free_tag(table, entry->tag);
    table->bytes -= entry_size(table, entry->indexed.size);
    free_entry(table, entry);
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
