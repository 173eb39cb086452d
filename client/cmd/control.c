/* qest flush, reset and delete. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"

static int control(const char *name, const char *description,
                   bool (*action)(qest_client *client, const char *stream, qest_problem *problem), int argc,
                   char **argv)
{
    const qest_usage usage = {name, "STREAM", description, 1, 1};
    qest_client_options options = qest_client_defaults();
    const qest_flag_group groups[] = {{qest_remote_flags, &options}, {0}};
    qest_words operands;
    int status = 0;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;

    qest_problem problem;
    qest_client *client = qest_client_open(&options, &problem);
    bool done = client && action(client, operands.items[0], &problem);
    qest_client_close(client);
    return done ? QEST_EXIT_DONE : qest_remote_fail(&usage, &problem);
}

int qest_cmd_flush(int argc, char **argv)
{
    return control("qest flush",
                   "Publishes the smoothed estimates that STREAM still holds back, with their shorter lags.\n"
                   "It changes no later result.",
                   qest_client_flush, argc, argv);
}

int qest_cmd_reset(int argc, char **argv)
{
    return control("qest reset",
                   "Flushes STREAM, and makes it forget its state.\n"
                   "Its next reading starts afresh, and takes the next index.",
                   qest_client_reset, argc, argv);
}

int qest_cmd_delete(int argc, char **argv)
{
    return control("qest delete", "Removes STREAM. A later reading begins it again at index 1.",
                   qest_client_delete, argc, argv);
}
