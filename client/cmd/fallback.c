#include "client/cmd/fallback.h"

#include "client/cmd/learn.h"
#include "client/cmd/spool.h"

#include <stdlib.h>

const qest_flag qest_fallback_flags[] = {
    {"fit", 0, QEST_FLAG_SWITCH, offsetof(qest_models, fit), NULL,
     "first fit a fixed model to the file, as qest fit does", 0, 0},
    {0},
};

/* Keeps a reader open if the file has one value a row. Otherwise the file is left to be read from its start.
 */
static bool open_if_single(qest_fallback *fallback, const qest_reader_settings *settings, const char **path,
                           qest_error *error)
{
    char *taken = NULL;
    size_t size = 0;
    FILE *copy = open_memstream(&taken, &size);
    if (!copy)
        return qest_fail(error, "out of memory");
    qest_reader *reader = qest_reader_open_copying(*path, settings, copy, error);
    bool done = (fclose(copy) == 0 || qest_fail(error, "out of memory")) && reader;
    if (done && qest_reader_shape_of(reader).values == 1) {
        fallback->reader = reader;
        reader = NULL;
    } else if (done && size > 0) {
        done = qest_spool_rest(qest_reader_descriptor(reader), size, taken, error);
        *path = "-";
    }
    qest_reader_close(reader);
    free(taken);
    return done;
}

static int fit_first(qest_fallback *fallback, const qest_usage *usage, qest_models *models,
                     const qest_reader_settings *reader, const char **path)
{
    qest_learn_settings settings = {usage->name, reader, {NAN, QEST_DISCRETE, NULL}, NULL, true};
    int status = qest_models_method(models, usage, &settings.hints.method);
    if (status != QEST_EXIT_DONE)
        return status;
    models->path = "the fitted configuration";
    models->text = fallback->fitted = qest_learn(&settings, path);
    return models->text ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}

int qest_fallback_choose(qest_fallback *fallback, const qest_usage *usage, qest_models *models,
                         qest_feed_settings *feed, const char **path)
{
    if ((models->path || models->name) && models->fit)
        return qest_usage_error(usage, "--fit makes a model, so it does not go with -c or -m");
    if (models->path || models->name)
        return QEST_EXIT_DONE;
    qest_error error;
    bool wants_fit = models->fit || models->estimator || feed->reader.inputs.count;
    if (!wants_fit && !open_if_single(fallback, &feed->reader, path, &error)) {
        fprintf(stderr, "%s: %s\n", usage->name, error.text);
        return QEST_EXIT_FAILED;
    }
    if (!fallback->reader)
        return fit_first(fallback, usage, models, &feed->reader, path);
    feed->opened = fallback->reader;
    models->path = QEST_DEFAULT_CONFIG_NAME;
    models->text = QEST_DEFAULT_CONFIG;
    return QEST_EXIT_DONE;
}

void qest_fallback_free(qest_fallback *fallback)
{
    qest_reader_close(fallback->reader);
    free(fallback->fitted);
}
