#include "engine/estimate/random.h"
#include "proto/text/format.h"
#include "suite.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *formatted(double number)
{
    static char text[QEST_NUMBER_SIZE + 1];
    text[qest_format_number(text, number)] = '\0';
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
    const char *text = formatted(number);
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

START_TEST(known_numbers)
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
        const char *text = formatted(cases[i].number);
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

static void check_like_printf(double number)
{
    char wanted[32], text[QEST_NUMBER_SIZE + 1];
    for (int digits = 15; digits <= 17; digits++)
        if (snprintf(wanted, sizeof wanted, "%.*g", digits, number) > 0 && strtod(wanted, NULL) == number)
            break;
    text[qest_format_number_g(text, number)] = '\0';
    if (strcmp(text, wanted) != 0)
        ck_abort_msg("%a is %s, not %s", number, text, wanted);
}

START_TEST(the_other_style_is_that_of_printf)
{
    static const double edges[] = {0, -0.0, 1e-4, 1e-5, 1e15, 1e16, 21.3, 999999999999999.9, 5e-324};
    for (size_t i = 0; i < sizeof edges / sizeof *edges; i++)
        for (int side = -1; side <= 1; side++)
            check_like_printf(nextafter(edges[i], edges[i] * (1 + side)));
    for (int exponent = -1074; exponent < 1024; exponent++)
        check_like_printf(ldexp(1, exponent));
    for (int i = 1; i < 100000; i++) {
        check_like_printf(sin(i) * pow(10, i % 24 - 6));
        check_like_printf(i / pow(10, i % 12));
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
        char text[QEST_NUMBER_SIZE + 1];
        text[qest_format_seconds(text, cases[i].time)] = '\0';
        ck_assert_str_eq(text, cases[i].seconds);
        text[qest_format_date(text, cases[i].time)] = '\0';
        ck_assert_str_eq(text, cases[i].date);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("format");
    TCase *tests = test_case(suite, "numbers");
    tcase_add_test(tests, known_numbers);
    tcase_add_test(tests, powers_of_two_and_their_neighbours);
    tcase_add_test(tests, random_numbers);
    tcase_add_test(tests, the_other_style_is_that_of_printf);
    tcase_add_test(tests, times_are_exact);
    return suite;
}
