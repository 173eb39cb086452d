#include "client/table/spell.h"
#include "engine/estimate/random.h"
#include "suite.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *spelling(double number)
{
    static char text[QEST_SPELLING + 1];
    text[qest_spell_number(text, number)] = '\0';
    return text;
}

static int significant_digits(const char *text)
{
    int count = 0, last = 0;
    for (text += strspn(text, "-0."); *text && *text != 'e'; text++) {
        count += *text != '.';
        last = *text > '0' ? count : last;
    }
    return last;
}

/* The C library is the judge. Check's assertions each cost a system call, so only failures reach it. */
static void check_shortest(double number)
{
    const char *text = spelling(number);
    if (strtod(text, NULL) != number)
        ck_abort_msg("%a reads back wrongly from %s", number, text);
    int digits = significant_digits(text);
    char other[64];
    snprintf(other, sizeof other, "%.*e", digits - 2, number);
    if (digits > 1 && strtod(other, NULL) == number)
        ck_abort_msg("%s is shorter than %s", other, text);
    snprintf(other, sizeof other, "%.*e", digits - 1, number);
    if (strtod(other, NULL) == number && strtold(other, NULL) != strtold(text, NULL))
        ck_abort_msg("%s is nearer than %s", other, text);
}

START_TEST(known_spellings)
{
    static const struct {
        double number;
        const char *text;
    } cases[] = {
        {0, "0"},
        {-0.0, "-0.0"},
        {21, "21"},
        {-1200, "-1200"},
        {0.1, "0.1"},
        {0.1 + 0.2, "0.30000000000000004"},
        {1e-4, "0.0001"},
        {1.5e-5, "1.5e-5"},
        {1e15, "1000000000000000"},
        {1e16, "1e16"},
        {1e23, "1e23"},
        {0x1p-44, "5.684341886080802e-14"},
        {0x1p-1017, "7.120236347223045e-307"},
        {DBL_TRUE_MIN, "5e-324"},
        {DBL_MAX, "1.7976931348623157e308"},
        {-INFINITY, "-inf"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const char *text = spelling(cases[i].number);
        ck_assert_str_eq(text, cases[i].text);
    }
}
END_TEST

START_TEST(powers_of_two_and_their_neighbours)
{
    for (int exponent = -1073; exponent < 1024; exponent++) {
        double power = ldexp(1, exponent);
        check_shortest(nextafter(power, 0));
        check_shortest(power);
        check_shortest(nextafter(power, INFINITY));
    }
}
END_TEST

START_TEST(random_numbers)
{
    qest_random random = {1};
    for (int i = 0; i < 20000; i++) {
        check_shortest(ldexp(qest_random_normal(&random), i % 120 - 60));
        check_shortest((double)(qest_random_bits(&random) >> (11 + i % 40)) / pow(10, i % 19));
        check_shortest(ldexp((double)(qest_random_bits(&random) >> (11 + i % 40)), -(i % 31)));
    }
}
END_TEST

START_TEST(times_are_exact)
{
    static const struct {
        int64_t time;
        const char *seconds, *date;
    } cases[] = {
        {0, "0", "0"},
        {-1, "-0.000000001", "-0.000000001"},
        {1050000000, "1.05", "1.05"},
        {INT64_C(1700000000123456789), "1700000000.123456789", "2023-11-14 22:13:20.123Z"},
        {INT64_MAX, "9223372036.854775807", "2262-04-11 23:47:16.854Z"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char text[QEST_SPELLING + 1];
        text[qest_spell_seconds(text, cases[i].time)] = '\0';
        ck_assert_str_eq(text, cases[i].seconds);
        text[qest_spell_date(text, cases[i].time)] = '\0';
        ck_assert_str_eq(text, cases[i].date);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("writer_spell");
    TCase *tests = test_case(suite, "spelling");
    tcase_add_test(tests, known_spellings);
    tcase_add_test(tests, powers_of_two_and_their_neighbours);
    tcase_add_test(tests, random_numbers);
    tcase_add_test(tests, times_are_exact);
    return suite;
}
