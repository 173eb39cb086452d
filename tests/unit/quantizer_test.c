#include "engine/estimate/quantizer.h"
#include "engine/estimate/random.h"
#include "tests/unit/suite.h"

#include <string.h>

static double thresholds[] = {-1, 0, 2.5}, levels[] = {7, -0.5, 1, 3};

static qest_quantizer prepared(size_t form)
{
    qest_quantizer all[] = {
        {.form = QEST_QUANTIZER_UNIFORM, .step = 0.322, .offset = 0.3, .min = -INFINITY, .max = INFINITY},
        {.form = QEST_QUANTIZER_UNIFORM, .step = 2, .min = -4, .max = 4},
        {.form = QEST_QUANTIZER_UNIFORM, .step = 0.5, .floor = true, .min = 0, .max = INFINITY},
        {.form = QEST_QUANTIZER_ADC, .bits = 3, .range = {-2, 2}},
        {.form = QEST_QUANTIZER_ADC, .bits = 1, .range = {0, 1}},
        {.form = QEST_QUANTIZER_TABLE, .count = 3, .thresholds = thresholds, .levels = levels},
    };
    qest_error error;
    ck_assert_msg(qest_quantizer_prepare(&all[form], &error), "%s", error.text);
    return all[form];
}

static void expect_cell(size_t form, double reading, qest_grid_fit fit, double low, double high)
{
    qest_quantizer quantizer = prepared(form);
    qest_interval cell;
    ck_assert_int_eq(qest_quantizer_cell(&quantizer, reading, &cell), fit);
    ck_assert(cell.low == low || fabs(cell.low - low) < 1e-12);
    ck_assert(cell.high == high || fabs(cell.high - high) < 1e-12);
}

START_TEST(a_reading_names_the_cell_that_gave_it)
{
    qest_quantizer quantizer = prepared((size_t)_i);
    qest_random random = {(uint64_t)_i};
    bool inside = true;
    for (int i = 0; i < 2000; i++) {
        double z = 4 * qest_random_normal(&random);
        qest_interval cell, direct = qest_quantizer_cell_at(&quantizer, z);
        inside &= qest_quantizer_cell(&quantizer, qest_quantizer_apply(&quantizer, z), &cell) == QEST_ON_GRID;
        inside &= cell.low <= z && z < cell.high && cell.low == direct.low && cell.high == direct.high;
        inside &= cell.low <= cell.value && cell.value <= cell.high;
    }
    ck_assert(inside);
}
END_TEST

START_TEST(cells_are_closed_below_and_open_at_saturation)
{
    qest_quantizer saturating = prepared(1), table = prepared(5);
    ck_assert_double_eq(qest_quantizer_apply(&saturating, -1), 0);
    ck_assert_double_eq(qest_quantizer_apply(&saturating, 1), 2);
    ck_assert_double_eq(qest_quantizer_apply(&table, 0), 1);
    expect_cell(1, -4, QEST_ON_GRID, -INFINITY, -3);
    expect_cell(1, 4, QEST_ON_GRID, 3, INFINITY);
    expect_cell(2, 1.5, QEST_ON_GRID, 1.5, 2);
    expect_cell(3, 5, QEST_ON_GRID, 0.5, 1);
    expect_cell(3, 7, QEST_ON_GRID, 1.5, INFINITY);
    expect_cell(5, 7, QEST_ON_GRID, -INFINITY, -1);
}
END_TEST

START_TEST(badly_printed_values_snap_and_strange_ones_are_told)
{
    expect_cell(0, 22.84, QEST_ON_GRID, 22.679, 23.001);
    expect_cell(0, 23.16, QEST_ON_GRID, 23.001, 23.323);
    expect_cell(0, 22.97, QEST_OFF_GRID, 22.679, 23.001);
    expect_cell(1, 10, QEST_OFF_GRID, 3, INFINITY);
    expect_cell(3, 8, QEST_IMPOSSIBLE, 1.5, INFINITY);
    expect_cell(5, 0.99999990463, QEST_ON_GRID, 0, 2.5);
    expect_cell(5, 1.9, QEST_IMPOSSIBLE, 0, 2.5);
}
END_TEST

START_TEST(a_limit_off_the_grid_is_refused)
{
    qest_quantizer quantizer = {.form = QEST_QUANTIZER_UNIFORM, .step = 2, .min = -4, .max = 5};
    qest_error error;
    ck_assert(!qest_quantizer_prepare(&quantizer, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "max 5"));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("quantizer");
    TCase *tests = test_case(suite, "cells");
    tcase_add_loop_test(tests, a_reading_names_the_cell_that_gave_it, 0, 6);
    tcase_add_test(tests, cells_are_closed_below_and_open_at_saturation);
    tcase_add_test(tests, badly_printed_values_snap_and_strange_ones_are_told);
    tcase_add_test(tests, a_limit_off_the_grid_is_refused);
    return suite;
}
