/* Queries on a table's streams. Each is answered on the streams' own workers. */
#include "core/backend.h"
#include "core/log.h"
#include "engine/stream/name.h"

#include <math.h>
#include <stdlib.h>

/* A page ends at this many matches, or after looking at this many names. */
enum { PAGE_STREAMS = 2000, PAGE_NAMES = 50000 };

static const char no_memory[] = "the daemon is out of memory";

static void fail(qest_answer *answer, qest_result result, const char *message)
{
    answer->result = result;
    qest_error_set(&answer->error, NULL, "%s", message);
}

void qest_answer_with(qest_result result, const char *message, qest_answered *answered, void *context)
{
    qest_answer answer = {0};
    if (result != QEST_DONE)
        fail(&answer, result, message);
    answered(context, &answer);
}

/* A query for one stream's rows. */
typedef struct {
    qest_job job;
    qest_table *table;
    qest_entry *entry;
    int64_t at;
    qest_history_range range;
    qest_answer answer;
    qest_answered *answered;
    void *context;
} lookup;

static void run_get(qest_job *job, qest_engine *engine)
{
    lookup *self = (lookup *)job;
    qest_answer *answer = &self->answer;
    if (self->at != QEST_NO_TIME) {
        if (!qest_stream_predict(engine, self->entry->stream, self->at, &answer->rows, &answer->error))
            answer->result = QEST_BAD_REQUEST;
        return;
    }
    qest_stream_latest(engine, self->entry->stream, &answer->rows);
    if (answer->rows.failed) {
        fail(answer, QEST_UNAVAILABLE, no_memory);
    } else if (answer->rows.used == 0) {
        answer->result = QEST_NOT_FOUND;
        qest_error_set(&answer->error, NULL,
                       "stream '%s' has had no reading since it was reset or its model changed",
                       self->entry->name);
    }
}

static void run_history(qest_job *job, qest_engine *engine)
{
    (void)engine;
    lookup *self = (lookup *)job;
    qest_answer *answer = &self->answer;
    qest_store *store = self->table->store;
    qest_history_search search = {.range = self->range, .rows = &answer->rows, .tag = self->entry->tag};
    answer->latest_index = qest_stream_health(self->entry->stream).index;
    answer->oldest_index = answer->latest_index + 1;
    if (!store->search(store, self->entry, &search, &answer->oldest_index, &answer->error)) {
        answer->result = QEST_UNAVAILABLE;
        qest_log_limited(LOG_ERR, "cannot read the history of '%s': %s", self->entry->name,
                         answer->error.text);
    } else if (answer->rows.failed) {
        fail(answer, QEST_UNAVAILABLE, no_memory);
    }
    answer->next = search.full;
}

static void finish_lookup(qest_job *job)
{
    lookup *self = (lookup *)job;
    if (job->cancelled)
        fail(&self->answer, QEST_UNAVAILABLE, "the daemon is stopping");
    self->answer.created = self->entry->created;
    self->answered(self->context, &self->answer);
    qest_table_unpin(self->table, self->entry);
    qest_rows_free(&self->answer.rows);
    free(self);
}

static void look_up(qest_table *table, const qest_query *query, qest_answered *answered, void *context)
{
    qest_error absence;
    qest_entry *entry = qest_table_find(table, query->name, &absence);
    lookup *self = entry ? malloc(sizeof *self) : NULL;
    if (!self) {
        qest_answer_with(entry ? QEST_UNAVAILABLE : QEST_NOT_FOUND, entry ? no_memory : absence.text,
                         answered, context);
        return;
    }
    /* History is not urgent: it must follow the readings that the worker already has. */
    qest_job job =
        query->kind == QEST_QUERY_GET
            ? (qest_job){.run = run_get, .finish = finish_lookup, .cost = entry->cost, .urgent = true}
            : (qest_job){.run = run_history, .finish = finish_lookup, .cost = INFINITY};
    *self = (lookup){job, table, entry, query->at, query->range, {.entry = entry}, answered, context};
    entry->pins++;
    qest_workers_post(table->workers, entry->worker, &self->job);
}

typedef struct listing listing;

/* One worker's share of a listing. */
typedef struct {
    qest_job job;
    listing *list; /* NULL if the worker has none of the streams */
    size_t worker;
} listing_part;

struct listing {
    qest_table *table;
    qest_answer answer;
    qest_answered *answered;
    void *context;
    size_t waiting;
    qest_entry *entries[PAGE_STREAMS];
    uint16_t workers[PAGE_STREAMS];
    qest_stream_summary streams[PAGE_STREAMS];
    listing_part parts[];
};

static void run_listing(qest_job *job, qest_engine *engine)
{
    (void)engine;
    const listing_part *part = (listing_part *)job;
    listing *list = part->list;
    for (size_t i = 0; i < list->answer.stream_count; i++)
        if (list->workers[i] == part->worker) {
            const qest_stream *stream = list->entries[i]->stream;
            list->streams[i].health = qest_stream_health(stream);
            list->streams[i].step = qest_stream_step(stream);
            list->streams[i].noise = qest_stream_noise(stream);
        }
}

static void end_listing(listing *list)
{
    if (--list->waiting > 0)
        return;
    list->answered(list->context, &list->answer);
    for (size_t i = 0; i < list->answer.stream_count; i++)
        qest_table_unpin(list->table, list->entries[i]);
    free(list);
}

static void finish_listing(qest_job *job)
{
    listing *list = ((listing_part *)job)->list;
    if (job->cancelled)
        fail(&list->answer, QEST_UNAVAILABLE, "the daemon is stopping");
    end_listing(list);
}

qest_stream_summary qest_table_summarize(const qest_table *table, const qest_entry *entry, int64_t created,
                                         int64_t heard, int64_t now)
{
    return (qest_stream_summary){.entry = entry,
                                 .model = entry->model ? entry->model : table->dormant,
                                 .created = created,
                                 .age = now > heard ? (double)(now - heard) / 1e9 : 0,
                                 .step = NAN,
                                 .noise = NAN};
}

static void fill_page(listing *list, const char *pattern, uint64_t cursor)
{
    const qest_table *table = list->table;
    int64_t now = qest_wall_clock();
    size_t count = 0;
    uint64_t tag = cursor, end = table->tag_count;
    if (!strchr(pattern, '*')) {
        qest_error absence;
        const qest_entry *only = qest_table_find(table, pattern, &absence);
        tag = cursor = only && only->tag >= cursor ? only->tag : end;
        end = tag < end ? tag + 1 : end;
    }
    for (; tag < end && tag - cursor < PAGE_NAMES && count < PAGE_STREAMS; tag++) {
        qest_entry *entry = table->by_tag[tag];
        if (!entry || !entry->created || !qest_pattern_matches(pattern, entry->name))
            continue;
        entry->pins++;
        list->entries[count] = entry;
        list->workers[count] = entry->worker;
        list->parts[entry->worker].list = list;
        list->streams[count++] = qest_table_summarize(table, entry, entry->created, entry->heard, now);
    }
    list->answer =
        (qest_answer){.stream_count = count, .streams = list->streams, .next = tag < end ? tag : 0};
}

static void list_streams(qest_table *table, const qest_query *query, qest_answered *answered, void *context)
{
    size_t workers = qest_workers_count(table->workers);
    listing *list = malloc(sizeof *list + workers * sizeof(listing_part));
    if (!list) {
        qest_answer_with(QEST_UNAVAILABLE, no_memory, answered, context);
        return;
    }
    memset(list->parts, 0, workers * sizeof(listing_part));
    list->table = table;
    list->answered = answered;
    list->context = context;
    list->waiting = 1;
    fill_page(list, query->name, query->cursor);
    for (size_t worker = 0; worker < workers; worker++)
        if (list->parts[worker].list) {
            list->parts[worker] =
                (listing_part){{.run = run_listing, .finish = finish_listing, .urgent = true}, list, worker};
            list->waiting++;
            qest_workers_post(table->workers, worker, &list->parts[worker].job);
        }
    end_listing(list);
}

void qest_table_query(qest_table *table, const qest_query *query, qest_answered *answered, void *context)
{
    if (query->kind == QEST_QUERY_LIST)
        list_streams(table, query, answered, context);
    else if (query->kind == QEST_QUERY_HISTORY && !table->store)
        qest_answer_with(QEST_BAD_REQUEST, QEST_NO_HISTORY, answered, context);
    else if (query->kind == QEST_QUERY_HISTORY || query->kind == QEST_QUERY_GET)
        look_up(table, query, answered, context);
    else
        qest_answer_with(QEST_BAD_REQUEST, "the query is of a kind that this qestd does not know", answered,
                         context);
}

qest_batch *qest_table_command(qest_table *table, const qest_query *query, qest_answer *refusal)
{
    if (query->action == QEST_READINGS || query->action >= QEST_ACTION_COUNT) {
        fail(refusal, QEST_BAD_REQUEST, "the command is one that this qestd does not know");
        return NULL;
    }
    qest_entry *entry = qest_table_find(table, query->name, &refusal->error);
    qest_batch *batch = entry ? qest_batch_for(table, query->action, 1) : NULL;
    if (batch)
        qest_batch_add_stream(batch, entry);
    else if (entry)
        fail(refusal, QEST_UNAVAILABLE, no_memory);
    else
        refusal->result = QEST_NOT_FOUND;
    return batch;
}
