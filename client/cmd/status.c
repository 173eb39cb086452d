/* qest status: the daemon's counters. */
#include "client/cmd/commands.h"
#include "client/cmd/remote.h"

#include <math.h>

static const qest_usage usage = {"qest status", "", "Prints the daemon's version and counters.", 0, 0};
static const char *const columns[] = {"key", "value"};

static void print_item(void *context, const char *key, const char *text, double number)
{
    qest_writer *writer = context;
    qest_writer_text(writer, key);
    if (text)
        qest_writer_text(writer, text);
    else if (number >= 0 && number < 0x1p63 && number == floor(number)) /* a table would round a counter */
        qest_writer_count(writer, (uint64_t)number);
    else
        qest_writer_number(writer, number);
    qest_writer_end_row(writer);
}

int qest_cmd_status(int argc, char **argv)
{
    qest_client_options options = qest_client_defaults();
    int format = QEST_FORMAT_AUTO, status = 0;
    const qest_flag_group groups[] = {{qest_remote_flags, &options}, {qest_format_flags, &format}, {0}};
    qest_words operands;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;

    qest_problem problem = qest_remote_no_memory;
    qest_client *client = qest_client_open(&options, &problem);
    qest_writer *writer = client ? qest_writer_new(format, 2, columns) : NULL;
    bool done = writer && qest_client_status(client, print_item, writer, &problem);
    qest_client_close(client);
    return qest_remote_finish(&usage, writer, done ? NULL : &problem);
}
