/* qest simulate: makes readings from a model, with the true state beside them. */
#include "engine/estimate/simulate.h"
#include "client/cmd/commands.h"
#include "client/cmd/models.h"
#include "client/cmd/typical.h"
#include "client/table/progress.h"
#include "client/table/writer.h"
#include "engine/stream/name.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_STREAMS = 10000000, ROWS_PER_CHECK = 4096, NAME_SIZE = QEST_MAX_NAME + 32 };

typedef struct {
    uint64_t steps, seed, streams;
    const char *stream;
    double interval; /* seconds; 0 if not given */
} simulate_settings;

static const qest_usage usage = {
    "qest simulate", "",
    "Makes readings from a model, in a form that 'qest send' and 'qest run' read as it is.\n"
    "Inputs are standard normal. The true state is printed as truth1, truth2, ...\n"
    "For kind auto, it makes a smooth signal, read in coarse steps.",
    0, 0};

static const qest_flag flags[] = {
    {"steps", 'n', QEST_FLAG_COUNT, offsetof(simulate_settings, steps), "N", "readings per stream (100)", 0,
     0},
    {"seed", 0, QEST_FLAG_COUNT, offsetof(simulate_settings, seed), "N",
     "the same seed gives the same rows (1)", 0, 0},
    {"stream", 0, QEST_FLAG_TEXT, offsetof(simulate_settings, stream), "NAME", "default: the model's name", 0,
     0},
    {"streams", 0, QEST_FLAG_COUNT, offsetof(simulate_settings, streams), "N",
     "interleave streams NAME.1 to NAME.N", 1, MAX_STREAMS},
    {"interval", 0, QEST_FLAG_NUMBER, offsetof(simulate_settings, interval), "SECONDS",
     "between readings (the model's period, or 1)", 1e-9, 1e9},
    {0},
};

typedef struct {
    const simulate_settings *settings;
    const qest_model *model;
    size_t streams;
    int64_t interval; /* nanoseconds */
    qest_simulator *simulator;
    qest_random *generators; /* one per stream */
    double *states;          /* streams x states */
    qest_writer *writer;
    qest_progress progress;
} simulation;

static void name_stream(const simulate_settings *settings, uint64_t number, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, settings->streams ? "%s.%" PRIu64 : "%s", settings->stream, number);
}

static qest_writer *open_writer(qest_format format, const qest_model *model)
{
    enum { MOST = 2 + QEST_MAX_INPUTS + QEST_MAX_CHANNELS + QEST_MAX_STATES };
    char names[MOST][32] = {"stream", "time"};
    size_t count = 2;
    for (size_t i = 1; i <= model->inputs; i++)
        snprintf(names[count++], sizeof *names, model->inputs == 1 ? "u" : "u%zu", i);
    for (size_t i = 1; i <= model->channels; i++)
        snprintf(names[count++], sizeof *names, model->channels == 1 ? "y" : "y%zu", i);
    for (size_t i = 1; i <= model->states; i++)
        snprintf(names[count++], sizeof *names, "truth%zu", i);
    const char *columns[MOST];
    for (size_t i = 0; i < count; i++)
        columns[i] = names[i];
    return qest_writer_new(format, count, columns);
}

static void write_numbers(qest_writer *writer, size_t count, const double *numbers)
{
    for (size_t i = 0; i < count; i++)
        qest_writer_number(writer, numbers[i]);
}

static bool write_reading(simulation *run, uint64_t step, size_t stream, qest_error *error)
{
    const qest_model *model = run->model;
    qest_random *random = &run->generators[stream];
    double *state = run->states + stream * model->states;
    if (step == 0) {
        random->counter = qest_random_mix(run->settings->seed, stream);
        qest_simulator_start(run->simulator, random, state);
    }
    double truth[QEST_MAX_STATES], data[QEST_MAX_CHANNELS + QEST_MAX_INPUTS];
    if (!qest_simulator_step(run->simulator, random, state, truth, data))
        return qest_fail(error,
                         "model '%s' is unstable, and overflows at step %" PRIu64 "; ask for fewer --steps",
                         model->name, step + 1);
    char name[NAME_SIZE];
    name_stream(run->settings, stream + 1, name);
    qest_writer_text(run->writer, name);
    qest_writer_time(run->writer, (int64_t)step * run->interval);
    write_numbers(run->writer, model->inputs, data + model->channels);
    write_numbers(run->writer, model->channels, data);
    write_numbers(run->writer, model->states, truth);
    qest_writer_end_row(run->writer);
    return true;
}

static bool write_readings(simulation *run, qest_error *error)
{
    uint64_t steps = run->settings->steps, rows = 0;
    for (uint64_t step = 0; step < steps; step++)
        for (size_t stream = 0; stream < run->streams; stream++) {
            if (!write_reading(run, step, stream, error))
                return false;
            if (++rows % ROWS_PER_CHECK)
                continue;
            if (!qest_writer_flush(run->writer, error))
                return false;
            qest_progress_update(&run->progress, (double)step / (double)steps, rows);
        }
    return true;
}

static int simulate(const simulate_settings *settings, const qest_model *model, qest_format format)
{
    double seconds = settings->interval > 0 ? settings->interval : model->period > 0 ? model->period : 1;
    if (seconds * fmax((double)settings->steps, 1) > 9e9)
        return qest_usage_error(&usage, "--steps times --interval must be under 9e9 seconds");
    simulation run = {.settings = settings,
                      .model = model,
                      .streams = settings->streams ? settings->streams : 1,
                      .interval = llround(seconds * 1e9),
                      .progress = qest_progress_start("readings")};
    run.progress.enabled &= !isatty(STDOUT_FILENO);
    qest_model *simulated = qest_model_to_simulate(model, seconds);
    run.simulator = simulated ? qest_simulator_new(simulated, (uint64_t)run.interval) : NULL;
    run.generators = calloc(run.streams, sizeof *run.generators);
    run.states = calloc(run.streams * model->states, sizeof *run.states);
    run.writer = open_writer(format, model);

    qest_error error = {.text = "out of memory"};
    bool done = run.simulator && run.generators && run.states && run.writer && write_readings(&run, &error);
    qest_progress_clear(&run.progress);
    done &= qest_writer_close(run.writer, &error);
    if (!done)
        fprintf(stderr, "%s: %s\n", usage.name, error.text);
    free(run.states);
    free(run.generators);
    qest_simulator_free(run.simulator);
    qest_model_free(simulated);
    return done ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}

static int choose_and_simulate(simulate_settings *settings, qest_models *models, qest_format format)
{
    char name[NAME_SIZE];
    if (settings->stream) {
        name_stream(settings, settings->streams, name);
        const char *fault = qest_name_fault(name, strlen(name));
        if (fault)
            return qest_usage_error(&usage, "the name given to --stream %s", fault);
    }
    qest_error error;
    const qest_model *model = qest_models_choose(models, settings->stream ? name : NULL, &error);
    if (!model)
        return qest_usage_error(&usage, "%s", error.text);
    if (!settings->stream)
        settings->stream = model->name;
    return simulate(settings, model, format);
}

int qest_cmd_simulate(int argc, char **argv)
{
    simulate_settings settings = {.steps = 100, .seed = 1};
    qest_models models = {0};
    int format = QEST_FORMAT_AUTO, status;
    const qest_flag_group groups[] = {
        {qest_model_flags, &models}, {flags, &settings}, {qest_format_flags, &format}, {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    status = qest_models_load(&models, &usage);
    if (status == QEST_EXIT_DONE)
        status = choose_and_simulate(&settings, &models, format);
    qest_models_free(&models);
    return status;
}
