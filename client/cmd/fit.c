/* qest fit: learn a model from a file. */
#include "client/cmd/commands.h"
#include "client/cmd/learn.h"
#include "engine/estimate/method.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double step;
    int kind;
} fit_command;

static const qest_usage usage = {
    "qest fit", "FILE",
    "Learns a model from a file of readings (- is standard input), and prints it as a configuration.\n"
    "With -c, keeps that model and fits only its noises.",
    1, 1};

static const qest_flag flags[] = {
    {"step", 0, QEST_FLAG_NUMBER, offsetof(fit_command, step), "S",
     "the quantizer's step, or 0 for exact readings", 0, 0},
    {"kind", 0, QEST_FLAG_CHOICE, offsetof(fit_command, kind), "level|trend|acceleration",
     "default: the likeliest", 0, 0},
    {0},
};

static const qest_flag estimator_flags[] = {
    {"estimator", 0, QEST_FLAG_TEXT, offsetof(qest_models, estimator), "NAME",
     "the one to fit for (default adf)", 0, 0},
    {0},
};

static int print_fit(const qest_learn_settings *settings, const char *path)
{
    char *text = qest_learn(settings, &path);
    bool printed = text && fputs(text, stdout) >= 0 && fflush(stdout) == 0;
    if (text && !printed)
        fprintf(stderr, "%s: cannot write the output: %s\n", usage.name, strerror(errno));
    free(text);
    return printed ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}

int qest_cmd_fit(int argc, char **argv)
{
    fit_command fit = {.step = NAN, .kind = -1};
    qest_models models = {0};
    qest_reader_settings reader = {0};
    const qest_flag_group groups[] = {{flags, &fit},
                                      {estimator_flags, &models},
                                      {qest_model_flags, &models},
                                      {qest_reader_flags, &reader},
                                      {0}};
    qest_words operands;
    int status;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    qest_learn_settings settings = {
        usage.name, &reader, {fit.step, (qest_model_kind)(QEST_LEVEL + fit.kind), NULL}, NULL, false};
    if (!models.path && !models.name) {
        status = qest_models_method(&models, &usage, &settings.hints.method);
        return status == QEST_EXIT_DONE ? print_fit(&settings, operands.items[0]) : status;
    }
    if (!isnan(fit.step) || fit.kind >= 0)
        return qest_usage_error(&usage, "with -c, the model gives the step and the kind");
    settings.given = &models;
    status = qest_models_load(&models, &usage);
    if (status == QEST_EXIT_DONE)
        status = print_fit(&settings, operands.items[0]);
    qest_models_free(&models);
    return status;
}
