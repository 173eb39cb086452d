/* qest compare: ranks estimators on simulated runs of the user's model. This file decides who takes part. */
#include "client/cmd/compare.h"
#include "client/cmd/commands.h"
#include "client/cmd/models.h"
#include "engine/estimate/method.h"

#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_RUNS = 1000000, MAX_STEPS = 10000000, LABEL_SIZE = 512 };

/* Nanoseconds per reading, past which an estimator has to be asked for. The figure is the estimator's own
 * and not a timing, so the same command ranks the same estimators on every machine. */
static const double SLOW_COST = 1e6;

/* With fewer changes of the reading in a run, the ranking is mostly about how estimators start. */
static const double FEW_CHANGES = 3;

typedef struct {
    qest_words estimators;
    uint64_t runs, steps, seed;
    uint64_t state, threads; /* 0 if not given */
    double interval;         /* seconds; 0 if not given */
} compare_settings;

static const qest_usage usage = {
    "qest compare", "",
    "Simulates a model, gives every estimator the same readings, and ranks them by mean squared error.\n"
    "excess is the share by which mse is above the best; coverage is how often the truth lay in the\n"
    "95% interval; mse_to_var is above 1 where error bars are too narrow; ns is CPU time per reading.\n"
    "Each _se is the standard error of the column before it.",
    0, 0};

static const qest_flag flags[] = {
    {"estimator", 0, QEST_FLAG_LIST, offsetof(compare_settings, estimators), "NAME",
     "or '{type: pf, particles: 100}'; repeats (all that suit)", 0, 0},
    {"runs", 0, QEST_FLAG_COUNT, offsetof(compare_settings, runs), "N", "independent runs (100)", 1,
     MAX_RUNS},
    {"steps", 'n', QEST_FLAG_COUNT, offsetof(compare_settings, steps), "N", "readings per run (100)", 1,
     MAX_STEPS},
    {"seed", 0, QEST_FLAG_COUNT, offsetof(compare_settings, seed), "N",
     "the same seed gives the same runs (1)", 0, 0},
    {"interval", 0, QEST_FLAG_NUMBER, offsetof(compare_settings, interval), "SECONDS",
     "between readings (the model's period, or 1)", 1e-9, 1e9},
    {"state", 0, QEST_FLAG_COUNT, offsetof(compare_settings, state), "N",
     "score this state alone (the level, or else all)", 1, QEST_MAX_STATES},
    {"threads", 0, QEST_FLAG_COUNT, offsetof(compare_settings, threads), "N", "default: one per core", 1,
     QEST_MAX_TRIAL_THREADS},
    {0},
};

static const qest_flag lag_flags[] = {
    {"lag", 0, QEST_FLAG_TEXT, offsetof(qest_models, lag), "N|all",
     "smooth with N later readings, or the whole run", 0, 0},
    {0},
};

/* The model's estimator as the value of an `estimator:` key, without the options left at their defaults. */
static void format_estimator(const qest_model *model, char label[LABEL_SIZE])
{
    const qest_option *options = model->method->options;
    char settings[LABEL_SIZE - 64] = "";
    for (size_t i = 0; options && options[i].name; i++) {
        double value = model->options[i];
        if (isnan(value) || value == options[i].fallback)
            continue;
        char number[32];
        snprintf(number, sizeof number, "%.15g", value);
        const char *text = options[i].type == QEST_OPTION_CHOICE ? options[i].choices[(size_t)value] : number;
        if (options[i].type == QEST_OPTION_FLAG)
            text = value != 0 ? "true" : "false";
        size_t used = strlen(settings);
        snprintf(settings + used, sizeof settings - used, ", %s: %s", options[i].name, text);
    }
    snprintf(label, LABEL_SIZE, *settings ? "{type: %s%s}" : "%s", model->method->name, settings);
}

static void candidate_free(qest_candidate *candidate)
{
    free(candidate->label);
    free(candidate->scores);
    qest_model_free(candidate->model);
    qest_model_free(candidate->unlagged);
}

/* Adds the estimator that `text` names, unless it refuses the model or costs more than `max_cost`. */
static bool enter(qest_comparison *comparison, const char *text, double max_cost, qest_error *error)
{
    qest_candidate candidate = {.label = strdup(text),
                                .model = qest_model_copy(comparison->model),
                                .unlagged = qest_model_copy(comparison->model),
                                .scores = calloc(comparison->runs, sizeof(qest_trial_score))};
    bool fit = (candidate.label && candidate.model && candidate.unlagged && candidate.scores) ||
               qest_fail(error, "out of memory");
    if (fit) {
        /* A whole run is smoothed in one pass, at about the cost of lag 1. */
        if (comparison->whole)
            candidate.model->lag = 1;
        candidate.unlagged->lag = 0;
        fit = qest_config_set_estimator(candidate.model, text, error) &&
              qest_config_set_estimator(candidate.unlagged, text, error);
    }
    if (fit && qest_method_cost(candidate.model) > max_cost)
        fit = qest_fail(error, "it takes roughly %.0f ms per reading; ask for it with --estimator %s",
                        qest_method_cost(candidate.model) / 1e6, text);
    if (fit)
        comparison->candidates[comparison->candidate_count++] = candidate;
    else
        candidate_free(&candidate);
    return fit;
}

static bool enter_named(qest_comparison *comparison, const qest_words *estimators, qest_error *error)
{
    qest_error cause;
    for (size_t i = 0; i < estimators->count; i++)
        if (!enter(comparison, estimators->items[i], INFINITY, &cause))
            return qest_fail(error, "--estimator '%s': %s", estimators->items[i], cause.text);
    return true;
}

/* The model's own estimator as it is set, then every other at its defaults. */
static bool enter_all(qest_comparison *comparison, qest_error *error)
{
    char own[LABEL_SIZE];
    qest_error cause;
    format_estimator(comparison->model, own);
    if (!enter(comparison, own, INFINITY, &cause))
        return qest_fail(error, "estimator %s: %s", own, cause.text);
    double max_cost = fmax(SLOW_COST, 2 * qest_method_cost(comparison->candidates[0].model));
    const qest_method *method;
    for (size_t i = 0; (method = qest_method_at(i)); i++)
        if (strcmp(method->name, own) != 0 && !enter(comparison, method->name, max_cost, &cause))
            fprintf(stderr, "%s: left out %s: %s\n", usage.name, method->name, cause.text);
    return true;
}

static size_t count_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

static bool plan(qest_comparison *comparison, const compare_settings *settings, qest_models *models,
                 qest_error *error)
{
    const qest_model *model = qest_models_choose(models, NULL, error);
    if (!model)
        return false;
    if (model->kind == QEST_AUTO)
        return qest_fail(error,
                         "model '%s' is of kind auto, which has one estimator; to rank the others, give a "
                         "fixed model, such as `qest fit` prints",
                         model->name);
    double seconds = settings->interval > 0 ? settings->interval : model->period > 0 ? model->period : 1;
    if (seconds * (double)settings->steps > 9e9)
        return qest_fail(error, "--steps times --interval must be under 9e9 seconds");
    if (settings->state > model->states)
        return qest_fail(error, "--state must be at most %zu, the number of states in model '%s'",
                         model->states, model->name);
    /* A level and its rates have different units, so their errors cannot be added. */
    bool one_state = settings->state || qest_kind_is_kinematic(model->kind);
    *comparison = (qest_comparison){.model = model,
                                    .runs = settings->runs,
                                    .steps = settings->steps,
                                    .threads = settings->threads ? settings->threads : count_cores(),
                                    .seed = settings->seed,
                                    .interval = llround(seconds * 1e9),
                                    .whole = models->whole,
                                    .first_state = settings->state ? settings->state - 1 : 0,
                                    .state_count = one_state ? 1 : model->states};
    return settings->estimators.count ? enter_named(comparison, &settings->estimators, error)
                                      : enter_all(comparison, error);
}

static void warn_if_still(const qest_comparison *comparison)
{
    double changes = 0;
    for (size_t run = 0; run < comparison->runs; run++)
        changes += (double)comparison->candidates[0].scores[run].changes / (double)comparison->runs;
    if (changes < FEW_CHANGES)
        fprintf(stderr,
                "%s: the reading changed only %.2g times per run, so this ranks how estimators start; "
                "raise --steps%s\n",
                usage.name, changes, qest_model_is_timed(comparison->model) ? " or --interval" : "");
}

static int compare(const qest_comparison *comparison, qest_format format)
{
    qest_error error;
    if (!qest_comparison_run(comparison, &error) || !qest_comparison_print(comparison, format, &error)) {
        fprintf(stderr, "%s: %s\n", usage.name, error.text);
        return QEST_EXIT_FAILED;
    }
    warn_if_still(comparison);
    return QEST_EXIT_DONE;
}

int qest_cmd_compare(int argc, char **argv)
{
    compare_settings settings = {.runs = 100, .steps = 100, .seed = 1};
    qest_models models = {0};
    int format = QEST_FORMAT_AUTO, status;
    const qest_flag_group groups[] = {{qest_model_flags, &models},
                                      {flags, &settings},
                                      {lag_flags, &models},
                                      {qest_format_flags, &format},
                                      {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    qest_comparison comparison = {0};
    qest_error error;
    status = qest_models_load(&models, &usage);
    if (status == QEST_EXIT_DONE)
        status = plan(&comparison, &settings, &models, &error) ? compare(&comparison, format)
                                                               : qest_usage_error(&usage, "%s", error.text);
    for (size_t i = 0; i < comparison.candidate_count; i++)
        candidate_free(&comparison.candidates[i]);
    qest_models_free(&models);
    return status;
}
