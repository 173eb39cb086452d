/* Questions about streams. Each is answered on the streams' own lanes. */
#include "core/internal.h"
#include "core/log.h"
#include "engine/stream/name.h"

#include <math.h>
#include <stdlib.h>

/* A page ends at this many matches, or after looking at this many names. */
enum { PAGE_STREAMS = 2000, PAGE_NAMES = 50000 };

static void refuse(qest_result result, const char *message, qest_answered *answered, void *context)
{
    qest_answer answer = {.result = result};
    qest_error_set(&answer.error, NULL, "%s", message);
    answered(context, &answer);
}

static void cancel(qest_answer *answer)
{
    answer->result = QEST_UNAVAILABLE;
    qest_error_set(&answer->error, NULL, "the daemon is stopping");
}

typedef struct {
    qest_job job;
    qest_core *core;
    qest_entry *entry;
    int64_t at;
    qest_history_range range;
    qest_answer answer;
    qest_answered *answered;
    void *context;
} getting;

void qest_answer_get(qest_engine *engine, const qest_stream *stream, const char *name, int64_t at,
                     qest_answer *answer)
{
    if (at != QEST_NO_TIME) {
        if (!qest_stream_predict(engine, stream, at, &answer->rows, &answer->error))
            answer->result = QEST_BAD_REQUEST;
        return;
    }
    qest_stream_latest(engine, stream, &answer->rows);
    if (answer->rows.failed) {
        answer->result = QEST_UNAVAILABLE;
        qest_error_set(&answer->error, NULL, "the daemon is out of memory");
    } else if (answer->rows.used == 0) {
        answer->result = QEST_NOT_FOUND;
        qest_error_set(&answer->error, NULL,
                       "stream '%s' has had no reading since it was reset or its model changed", name);
    }
}

static void run_get(qest_job *job, qest_engine *engine)
{
    getting *get = (getting *)job;
    qest_answer_get(engine, get->entry->stream, get->entry->name, get->at, &get->answer);
}

static void run_history(qest_job *job, qest_engine *engine)
{
    (void)engine;
    getting *get = (getting *)job;
    qest_answer *answer = &get->answer;
    qest_store *store = get->core->store;
    qest_history_search search = {.range = get->range, .rows = &answer->rows, .tag = get->entry->tag};
    answer->latest_index = qest_stream_health(get->entry->stream).index;
    answer->oldest_index = answer->latest_index + 1;
    if (!store->search(store, get->entry, &search, &answer->oldest_index, &answer->error)) {
        answer->result = QEST_UNAVAILABLE;
        qest_log_limited(LOG_ERR, "cannot read the history of '%s': %s", get->entry->name,
                         answer->error.text);
    } else if (answer->rows.failed) {
        answer->result = QEST_UNAVAILABLE;
        qest_error_set(&answer->error, NULL, "the daemon is out of memory");
    }
    answer->next = search.full;
}

static void finish_get(qest_job *job)
{
    getting *get = (getting *)job;
    if (job->cancelled)
        cancel(&get->answer);
    get->answer.created = get->entry->created;
    get->answered(get->context, &get->answer);
    qest_entry_unpin(get->core, get->entry);
    qest_core_settle(get->core);
    qest_rows_free(&get->answer.rows);
    free(get);
}

/* Whether the store keeps the streams, in which case the question is now its own. */
static bool pass_on(qest_core *core, const qest_question *question, qest_answered *answered, void *context)
{
    if (!qest_core_is_shared(core))
        return false;
    if (core->stopping)
        refuse(QEST_UNAVAILABLE, "the daemon is stopping", answered, context);
    else
        core->store->ask(core->store, question, answered, context);
    return true;
}

/* NULL once the asker has been told why not. */
static getting *ask_about(qest_core *core, const char *name, qest_answered *answered, void *context)
{
    qest_error error;
    qest_entry *entry = qest_registry_find(core, name, &error);
    getting *get = entry && !core->stopping ? malloc(sizeof *get) : NULL;
    if (!get) {
        refuse(entry ? QEST_UNAVAILABLE : QEST_NOT_FOUND,
               entry ? "the daemon is stopping or out of memory" : error.text, answered, context);
        return NULL;
    }
    *get = (getting){
        .core = core, .entry = entry, .answer.entry = entry, .answered = answered, .context = context};
    entry->pins++;
    return get;
}

void qest_core_get(qest_core *core, const char *name, int64_t at, qest_answered *answered, void *context)
{
    if (pass_on(core, &(qest_question){.kind = QEST_ASK_GET, .name = name, .at = at}, answered, context))
        return;
    getting *get = ask_about(core, name, answered, context);
    if (!get)
        return;
    get->at = at;
    get->job = (qest_job){.run = run_get, .finish = finish_get, .cost = get->entry->cost, .urgent = true};
    qest_workers_post(core->workers, get->entry->lane, &get->job);
}

static const char no_store[] = "the daemon has no state_dir, so it keeps no history";

void qest_core_history(qest_core *core, const char *name, const qest_history_range *range,
                       qest_answered *answered, void *context)
{
    if (pass_on(core, &(qest_question){.kind = QEST_ASK_HISTORY, .name = name, .range = *range}, answered,
                context))
        return;
    if (!core->store) {
        refuse(QEST_BAD_REQUEST, no_store, answered, context);
        return;
    }
    getting *get = ask_about(core, name, answered, context);
    if (!get)
        return;
    get->range = *range;
    /* Not urgent: it must follow the readings that are already on the lane. */
    get->job = (qest_job){.run = run_history, .finish = finish_get, .cost = INFINITY};
    qest_workers_post(core->workers, get->entry->lane, &get->job);
}

void qest_core_backup(qest_core *core, qest_backup_made *made, void *context)
{
    if (core->store && !core->stopping)
        core->store->backup(core->store, made, context);
    else
        made(context, -1, core->store ? "the daemon is stopping" : no_store);
}

typedef struct listing listing;

typedef struct {
    qest_job job;
    listing *list;
    size_t lane, count;
} lane_listing;

struct listing {
    qest_core *core;
    qest_answer answer;
    qest_answered *answered;
    void *context;
    size_t waiting;
    qest_entry *entries[PAGE_STREAMS];
    uint16_t lanes[PAGE_STREAMS];
    qest_stream_summary streams[PAGE_STREAMS];
    lane_listing parts[];
};

static void run_listing(qest_job *job, qest_engine *engine)
{
    (void)engine;
    const lane_listing *part = (lane_listing *)job;
    listing *list = part->list;
    for (size_t i = 0; i < list->answer.stream_count; i++)
        if (list->lanes[i] == part->lane)
            list->streams[i].health = qest_stream_health(list->entries[i]->stream);
}

static void end_listing(listing *list)
{
    if (--list->waiting > 0)
        return;
    size_t count = list->answer.stream_count;
    list->answered(list->context, &list->answer);
    for (size_t i = 0; i < count; i++)
        qest_entry_unpin(list->core, list->entries[i]);
    qest_core_settle(list->core);
    free(list);
}

static void finish_listing(qest_job *job)
{
    listing *list = ((lane_listing *)job)->list;
    if (job->cancelled)
        cancel(&list->answer);
    end_listing(list);
}

static void fill_page(listing *list, const char *pattern, uint64_t cursor)
{
    const qest_registry *registry = &list->core->registry;
    int64_t now = qest_wall_clock();
    size_t count = 0;
    uint64_t tag = cursor, end = registry->tag_count;
    if (!strchr(pattern, '*')) {
        qest_error absence;
        const qest_entry *only = qest_registry_find(list->core, pattern, &absence);
        tag = cursor = only && only->tag >= cursor ? only->tag : end;
        end = tag < end ? tag + 1 : end;
    }
    for (; tag < end && tag - cursor < PAGE_NAMES && count < PAGE_STREAMS; tag++) {
        qest_entry *entry = registry->by_tag[tag];
        if (!entry || !entry->created || !qest_pattern_matches(pattern, entry->name))
            continue;
        entry->pins++;
        list->entries[count] = entry;
        list->lanes[count] = entry->lane;
        list->parts[entry->lane].count++;
        list->streams[count++] =
            (qest_stream_summary){.entry = entry,
                                  .model = qest_stream_model(entry->stream),
                                  .created = entry->created,
                                  .age = now > entry->heard ? (double)(now - entry->heard) / 1e9 : 0};
    }
    list->answer =
        (qest_answer){.stream_count = count, .streams = list->streams, .next = tag < end ? tag : 0};
}

void qest_core_list(qest_core *core, const char *pattern, uint64_t cursor, qest_answered *answered,
                    void *context)
{
    if (pass_on(core, &(qest_question){.kind = QEST_ASK_LIST, .name = pattern, .cursor = cursor}, answered,
                context))
        return;
    size_t lanes = core->stopping ? 0 : qest_workers_count(core->workers);
    listing *list = lanes ? malloc(sizeof *list + lanes * sizeof(lane_listing)) : NULL;
    if (!list) {
        refuse(QEST_UNAVAILABLE, "the daemon is stopping or out of memory", answered, context);
        return;
    }
    list->core = core;
    list->answered = answered;
    list->context = context;
    list->waiting = 1;
    for (size_t lane = 0; lane < lanes; lane++)
        list->parts[lane] =
            (lane_listing){{.run = run_listing, .finish = finish_listing, .urgent = true}, list, lane, 0};
    fill_page(list, pattern, cursor);
    for (size_t lane = 0; lane < lanes; lane++)
        if (list->parts[lane].count) {
            list->waiting++;
            qest_workers_post(core->workers, lane, &list->parts[lane].job);
        }
    end_listing(list);
}
