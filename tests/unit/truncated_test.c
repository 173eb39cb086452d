#include "engine/estimate/random.h"
#include "engine/estimate/truncated.h"
#include "tests/unit/suite.h"

#include <gsl/gsl_integration.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void expect_near(double got, double exact, double tolerance, double low, double high)
{
    if (!(fabs(got - exact) <= tolerance))
        ck_abort_msg("[%.17g, %.17g): %.17g is not %.17g", low, high, got, exact);
}

START_TEST(matches_80_digit_arithmetic_on_both_sides)
{
    char line[256];
    FILE *file = fopen("tests/reference/truncated_normal.csv", "r");
    ck_assert(file && fgets(line, sizeof line, file));
    int rows = 0;
    for (; fgets(line, sizeof line, file); rows++) {
        double row[5];
        char *at = line;
        for (int i = 0; i < 5; i++)
            row[i] = strtod(at + (i > 0), &at);
        for (int side = -1; side <= 1; side += 2) {
            double low = side > 0 ? row[0] : -row[1], high = side > 0 ? row[1] : -row[0], log_probability;
            qest_moments moments = qest_truncated_normal(low, high, &log_probability);
            expect_near(log_probability, row[2], 1e-9 * fabs(row[2]), low, high);
            expect_near(moments.mean, side * row[3], 1e-9 * fabs(row[3]), low, high);
            expect_near(moments.variance, row[4], 1e-9 * row[4], low, high);
        }
    }
    fclose(file);
    ck_assert_int_eq(rows, 13);
}
END_TEST

/* Cells of every width and distance, so that each branch and each border between them is crossed. */
START_TEST(matches_quadrature_on_random_cells)
{
    gsl_integration_glfixed_table *rule = gsl_integration_glfixed_table_alloc(256);
    qest_random random = {1};
    for (int cell = 0; cell < 5000; cell++) {
        double low = 14 * qest_random_uniform(&random) - 4, log_probability;
        double high = low + pow(10, 3.3 * qest_random_uniform(&random) - 2.3);
        long double sums[3] = {0};
        for (size_t i = 0; i < rule->n; i++) {
            double offset, weight;
            gsl_integration_glfixed_point(0, high - low, i, &offset, &weight, rule);
            for (int power = 0; power < 3; power++)
                sums[power] += weight * exp(-offset * (low + offset / 2)) * pow(offset, power);
        }
        double offset = (double)(sums[1] / sums[0]), variance = (double)(sums[2] / sums[0]) - offset * offset;
        qest_moments moments = qest_truncated_normal(low, high, &log_probability);
        expect_near(log_probability, log((double)sums[0] / sqrt(2 * M_PI)) - low * low / 2, 1e-12, low, high);
        expect_near(moments.mean, low + offset, 1e-12, low, high);
        expect_near(moments.variance, variance, 1e-9 * variance, low, high);
    }
    gsl_integration_glfixed_table_free(rule);
}
END_TEST

START_TEST(takes_the_whole_line_and_a_point)
{
    qest_moments whole = qest_truncated_moments(-INFINITY, INFINITY), point = qest_truncated_moments(3, 3);
    ck_assert(whole.mean == 0 && whole.variance == 1);
    ck_assert(point.mean == 3 && point.variance == 0);
    qest_moments remote = qest_truncated_moments(1e200, INFINITY);
    ck_assert(remote.mean == 1e200 && remote.variance == 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("truncated");
    TCase *tests = test_case(suite, "moments");
    tcase_add_test(tests, matches_80_digit_arithmetic_on_both_sides);
    tcase_add_test(tests, matches_quadrature_on_random_cells);
    tcase_add_test(tests, takes_the_whole_line_and_a_point);
    return suite;
}
