#include "client/cmd/learn.h"

#include "client/cmd/describe.h"
#include "client/cmd/sample.h"
#include "client/cmd/spool.h"
#include "client/table/progress.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    qest_model *model; /* NULL if the stream could not be fitted */
    qest_fit_report report;
    qest_error error;
} result;

typedef struct {
    const qest_learn_settings *settings;
    qest_file_sample sample;
    result results[QEST_SAMPLE_STREAMS];
} study;

/* Names a model after its stream, using only characters that need no quoting. */
static void name_model(study *self, size_t stream)
{
    char *name = self->results[stream].model->name;
    int length = snprintf(name, QEST_MAX_MODEL_NAME + 1, "%.*s", QEST_MAX_MODEL_NAME - 4,
                          self->sample.streams[stream].name);
    for (char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && !strchr("._-", *at))
            *at = '_';
    for (size_t other = 0; other < stream; other++)
        if (self->results[other].model && strcmp(self->results[other].model->name, name) == 0) {
            snprintf(name + length, 4, "~%u", (unsigned)stream % 100);
            return;
        }
}

static qest_model *refit(const study *self, size_t stream, result *out)
{
    qest_series series = qest_file_sample_series(&self->sample, stream);
    const qest_model *given =
        qest_models_choose(self->settings->given, self->sample.streams[stream].name, &out->error);
    if (!given)
        return NULL;
    if (given->kind == QEST_AUTO) {
        qest_error_set(
            &out->error, NULL,
            "model '%s' is of kind auto, which learns as it runs; to fit a fixed model, leave out -c",
            given->name);
        return NULL;
    }
    if (series.channels != given->channels || (given->inputs && series.inputs != given->inputs)) {
        qest_error_set(&out->error, NULL,
                       "model '%s' has %zu channels and %zu inputs, but the file has %zu and %zu; "
                       "check --value and --input",
                       given->name, given->channels, given->inputs, series.channels, series.inputs);
        return NULL;
    }
    for (size_t i = 0; i < QEST_MAX_CHANNELS; i++)
        out->report.piled_at[i] = out->report.rivals[i % 3] = NAN;
    qest_model *model = qest_model_copy(given);
    qest_error_set(&out->error, NULL, "out of memory");
    if (model && qest_fit_noises(model, &series, &out->report, &out->error))
        return model;
    qest_model_free(model);
    return NULL;
}

/* Returns the fitted stream with the most readings, or the stream count if there is none. */
static size_t fit_streams(study *self)
{
    size_t count = self->sample.stream_count, longest = count;
    qest_progress progress = qest_progress_start("streams");
    for (size_t i = 0; i < count; i++) {
        result *out = &self->results[i];
        qest_series series = qest_file_sample_series(&self->sample, i);
        out->model = self->settings->given
                         ? refit(self, i, out)
                         : qest_fit_model(&series, &self->settings->hints, &out->report, &out->error);
        qest_progress_update(&progress, (double)(i + 1) / (double)count, i + 1);
        if (!out->model)
            continue;
        if (!self->settings->given || count > 1)
            name_model(self, i);
        if (longest == count || out->report.readings > self->results[longest].report.readings)
            longest = i;
    }
    qest_progress_clear(&progress);
    return longest;
}

static void put_rule(FILE *out, const char *match, const qest_model *model, const char *comment)
{
    fputs("  - {match: ", out);
    qest_describe_text(out, match);
    fputs(", model: ", out);
    qest_describe_text(out, model->name);
    fprintf(out, "}%s\n", comment);
}

static void write_configuration(const study *self, size_t longest, FILE *out)
{
    const qest_file_sample *sample = &self->sample;
    fputs("# Fitted by qest fit to ", out);
    qest_describe_text(out, sample->shape.path);
    if (sample->cut_short)
        fprintf(out, ", from its first %d rows", QEST_SAMPLE_ROWS);
    fputs(".\nmodels:\n", out);
    for (size_t i = 0; i < sample->stream_count; i++)
        if (self->results[i].model)
            qest_describe_model(out, self->results[i].model, &self->results[i].report,
                                !sample->shape.has_time && !self->settings->given);
    fputs("\nstreams:  # the first match wins\n", out);
    for (size_t i = 0; i < sample->stream_count && sample->stream_count > 1; i++)
        if (self->results[i].model)
            put_rule(out, sample->streams[i].name, self->results[i].model, "");
    put_rule(out, "*", self->results[longest].model, sample->stream_count > 1 ? "  # any other stream" : "");
}

static void warn(const study *self, size_t longest)
{
    const qest_file_sample *sample = &self->sample;
    const char *command = self->settings->command, *fallback = self->results[longest].model->name;
    if (sample->bad_rows && !self->settings->will_reread)
        fprintf(stderr, "%s\n%s: warning: %" PRIu64 " of the rows could not be read, and were left out\n",
                sample->first_bad_row.text, command, sample->bad_rows);
    if (sample->streams_left_out)
        fprintf(stderr,
                "%s: warning: only the first %d streams were fitted; the others take the model '%s'\n",
                command, QEST_SAMPLE_STREAMS, fallback);
    if (sample->shape.inputs && !self->settings->given)
        fprintf(stderr,
                "%s: warning: inputs are not used; write a model with B, and fit its noises with -c\n",
                command);
    for (size_t i = 0; i < sample->stream_count; i++) {
        const result *one = &self->results[i];
        if (!one->model)
            fprintf(stderr, "%s: warning: stream '%s' takes the model '%s': %s\n", command,
                    sample->streams[i].name, fallback, one->error.text);
        else if (one->report.Q.floored || one->report.Q.factor > 10)
            fprintf(stderr,
                    "%s: warning: the readings of '%s' barely show how the signal moves, so its model is a "
                    "rough one; a longer log would tell more\n",
                    command, sample->streams[i].name);
    }
}

static char *conclude(study *self, qest_error *error)
{
    const qest_file_sample *sample = &self->sample;
    size_t longest = fit_streams(self), size = 0;
    if (longest == sample->stream_count) {
        qest_error_set(error, NULL, "%s: %s%s%s", sample->shape.path,
                       longest ? self->results[0].error.text
                               : "too few readings to learn from: there are none",
                       sample->bad_rows ? "; " : "", sample->bad_rows ? sample->first_bad_row.text : "");
        return NULL;
    }
    warn(self, longest);
    char *text = NULL;
    FILE *out = open_memstream(&text, &size);
    if (out)
        write_configuration(self, longest, out);
    if (out && fclose(out) == 0)
        return text;
    qest_error_set(error, NULL, "out of memory");
    free(text);
    return NULL;
}

char *qest_learn(const qest_learn_settings *settings, const char **path)
{
    qest_error error = {.text = "out of memory"};
    study *self = calloc(1, sizeof *self);
    char *text = NULL;
    if (self && (!settings->will_reread || qest_spool_path(path, &error))) {
        self->settings = settings;
        if (qest_file_sample_load(&self->sample, *path, settings->reader, &error))
            text = conclude(self, &error);
        for (size_t i = 0; i < self->sample.stream_count; i++)
            qest_model_free(self->results[i].model);
        qest_file_sample_free(&self->sample);
    }
    if (!text)
        fprintf(stderr, "%s: %s\n", settings->command, error.text);
    free(self);
    return text;
}
