/* qest: picks the subcommand. */
#include "client/cmd/commands.h"
#include "config/loader/flags.h"
#include "config/loader/suggest.h"

#include <gsl/gsl_errno.h>
#include <string.h>

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *summary;
} commands[] = {
    {"send", qest_cmd_send, "send a file of readings to the daemon"},
    {"watch", qest_cmd_watch, "print estimates as the daemon makes them"},
    {"get", qest_cmd_get, "print a stream's latest estimates, or a prediction"},
    {"history", qest_cmd_history, "print a stream's stored estimates"},
    {"streams", qest_cmd_streams, "list the streams and their health"},
    {"status", qest_cmd_status, "print the daemon's counters"},
    {"flush", qest_cmd_flush, "publish the smoothed estimates that a stream still holds back"},
    {"reset", qest_cmd_reset, "make a stream forget its state"},
    {"delete", qest_cmd_delete, "remove a stream"},
    {"backup", qest_cmd_backup, "copy the store of a running daemon to a file"},
    {"run", qest_cmd_run, "estimate from a file, without a daemon"},
    {"fit", qest_cmd_fit, "learn a model from a file, and print it as a configuration"},
    {"simulate", qest_cmd_simulate, "make readings from a model"},
    {"compare", qest_cmd_compare, "rank the estimators on simulated runs of a model"},
    {"plot", qest_cmd_plot, "draw readings and estimates, as SVG or in the terminal"},
    {"load", qest_cmd_load, "send simulated readings as fast as the daemon takes them"},
};

enum { COMMAND_COUNT = sizeof commands / sizeof *commands };

static void print_help(FILE *file)
{
    fputs("Usage: qest COMMAND [OPTION]...\n"
          "Estimates the state behind coarse sensor readings.\n\nCommands:\n",
          file);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        fprintf(file, "  %-10s%s\n", commands[i].name, commands[i].summary);
    fputs("\n'qest help COMMAND' shows a command's options, and 'qest --version' the version.\n", file);
}

static int run_command(int argc, char **argv)
{
    static const qest_usage usage = {.name = "qest"};
    qest_suggestion suggestion = {.given = argv[0]};
    for (size_t i = 0; i < COMMAND_COUNT; i++) {
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc, argv);
        qest_suggestion_offer(&suggestion, commands[i].name);
    }
    if (argv[0][0] == '-')
        return qest_usage_error(&usage, "the command comes first: qest COMMAND %s ...", argv[0]);
    if (suggestion.nearest)
        return qest_usage_error(&usage, "unknown command '%s'; did you mean '%s'?", argv[0],
                                suggestion.nearest);
    return qest_usage_error(&usage, "unknown command '%s'", argv[0]);
}

static bool asks_for_help(const char *word)
{
    return strcmp(word, "help") == 0 || strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

int main(int argc, char **argv)
{
    gsl_set_error_handler_off(); /* the default one aborts, even on underflow */
    if (argc < 2) {
        print_help(stderr);
        return QEST_EXIT_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("qest " QEST_VERSION);
        return QEST_EXIT_DONE;
    }
    if (!asks_for_help(argv[1]))
        return run_command(argc - 1, argv + 1);
    if (argc == 2 || asks_for_help(argv[2])) {
        print_help(stdout);
        return QEST_EXIT_DONE;
    }
    char help[] = "--help";
    return run_command(2, (char *[]){argv[2], help, NULL});
}
