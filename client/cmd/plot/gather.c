#include "client/cmd/plot/gather.h"

#include "client/cmd/fallback.h"
#include "client/cmd/holdback.h"
#include "client/cmd/remote.h"
#include "client/cmd/rules.h"
#include "client/cmd/spool.h"

#include <string.h>
#include <unistd.h>

typedef struct {
    qest_gathering *gathering;
    size_t estimator;
    const qest_client *client; /* for history */
    const qest_model *model;
    bool others; /* the file has other streams too */
    qest_holdback held;
    qest_rows scratch;
} source;

static void pass_row(void *context, const qest_row *row)
{
    const source *from = context;
    const qest_range *range = &from->gathering->range;
    if (row->index >= range->from_index && row->index <= range->to_index && row->time >= range->from_time &&
        row->time <= range->to_time)
        from->gathering->take(from->gathering->context, from->estimator, from->model, row);
}

static bool begin(void *context, size_t states, size_t channels, qest_error *error)
{
    (void)context, (void)states, (void)channels, (void)error;
    return true;
}

static void take_file_row(void *context, const char *name, const qest_stream *stream, const qest_row *row)
{
    source *from = context;
    char *chosen = from->gathering->stream;
    if (!*chosen)
        snprintf(chosen, sizeof from->gathering->stream, "%s", name);
    if (strcmp(chosen, name) != 0) {
        from->others = true;
        return;
    }
    from->model = qest_stream_model(stream);
    from->gathering->step = qest_stream_step(stream);
    pass_row(from, row);
}

static const char *rewound(const char *path)
{
    if (strcmp(path, "-") == 0)
        lseek(STDIN_FILENO, 0, SEEK_SET);
    return path;
}

/* --stream chooses among a file's streams, and names the stream of a file that has only one. */
static bool choose_stream(const char *path, qest_reader_settings *settings, qest_error *error)
{
    const char *name = settings->stream;
    settings->stream = NULL;
    qest_reader *reader = qest_reader_open(rewound(path), settings, error);
    if (!reader)
        return false;
    if (!qest_reader_shape_of(reader).has_streams)
        settings->stream = name;
    qest_reader_close(reader);
    return true;
}

static int run_once(source *from, const char *path, const qest_feed_settings *feed, qest_models models)
{
    const qest_usage *usage = from->gathering->usage;
    int status = qest_models_load(&models, usage);
    if (status == QEST_EXIT_DONE)
        status =
            qest_feed_file(usage->name, path, feed, &models, &(qest_sink){from, begin, take_file_row, NULL});
    qest_models_free(&models);
    return status;
}

int qest_gather_file(qest_gathering *gathering, const char *path, qest_feed_settings feed, qest_models models,
                     const qest_words *estimators)
{
    const qest_usage *usage = gathering->usage;
    bool named = feed.reader.stream != NULL, rereads = named || estimators->count > 1;
    qest_error error;
    if ((rereads && !qest_spool_path(&path, &error)) ||
        (named && !choose_stream(path, &feed.reader, &error))) {
        fprintf(stderr, "%s: %s\n", usage->name, error.text);
        return QEST_EXIT_FAILED;
    }
    qest_fallback fallback = {0};
    models.estimator = estimators->count == 1 ? estimators->items[0] : NULL;
    models.fit |= estimators->count > 1 && !models.path && !models.name;
    if (rereads)
        rewound(path);
    int worst = qest_fallback_choose(&fallback, usage, &models, &feed, &path);
    if (worst != QEST_EXIT_DONE)
        return worst;
    source from = {.gathering = gathering};
    do {
        models.estimator = estimators->count ? estimators->items[from.estimator] : NULL;
        int status = run_once(&from, rereads ? rewound(path) : path, &feed, models);
        worst = status > worst ? status : worst;
    } while (worst != QEST_EXIT_USAGE && ++from.estimator < estimators->count);
    if (from.others && !named)
        fprintf(stderr, "%s: drawing '%s', the first of several streams; choose another with --stream\n",
                usage->name, gathering->stream);
    qest_fallback_free(&fallback);
    return worst;
}

static void take_estimate(void *context, const qest_estimate *estimate)
{
    source *from = context;
    from->scratch.used = 0;
    const qest_row *row = qest_remote_row(&from->scratch, estimate);
    from->scratch.failed |= !row || !qest_holdback_add(&from->held, row);
}

static void take_step(void *context, const qest_stream_info *info)
{
    (void)info;
    const source *from = context;
    from->gathering->step = qest_client_listed_step(from->client);
}

int qest_gather_history(qest_gathering *gathering, const qest_client_options *options)
{
    source from = {.gathering = gathering, .held = {.pass = pass_row, .context = &from}};
    qest_problem problem;
    qest_client *client = qest_client_open(options, &problem);
    qest_config *config = client ? qest_rules_fetch(client, gathering->stream, &problem) : NULL;
    const qest_rule *rule = config ? qest_config_rule(config, gathering->stream) : NULL;
    from.model = rule ? rule->model : NULL;

    qest_range range = gathering->range;
    qest_page page = {.more = true};
    from.client = client;
    bool learns = from.model && from.model->kind == QEST_AUTO;
    bool going =
        config && (!learns || qest_client_list(client, gathering->stream, take_step, &from, &problem));
    while (going && page.more && !from.scratch.failed) {
        going = qest_client_history(client, gathering->stream, &range, take_estimate, &from, &page, &problem);
        if (page.latest_index > 0 && page.latest_index < range.to_index) /* or a busy stream never ends */
            range.to_index = page.latest_index;
    }
    qest_holdback_drain(&from.held);
    const qest_problem *failure = !going ? &problem : from.scratch.failed ? &qest_remote_no_memory : NULL;
    qest_rows_free(&from.scratch);
    if (config)
        qest_config_free(config);
    qest_client_close(client);
    return qest_remote_finish(gathering->usage, NULL, failure);
}
