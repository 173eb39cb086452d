#include "engine/estimate/random.h"
#include "engine/stream/name.h"
#include "tests/unit/suite.h"

#include <fnmatch.h>
#include <string.h>

static void random_text(qest_random *random, const char *alphabet, size_t longest, char *text)
{
    size_t length = 1 + qest_random_bits(random) % longest;
    for (size_t i = 0; i < length; i++)
        text[i] = alphabet[qest_random_bits(random) % strlen(alphabet)];
    text[length] = '\0';
}

START_TEST(patterns_match_as_fnmatch_does)
{
    qest_random random = {7};
    char pattern[8], name[8];
    for (int i = 0; i < 20000; i++) {
        random_text(&random, "ab.*", 7, pattern);
        random_text(&random, "ab.", 7, name);
        if (qest_pattern_matches(pattern, name) != (fnmatch(pattern, name, 0) == 0))
            ck_abort_msg("%s and %s", pattern, name);
    }
}
END_TEST

static bool share_a_short_name(const char *first, const char *second)
{
    char name[8] = "";
    for (unsigned bits = 2; bits < 128; bits++) {
        size_t length = 0;
        for (unsigned rest = bits; rest > 1; rest /= 2)
            name[length++] = rest % 2 ? 'a' : 'b';
        name[length] = '\0';
        if (fnmatch(first, name, 0) == 0 && fnmatch(second, name, 0) == 0)
            return true;
    }
    return false;
}

START_TEST(patterns_overlap_when_a_name_fits_both)
{
    qest_random random = {8};
    char first[5], second[5];
    for (int i = 0; i < 1000; i++) {
        random_text(&random, "ab*", 4, first);
        random_text(&random, "ab*", 4, second);
        if (qest_patterns_overlap(first, second) != share_a_short_name(first, second))
            ck_abort_msg("%s and %s", first, second);
    }
}
END_TEST

START_TEST(names_are_printable_utf8)
{
    const char *good[] = {"room.1", "k\xc3\xb6k/temp \xe2\x84\x83", "=cmd", "\xf0\x9f\x8c\xa1"};
    const char *bad[] = {"", "a*", "a\nb", "\x7f", "\xc2\x9b", "\xc3", "\xc0\xaf", "\xed\xa0\x80", "\xff"};
    for (size_t i = 0; i < sizeof good / sizeof *good; i++)
        ck_assert_ptr_null(qest_name_fault(good[i], strlen(good[i])));
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        ck_assert_ptr_nonnull(qest_name_fault(bad[i], strlen(bad[i])));
    char longest[QEST_MAX_NAME + 1];
    memset(longest, 'x', sizeof longest);
    ck_assert_ptr_null(qest_name_fault(longest, QEST_MAX_NAME));
    ck_assert_ptr_nonnull(qest_name_fault(longest, QEST_MAX_NAME + 1));
    ck_assert_ptr_nonnull(qest_name_fault("a\0b", 3));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("name");
    TCase *tests = test_case(suite, "names");
    tcase_add_test(tests, patterns_match_as_fnmatch_does);
    tcase_add_test(tests, patterns_overlap_when_a_name_fits_both);
    tcase_add_test(tests, names_are_printable_utf8);
    return suite;
}
