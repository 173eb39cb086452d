#include "client/cmd/plot/gather.h"

#include "client/cmd/holdback.h"
#include "client/cmd/learn.h"
#include "client/cmd/remote.h"
#include "client/cmd/rules.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    qest_gathering *gathering;
    size_t estimator;
    qest_models *models;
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

static void take_file_row(void *context, const char *stream, const qest_row *row)
{
    source *from = context;
    char *chosen = from->gathering->stream;
    if (!*chosen)
        snprintf(chosen, sizeof from->gathering->stream, "%s", stream);
    if (strcmp(chosen, stream) != 0) {
        from->others = true;
        return;
    }
    if (!from->model)
        from->model = qest_models_choose(from->models, stream, &(qest_error){0});
    pass_row(from, row);
}

/* A pipe can be read only once, so its bytes go to a temporary file, which becomes standard input. */
static bool keep_input(const char **path, qest_error *error)
{
    int input = strcmp(*path, "-") == 0 ? dup(STDIN_FILENO) : open(*path, O_RDONLY | O_CLOEXEC);
    if (input < 0)
        return true; /* the reader says why */
    bool kept = true;
    if (lseek(input, 0, SEEK_CUR) < 0) {
        FILE *copy = tmpfile();
        char block[BUFSIZ];
        ssize_t size = -1;
        while (copy && (size = read(input, block, sizeof block)) > 0 &&
               fwrite(block, (size_t)size, 1, copy)) {
        }
        kept = (size == 0 && fflush(copy) == 0 && dup2(fileno(copy), STDIN_FILENO) >= 0) ||
               qest_fail(error, "cannot keep the input in a temporary file: %s", strerror(errno));
        if (copy)
            fclose(copy);
        *path = "-";
    }
    close(input);
    return kept;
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
    from->models = &models;
    from->model = NULL;
    if (status == QEST_EXIT_DONE)
        status =
            qest_feed_file(usage->name, path, feed, &models, &(qest_sink){from, begin, take_file_row, NULL});
    from->models = NULL;
    qest_models_free(&models);
    return status;
}

int qest_gather_file(qest_gathering *gathering, const char *path, qest_feed_settings feed, qest_models models,
                     const qest_words *estimators)
{
    const qest_usage *usage = gathering->usage;
    bool named = feed.reader.stream != NULL, rereads = named || estimators->count > 1;
    qest_error error;
    if ((rereads && !keep_input(&path, &error)) || (named && !choose_stream(path, &feed.reader, &error))) {
        fprintf(stderr, "%s: %s\n", usage->name, error.text);
        return QEST_EXIT_FAILED;
    }
    char *fitted = NULL;
    models.estimator = estimators->count == 1 ? estimators->items[0] : NULL;
    if (!models.path && !models.name) {
        qest_learn_settings settings = {usage->name, &feed.reader, {NAN, QEST_DISCRETE, NULL}, NULL, true};
        if (qest_models_method(&models, usage, &settings.hints.method) != QEST_EXIT_DONE)
            return QEST_EXIT_USAGE;
        if (rereads)
            rewound(path);
        models.text = fitted = qest_learn(&settings, &path);
        models.path = "the fitted configuration";
        if (!fitted)
            return QEST_EXIT_FAILED;
    }
    source from = {.gathering = gathering};
    int worst = QEST_EXIT_DONE;
    do {
        models.estimator = estimators->count ? estimators->items[from.estimator] : NULL;
        int status = run_once(&from, rereads ? rewound(path) : path, &feed, models);
        worst = status > worst ? status : worst;
    } while (worst != QEST_EXIT_USAGE && ++from.estimator < estimators->count);
    if (from.others && !named)
        fprintf(stderr, "%s: drawing '%s', the first of several streams; choose another with --stream\n",
                usage->name, gathering->stream);
    free(fitted);
    return worst;
}

static void take_estimate(void *context, const qest_estimate *estimate)
{
    source *from = context;
    from->scratch.used = 0;
    const qest_row *row = qest_remote_row(&from->scratch, estimate);
    from->scratch.failed |= !row || !qest_holdback_add(&from->held, row);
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
    bool going = config != NULL;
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
