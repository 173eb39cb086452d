/* Replays the fuzzers' seeds and past findings, with any compiler. */
#include "tests/fuzz/targets.h"
#include "tests/unit/suite.h"

#include <glob.h>
#include <string.h>
#include <sys/stat.h>

#define CORPUS "tests/fuzz/corpus/"

static const struct {
    const char *folder;
    int (*run)(const uint8_t *bytes, size_t size);
} targets[] = {
    {CORPUS "chunk/", fuzz_chunk},     {CORPUS "config/", fuzz_config},     {CORPUS "frame/", fuzz_frame},
    {CORPUS "request/", fuzz_request}, {CORPUS "snapshot/", fuzz_snapshot}, {CORPUS "table/", fuzz_table},
};
enum { TARGET_COUNT = sizeof targets / sizeof *targets };

static glob_t inputs;

static size_t target_of(const char *path)
{
    size_t target = 0;
    while (target < TARGET_COUNT &&
           strncmp(path, targets[target].folder, strlen(targets[target].folder)) != 0)
        target++;
    ck_assert_msg(target < TARGET_COUNT, "%s belongs to no target", path);
    return target;
}

START_TEST(every_target_has_inputs)
{
    unsigned seen = 0;
    for (size_t i = 0; i < inputs.gl_pathc; i++)
        seen |= 1U << target_of(inputs.gl_pathv[i]);
    ck_assert_uint_eq(seen, (1U << TARGET_COUNT) - 1);
}
END_TEST

START_TEST(an_input_breaks_no_promise)
{
    const char *path = inputs.gl_pathv[_i];
    struct stat status;
    ck_assert_int_eq(stat(path, &status), 0);
    size_t size = (size_t)status.st_size;
    uint8_t *bytes = malloc(size);
    FILE *file = fopen(path, "rb");
    ck_assert(bytes && file);
    ck_assert_uint_eq(fread(bytes, 1, size, file), size);
    fclose(file);
    /* A target aborts, and Check then reports the last place marked: this makes that the input. */
    _mark_point(path, 1);
    targets[target_of(path)].run(bytes, size);
    free(bytes);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("fuzz");
    TCase *replay = test_case(suite, "replay");
    glob(CORPUS "*/*", 0, NULL, &inputs);
    tcase_add_test(replay, every_target_has_inputs);
    tcase_add_loop_test(replay, an_input_breaks_no_promise, 0, (int)inputs.gl_pathc);
    return suite;
}
