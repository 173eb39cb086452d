#include "config/loader/flags.h"

#include "config/loader/suggest.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

int qest_usage_error(const qest_usage *usage, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s: ", usage->name);
    vfprintf(stderr, format, arguments);
    fprintf(stderr, "\nTry '%s --help'.\n", usage->name);
    va_end(arguments);
    return QEST_EXIT_USAGE;
}

static void print_flag(char letter, const char *name, const char *argument, const char *help)
{
    enum { HELP_COLUMN = 30 };
    int width = letter ? printf("  -%c, --%s", letter, name) : printf("      --%s", name);
    if (argument)
        width += printf(" %s", argument);
    if (width > HELP_COLUMN - 2) {
        putchar('\n');
        width = 0;
    }
    printf("%*s%s\n", HELP_COLUMN - width, "", help);
}

static void print_help(const qest_usage *usage, const qest_flag_group *groups)
{
    printf("Usage: %s [OPTION]...%s%s\n%s\n\nOptions:\n", usage->name, *usage->operands ? " " : "",
           usage->operands, usage->description);
    for (const qest_flag_group *group = groups; group->flags; group++)
        for (const qest_flag *flag = group->flags; flag->name; flag++)
            print_flag(flag->letter, flag->name, flag->argument, flag->help);
    print_flag('h', "help", NULL, "show this help");
    print_flag(0, "version", NULL, "show the version");
}

static int choice_position(const char *choices, const char *value)
{
    for (int position = 0; *choices; position++) {
        size_t length = strcspn(choices, "|");
        if (length == strlen(value) && strncmp(choices, value, length) == 0)
            return position;
        choices += length + (choices[length] == '|');
    }
    return -1;
}

static int set_number(const qest_usage *usage, const qest_flag *flag, void *field, const char *value)
{
    bool whole = flag->type == QEST_FLAG_COUNT;
    char *end = NULL;
    long double number = strtold(value, &end); /* wide enough for every 64-bit count */
    if (end == value || *end || !isfinite((double)number) ||
        (whole && (number != floorl(number) || number > (long double)UINT64_MAX)))
        return qest_usage_error(usage, "--%s takes a %snumber, not '%s'", flag->name, whole ? "whole " : "",
                                value);
    if ((double)number < flag->min)
        return qest_usage_error(usage, "--%s must be at least %.15g, not %s", flag->name, flag->min, value);
    if (flag->max != 0 && (double)number > flag->max)
        return qest_usage_error(usage, "--%s must be at most %.15g, not %s", flag->name, flag->max, value);
    if (whole)
        *(uint64_t *)field = (uint64_t)number;
    else
        *(double *)field = strtod(value, NULL);
    return QEST_EXIT_DONE;
}

static int set_value(const qest_usage *usage, const qest_flag *flag, void *field, const char *value)
{
    if (flag->type == QEST_FLAG_TEXT) {
        *(const char **)field = value;
    } else if (flag->type == QEST_FLAG_LIST) {
        qest_words *words = field;
        if (words->count == QEST_MAX_REPEATS)
            return qest_usage_error(usage, "--%s may be given at most %d times", flag->name,
                                    QEST_MAX_REPEATS);
        words->items[words->count++] = value;
    } else if (flag->type == QEST_FLAG_CHOICE) {
        int position = choice_position(flag->argument, value);
        if (position < 0)
            return qest_usage_error(usage, "--%s takes %s, not '%s'", flag->name, flag->argument, value);
        *(int *)field = position;
    } else {
        return set_number(usage, flag, field, value);
    }
    return QEST_EXIT_DONE;
}

/* Takes the flag at argv[*at], and its value, which may be joined to it or be the next word. */
static int take_flag(const qest_usage *usage, const qest_flag_group *groups, int argc, char **argv, int *at)
{
    const char *word = argv[*at];
    bool is_long = word[1] == '-';
    size_t length = is_long ? strcspn(word, "=") : 2;
    const char *value = word[length] ? word + length + is_long : NULL;
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)length - 2, word + 2);

    qest_suggestion suggestion = {.given = name};
    for (const qest_flag_group *group = groups; group->flags; group++)
        for (const qest_flag *flag = group->flags; flag->name; flag++) {
            if (is_long ? strcmp(name, flag->name) != 0 : word[1] != flag->letter) {
                qest_suggestion_offer(&suggestion, flag->name);
                continue;
            }
            void *field = (char *)group->settings + flag->offset;
            if (flag->type == QEST_FLAG_SWITCH) {
                *(bool *)field = true;
                return value ? qest_usage_error(usage, "--%s takes no value", flag->name) : QEST_EXIT_DONE;
            }
            if (!value && *at + 1 == argc)
                return qest_usage_error(usage, "--%s needs a value: %s", flag->name, flag->argument);
            return set_value(usage, flag, field, value ? value : argv[++*at]);
        }
    if (is_long && suggestion.nearest)
        return qest_usage_error(usage, "unknown flag --%s; did you mean --%s?", name, suggestion.nearest);
    return qest_usage_error(usage, "unknown flag %.*s", (int)length, word);
}

bool qest_flags_parse(const qest_usage *usage, const qest_flag_group *groups, int argc, char **argv,
                      qest_words *operands, int *status)
{
    bool only_operands = false;
    operands->count = 0;
    *status = QEST_EXIT_DONE;
    for (int at = 1; at < argc && *status == QEST_EXIT_DONE; at++) {
        const char *word = argv[at];
        if (only_operands || word[0] != '-' || !word[1]) {
            if (operands->count == usage->max_operands || operands->count == QEST_MAX_REPEATS)
                *status = qest_usage_error(usage, "unexpected argument '%s'", word);
            else
                operands->items[operands->count++] = word;
        } else if (strcmp(word, "--") == 0) {
            only_operands = true;
        } else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            print_help(usage, groups);
            return false;
        } else if (strcmp(word, "--version") == 0) {
            printf("%.*s %s\n", (int)strcspn(usage->name, " "), usage->name, QEST_VERSION);
            return false;
        } else {
            *status = take_flag(usage, groups, argc, argv, &at);
        }
    }
    if (*status == QEST_EXIT_DONE && operands->count < usage->min_operands)
        *status = qest_usage_error(usage, "missing %s", usage->operands);
    return *status == QEST_EXIT_DONE;
}
