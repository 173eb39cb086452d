#include "config/loader/flags.h"
#include "tests/unit/suite.h"

#include <string.h>
#include <unistd.h>

typedef struct {
    bool quiet;
    const char *server;
    qest_words values;
    uint64_t count;
    double share;
    int kind;
} test_settings;

static const qest_flag flags[] = {
    {"quiet", 'q', QEST_FLAG_SWITCH, offsetof(test_settings, quiet), NULL, "say less", 0, 0},
    {"server", 's', QEST_FLAG_TEXT, offsetof(test_settings, server), "HOST", "where", 0, 0},
    {"value", 0, QEST_FLAG_LIST, offsetof(test_settings, values), "COLUMN", "what", 0, 0},
    {"count", 0, QEST_FLAG_COUNT, offsetof(test_settings, count), "N", "how many", 1, 0},
    {"share", 0, QEST_FLAG_NUMBER, offsetof(test_settings, share), "X", "how much", -1, 1},
    {"kind", 0, QEST_FLAG_CHOICE, offsetof(test_settings, kind), "raw|smooth", "which", 0, 0},
    {0},
};

static test_settings parsed;
static qest_words operands;
static int status;
static char printed[2048];

/* Parses words separated by spaces, and keeps what is printed on either stream. */
static bool parse(const char *line)
{
    static const qest_usage usage = {"qest try", "FILE", "Tries.", 1, 2};
    static char words[256];
    char *argv[32];
    int argc = 0;
    snprintf(words, sizeof words, "try %s", line);
    for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
        argv[argc++] = word;
    int ends[2], output = dup(STDOUT_FILENO), errors = dup(STDERR_FILENO);
    ck_assert_int_eq(pipe(ends), 0);
    dup2(ends[1], STDOUT_FILENO);
    dup2(ends[1], STDERR_FILENO);
    bool going =
        qest_flags_parse(&usage, (qest_flag_group[]){{flags, &parsed}, {0}}, argc, argv, &operands, &status);
    fflush(stdout);
    dup2(output, STDOUT_FILENO);
    dup2(errors, STDERR_FILENO);
    close(ends[1]);
    ck_assert_int_ge(read(ends[0], printed, sizeof printed - 1), 0);
    return going;
}

START_TEST(takes_every_type_in_any_order)
{
    ck_assert(parse("--value a - -q -sshed --value=b=c --count 18446744073709551615 --share -0.1 "
                    "--kind smooth -- --quiet"));
    ck_assert(parsed.quiet && parsed.count == UINT64_MAX && parsed.share == -0.1 && parsed.kind == 1);
    ck_assert_str_eq(parsed.server, "shed");
    ck_assert(parsed.values.count == 2 && operands.count == 2);
    ck_assert_str_eq(parsed.values.items[1], "b=c");
    ck_assert_str_eq(operands.items[0], "-");
    ck_assert_str_eq(operands.items[1], "--quiet");
    ck_assert_str_eq(printed, "");
}
END_TEST

static const struct {
    const char *line, *printed;
    int status;
} endings[] = {
    {"--help", "  -s, --server HOST           where\n", QEST_EXIT_DONE},
    {"--version", "qest " QEST_VERSION "\n", QEST_EXIT_DONE},
    {"", "qest try: missing FILE\nTry 'qest try --help'.\n", QEST_EXIT_USAGE},
    {"a b c", "unexpected argument 'c'", QEST_EXIT_USAGE},
    {"a --sever x", "did you mean --server?", QEST_EXIT_USAGE},
    {"a -z", "unknown flag -z", QEST_EXIT_USAGE},
    {"a --server", "--server needs a value", QEST_EXIT_USAGE},
    {"a --quiet=no", "--quiet takes no value", QEST_EXIT_USAGE},
    {"a --count 1.5", "whole number", QEST_EXIT_USAGE},
    {"a --count 1e30", "whole number", QEST_EXIT_USAGE},
    {"a --count -1", "at least 1", QEST_EXIT_USAGE},
    {"a --share 2", "at most 1", QEST_EXIT_USAGE},
    {"a --share nan", "takes a number", QEST_EXIT_USAGE},
    {"a --kind smoo", "takes raw|smooth", QEST_EXIT_USAGE},
};

START_TEST(stops_and_says_why)
{
    ck_assert(!parse(endings[_i].line));
    ck_assert_int_eq(status, endings[_i].status);
    ck_assert_msg(strstr(printed, endings[_i].printed), "%s", printed);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("flags");
    TCase *tests = test_case(suite, "flags");
    tcase_add_test(tests, takes_every_type_in_any_order);
    tcase_add_loop_test(tests, stops_and_says_why, 0, sizeof endings / sizeof *endings);
    return suite;
}
