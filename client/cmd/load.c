/* qest load: sends simulated readings as fast as the daemon takes them, and counts those acknowledged. */
#include "client/cmd/commands.h"
#include "client/cmd/models.h"
#include "client/cmd/remote.h"
#include "client/cmd/rules.h"
#include "client/cmd/stop.h"
#include "client/cmd/typical.h"
#include "client/lib/problem.h"
#include "client/lib/transport.h"
#include "client/table/progress.h"
#include "engine/estimate/simulate.h"
#include "engine/stream/name.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    SENSORS = 61, /* simulated for each model; a prime, so that neighbours in a vector lane differ */
    MAX_STREAMS = 100000000,
    READINGS_PER_CHECK = 4096,
    NAME_SIZE = QEST_MAX_NAME + 32,
};

#define RUNAWAY 1e12       /* a sensor of an unstable model starts again when its state is this far out */
#define LATEST_TIME 9.2e18 /* nanoseconds; about the most that 64 bits hold */

typedef struct {
    uint64_t streams, readings, in_flight, seed;
    const char *prefix;
    double interval; /* seconds; 0 if not given */
} load_settings;

static const qest_usage usage = {
    "qest load", "",
    "Sends simulated readings that fit the streams' models, as fast as the daemon takes them, and prints\n"
    "how many were acknowledged a second. Without -c, the models are the daemon's own.",
    0, 0};

static const qest_flag flags[] = {
    {"streams", 0, QEST_FLAG_COUNT, offsetof(load_settings, streams), "N", "how many streams (1000)", 1,
     MAX_STREAMS},
    {"readings", 0, QEST_FLAG_COUNT, offsetof(load_settings, readings), "TOTAL",
     "for all streams together (1000000)", 1, 0},
    {"in-flight", 0, QEST_FLAG_COUNT, offsetof(load_settings, in_flight), "N",
     "the most readings that may be unacknowledged (10000)", 1, 0},
    {"prefix", 0, QEST_FLAG_TEXT, offsetof(load_settings, prefix), "NAME",
     "name the streams NAME.1 to NAME.N (load)", 0, 0},
    {"interval", 0, QEST_FLAG_NUMBER, offsetof(load_settings, interval), "SECONDS",
     "between a stream's timestamps (the model's period, or 1)", 1e-9, 1e9},
    {"seed", 0, QEST_FLAG_COUNT, offsetof(load_settings, seed), "N", "of the simulation (1)", 0, 0},
    {0},
};

typedef struct {
    qest_random random;
    qest_sample sample; /* its latest reading */
    double state[QEST_MAX_STATES], data[QEST_MAX_CHANNELS + QEST_MAX_INPUTS];
} sensor;

/* The streams of one model, which share a few sensors. */
typedef struct fleet {
    struct fleet *next;
    const qest_model *model;
    qest_model *simulated;
    qest_simulator *simulator;
    int64_t time, interval; /* of the latest readings, and between them, in nanoseconds */
    size_t streams;
    sensor sensors[SENSORS];
} fleet;

typedef struct {
    load_settings settings;
    qest_models models; /* with -c */
    qest_config *rules; /* without */
    qest_client *client;
    qest_producer *producer;
    fleet *fleets;
    const qest_sample **samples; /* by the producer's handle */
    qest_problem problem, refusal;
} load;

static void on_remark(void *context, const qest_remark *remark)
{
    load *run = context;
    if (remark->refused && !run->refusal.code)
        qest_problem_set(&run->refusal, QEST_PROBLEM_BAD_REQUEST, "a reading of '%s' was refused: %s (%s)",
                         remark->stream, remark->message, remark->reason);
}

static void on_notice(void *context, const char *text)
{
    (void)context;
    fprintf(stderr, "%s: %s\n", usage.name, text);
}

static const qest_model *model_of(load *run, const char *name)
{
    qest_error error;
    const qest_rule *rule = run->rules ? qest_config_rule(run->rules, name) : NULL;
    const qest_model *model = run->rules ? NULL : qest_models_choose(&run->models, name, &error);
    if (run->rules && !rule)
        qest_problem_set(&run->problem, QEST_PROBLEM_NOT_FOUND,
                         "no `streams` rule of the daemon matches '%s'; add one, or choose other names with "
                         "--prefix",
                         name);
    else if (!rule && !model)
        qest_problem_set(&run->problem, QEST_PROBLEM_ARGUMENT, "%s", error.text);
    return rule ? rule->model : model;
}

static fleet *fleet_of(load *run, const qest_model *model)
{
    for (fleet *known = run->fleets; known; known = known->next)
        if (known->model == model)
            return known;
    fleet *made = calloc(1, sizeof *made);
    if (!made)
        return NULL;
    made->next = run->fleets;
    run->fleets = made;
    double given = run->settings.interval, seconds = given > 0           ? given
                                                     : model->period > 0 ? model->period
                                                                         : 1;
    made->model = model;
    made->time = QEST_UNTIMED;
    made->interval = llround(fmin(fmax(seconds * 1e9, 1), LATEST_TIME));
    made->simulated = qest_model_to_simulate(model, seconds);
    made->simulator = made->simulated ? qest_simulator_new(made->simulated, (uint64_t)made->interval) : NULL;
    return made->simulator ? made : NULL;
}

static void read_sensor(const fleet *group, sensor *source)
{
    double truth[QEST_MAX_STATES];
    bool sound = qest_simulator_step(group->simulator, &source->random, source->state, truth, source->data);
    for (size_t i = 0; i < group->model->states; i++)
        sound &= fabs(source->state[i]) < RUNAWAY;
    if (!sound)
        qest_simulator_start(group->simulator, &source->random, source->state);
    source->sample.time = group->time;
}

/* Puts the fleet's newest sensor where an earlier run left its stream. */
static void resume_sensor(void *context, const qest_estimate *estimate)
{
    fleet *group = context;
    sensor *source = &group->sensors[group->streams];
    if (estimate->time > group->time)
        group->time = estimate->time;
    if (estimate->kind != QEST_KIND_FILTERED || estimate->states != group->model->states)
        return;
    memcpy(source->state, estimate->mean, estimate->states * sizeof(double));
    source->random.counter = qest_random_mix(source->random.counter, estimate->index);
    read_sensor(group, source);
}

static bool start_sensor(load *run, fleet *group, const char *name, size_t number)
{
    const qest_model *model = group->model;
    sensor *source = &group->sensors[group->streams];
    source->sample = (qest_sample){.values = source->data,
                                   .value_count = model->channels,
                                   .inputs = source->data + model->channels,
                                   .input_count = model->inputs};
    source->random.counter = qest_random_mix(run->settings.seed, number);
    qest_simulator_start(group->simulator, &source->random, source->state);
    return qest_client_get(run->client, name, QEST_UNTIMED, resume_sensor, group, &run->problem) ||
           run->problem.code == QEST_PROBLEM_NOT_FOUND || run->problem.code == QEST_PROBLEM_DENIED;
}

static bool add_stream(load *run, size_t number)
{
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "%s.%zu", run->settings.prefix, number + 1);
    const qest_model *model = model_of(run, name);
    if (!model)
        return false;
    fleet *group = fleet_of(run, model);
    if (!group)
        return qest_report_no_memory(&run->problem);
    uint32_t handle = 0;
    if ((group->streams < SENSORS && !start_sensor(run, group, name, number)) ||
        !qest_producer_handle(run->producer, name, &handle, &run->problem))
        return false;
    run->samples[handle] = &group->sensors[group->streams++ % SENSORS].sample;
    return true;
}

static bool prepare(load *run, const qest_client_options *options)
{
    const load_settings *settings = &run->settings;
    char pattern[NAME_SIZE];
    snprintf(pattern, sizeof pattern, "%s.*", settings->prefix);
    run->client = qest_client_open(options, &run->problem);
    if (!run->client ||
        (!run->models.config && !(run->rules = qest_rules_fetch(run->client, pattern, &run->problem))))
        return false;
    run->samples = calloc(settings->streams, sizeof(qest_sample *));
    if (!run->samples)
        return qest_report_no_memory(&run->problem);
    run->producer = qest_producer_open(options, &run->problem);
    if (!run->producer)
        return false;
    for (size_t i = 0; i < settings->streams; i++)
        if (!add_stream(run, i))
            return false;
    double rounds = ceil((double)settings->readings / (double)settings->streams);
    for (fleet *group = run->fleets; group; group = group->next) {
        if (group->time == QEST_UNTIMED)
            group->time = (int64_t)time(NULL) * 1000000000;
        if (fmax((double)group->time, 0) + rounds * (double)group->interval > LATEST_TIME)
            return qest_report(&run->problem, ARGUMENT,
                               "the readings' times would pass the year 2261; give a shorter --interval");
    }
    return true;
}

static void read_sensors(const load *run)
{
    for (fleet *group = run->fleets; group; group = group->next) {
        group->time += group->interval;
        for (size_t i = 0; i < group->streams && i < SENSORS; i++)
            read_sensor(group, &group->sensors[i]);
    }
}

static bool send_readings(load *run)
{
    qest_progress progress = qest_progress_start("readings");
    uint64_t total = run->settings.readings;
    uint32_t handle = 0;
    bool going = true;
    for (uint64_t sent = 1; going && sent <= total && !run->refusal.code; sent++) {
        if (handle == 0)
            read_sensors(run);
        going = qest_producer_add_to(run->producer, handle, run->samples[handle], &run->problem);
        if (++handle == run->settings.streams)
            handle = 0;
        if (sent % READINGS_PER_CHECK)
            continue;
        qest_progress_update(&progress, (double)sent / (double)total, sent);
        if (qest_stop_requested())
            going = qest_report(&run->problem, CANCELLED, "interrupted");
    }
    qest_progress_clear(&progress);
    return going && qest_producer_sync(run->producer, QEST_FOREVER, &run->problem);
}

static int measure(load *run, qest_format format)
{
    static const char *const columns[] = {"readings", "seconds", "rate"};
    qest_stop_catch();
    double start = qest_clock_now();
    bool done = send_readings(run);
    double seconds = qest_clock_now() - start;
    qest_producer_counts counts = qest_producer_count(run->producer);
    uint64_t acknowledged = counts.accepted + counts.repeated;
    qest_writer *writer = qest_writer_new(format, 3, columns);
    if (!writer)
        return qest_remote_fail(&usage, &qest_remote_no_memory);
    qest_writer_count(writer, acknowledged);
    qest_writer_number(writer, round(seconds * 1e6) / 1e6);
    qest_writer_count(writer, (uint64_t)((double)acknowledged / fmax(seconds, 1e-9)));
    qest_writer_end_row(writer);
    return qest_remote_finish(&usage, writer,
                              run->refusal.code ? &run->refusal
                              : done            ? NULL
                                                : &run->problem);
}

static void free_load(load *run)
{
    qest_producer_close(run->producer);
    qest_client_close(run->client);
    for (fleet *group = run->fleets, *next; group; group = next) {
        next = group->next;
        qest_simulator_free(group->simulator);
        qest_model_free(group->simulated);
        free(group);
    }
    free(run->samples);
    if (run->rules)
        qest_config_free(run->rules);
    qest_models_free(&run->models);
}

int qest_cmd_load(int argc, char **argv)
{
    load run = {
        .settings = {.streams = 1000, .readings = 1000000, .in_flight = 10000, .seed = 1, .prefix = "load"}};
    qest_client_options options = qest_client_defaults();
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {{flags, &run.settings},
                                      {qest_model_flags, &run.models},
                                      {qest_remote_flags, &options},
                                      {qest_format_flags, &format},
                                      {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    char longest[NAME_SIZE];
    snprintf(longest, sizeof longest, "%s.%" PRIu64, run.settings.prefix, run.settings.streams);
    const char *fault = qest_name_fault(longest, strlen(longest));
    if (fault)
        return qest_usage_error(&usage, "the name given to --prefix %s", fault);
    options.in_flight = run.settings.in_flight;
    options.cancel_descriptor = qest_stop_descriptor();
    options.on_remark = on_remark;
    options.on_notice = on_notice;
    options.context = &run;
    status = run.models.path || run.models.name ? qest_models_load(&run.models, &usage) : QEST_EXIT_DONE;
    if (status == QEST_EXIT_DONE)
        status = prepare(&run, &options) ? measure(&run, format) : qest_remote_fail(&usage, &run.problem);
    free_load(&run);
    return status;
}
