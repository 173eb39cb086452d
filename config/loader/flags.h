/* Command-line flags. One table per group of flags drives parsing, validation and --help. */
#ifndef QEST_FLAGS_H
#define QEST_FLAGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

enum { QEST_EXIT_DONE = 0, QEST_EXIT_FAILED = 1, QEST_EXIT_USAGE = 2 };
enum { QEST_MAX_REPEATS = 64 };

typedef struct {
    size_t count;
    const char *items[QEST_MAX_REPEATS];
} qest_words;

/* Each type's comment is the type of the field it sets. */
typedef enum {
    QEST_FLAG_SWITCH, /* bool */
    QEST_FLAG_TEXT,   /* const char * */
    QEST_FLAG_LIST,   /* qest_words; the flag may repeat */
    QEST_FLAG_COUNT,  /* uint64_t, from min to max */
    QEST_FLAG_NUMBER, /* double, from min to max */
    QEST_FLAG_CHOICE, /* int: a position in `argument`, which reads "one|two|three" */
} qest_flag_type;

typedef struct {
    const char *name; /* without the dashes; NULL ends a table */
    char letter;      /* or 0 */
    qest_flag_type type;
    size_t offset;        /* of the field in the group's settings */
    const char *argument; /* how --help shows the value */
    const char *help;
    double min, max; /* max 0 means no upper limit */
} qest_flag;

typedef struct {
    const qest_flag *flags; /* NULL ends a list of groups */
    void *settings;         /* holds the defaults beforehand */
} qest_flag_group;

typedef struct {
    const char *name;     /* "qest send" */
    const char *operands; /* "FILE" */
    const char *description;
    size_t min_operands, max_operands;
} qest_usage;

/* Parses argv from position 1, where flags and operands may come in any order. Returns true to go on.
 * Otherwise it has answered --help or --version, or reported wrong usage, and *status is the exit status. */
bool qest_flags_parse(const qest_usage *usage, const qest_flag_group *groups, int argc, char **argv,
                      qest_words *operands, int *status);

/* Reports wrong usage on standard error, and returns QEST_EXIT_USAGE. */
int qest_usage_error(const qest_usage *usage, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
