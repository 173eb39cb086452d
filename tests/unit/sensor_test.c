#include "engine/estimate/random.h"
#include "engine/estimate/sensor/sensor.h"
#include "tests/unit/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

static qest_evidence take(qest_sensor *sensor, double reading)
{
    return qest_sensor_take(sensor, 1, reading, 0);
}

static double printed(char format, int digits, double value)
{
    char text[64];
    snprintf(text, sizeof text, format == 'f' ? "%.*f" : "%.*g", digits, value);
    return strtod(text, NULL);
}

/* In steps: a swing of six either way, at some tens of readings a cell, with a little noise. */
static double swing(qest_random *random, int index)
{
    return rint(6 * sin(index / 150.0) + 0.2 * qest_random_normal(random));
}

static const double first_guesses[][2] = {
    {21.3, 0.1},      {21, 1},
    {20, 1},          {1000, 1},
    {0, 1},           {-0.26, 0.01},
    {-0.25, 0.05},    {49.5, 0.5},
    {45, 1},          {6.59999990463, 0.1},
    {0.1 + 0.2, 0.1}, {2.1e-8, 1e-9},
    {1e9 + 3, 1},     {M_PI, 0},
    {1e9 + 0.1, 0.1}, {21.299999237060547, 0.1},
};

START_TEST(the_first_guess_is_what_the_digits_show)
{
    qest_sensor sensor = {0};
    qest_evidence seen = take(&sensor, first_guesses[_i][0]);
    ck_assert_double_eq(seen.step, first_guesses[_i][1]);
    ck_assert(seen.guessed && !seen.copy && seen.period == 0);
    ck_assert(seen.low <= first_guesses[_i][0] && first_guesses[_i][0] <= seen.high);
}
END_TEST

START_TEST(a_guess_of_halves_falls_at_the_first_tenth)
{
    qest_sensor sensor = {0};
    for (int i = 0; i < 500; i++)
        take(&sensor, 49.5);
    ck_assert_double_eq(take(&sensor, 49.6).step, 0.1);
}
END_TEST

START_TEST(three_settings_are_not_a_bent_grid)
{
    const double settings[] = {12, 5.5, 8.5};
    qest_sensor sensor = {0};
    for (int i = 0; i < 1000; i++)
        ck_assert_double_le(take(&sensor, settings[i / 30 % 3]).step, 1);
}
END_TEST

START_TEST(a_relay_is_one_until_it_flickers_or_shows_a_third_level)
{
    qest_sensor sensor = {0};
    for (int i = 0; i < 100; i++)
        ck_assert(take(&sensor, i / 10 % 2).on_off);
    qest_sensor other = sensor;
    ck_assert(!take(&other, 2).on_off);
    take(&sensor, 0);
    ck_assert(!take(&sensor, 1).on_off);
}
END_TEST

START_TEST(a_guess_turns_finer_at_once_but_not_coarser)
{
    qest_sensor sensor = {0};
    for (int i = 0; i < 100; i++)
        take(&sensor, 0);
    ck_assert_double_eq(take(&sensor, 21.3).step, 0.1);
    ck_assert_double_eq(take(&sensor, 21.0).step, 0.1);
}
END_TEST

static const struct {
    double step, centre;
    char format;
    int digits;
    double error; /* of a cell's centre, in steps */
} grids[] = {
    {1.8, 68, 'f', 0, 1e-9},         {5.0 / 9, 20, 'f', 1, 1e-9},   {5.0 / 9, 20, 'f', 2, 1e-9},
    {0.25, 21, 'f', 1, 1e-9},        {0.0625, 21, 'f', 2, 1e-9},    {0.322, 22.2, 'f', 2, 0.03},
    {25, 7000, 'f', 0, 0},           {500, 0, 'f', 0, 0},           {0.1 / 16, 12, 'g', 10, 1e-9},
    {3e-9, 1e-7, 'g', 10, 1e-9},     {2e9, 1e11, 'g', 10, 0},       {0.5, 1e9 + 0.1, 'f', 1, 1e-6},
    {M_PI / 180, -1, 'g', 17, 1e-6}, {M_SQRT2, 1000, 'g', 7, 0.01},
};

START_TEST(a_grid_is_found_and_cells_are_about_the_true_levels)
{
    qest_sensor sensor = {0};
    qest_random random = {(uint64_t)_i};
    double step = grids[_i].step, step_error = 0, centre_error = 0;
    qest_evidence seen = {0};
    for (int i = 0; i < 1500; i++) {
        double level = grids[_i].centre + step * swing(&random, i);
        double reading = printed(grids[_i].format, grids[_i].digits, level);
        seen = take(&sensor, reading);
        if (i < 400)
            continue;
        qest_evidence again = qest_sensor_peek(&sensor, reading, 0);
        step_error = fmax(step_error, fabs(seen.step / step - 1));
        centre_error = fmax(centre_error, fabs((seen.low + seen.high) / 2 - level) / step);
        centre_error = fmax(centre_error, fabs((again.low + again.high) / 2 - level) / step);
    }
    ck_assert_double_le(step_error, 0.01);
    ck_assert_double_le(centre_error, grids[_i].error);
    ck_assert(!seen.guessed);
}
END_TEST

START_TEST(two_neighbouring_cells_show_the_step)
{
    qest_sensor sensor = {0};
    qest_evidence seen = {0};
    for (int i = 0; i < 120; i++)
        seen = take(&sensor, i < 100 ? 45 : 48);
    ck_assert_double_eq(seen.step, 3);
}
END_TEST

START_TEST(a_change_of_resolution_is_followed_both_ways)
{
    qest_sensor sensor = {0};
    qest_random random = {1};
    bool right = true;
    for (int i = 0; i < 3000; i++) {
        double parts = i / 1000 == 1 ? 1 : 10;
        double sensed = 21 + 4 * sin(i / 200.0) + 0.04 * qest_random_normal(&random);
        double step = take(&sensor, rint(sensed * parts) / parts).step;
        right &= step == 1 / parts || i % 1000 < (parts == 1 ? 200 : 10);
    }
    ck_assert(right);
}
END_TEST

START_TEST(exact_values_have_no_grid)
{
    qest_sensor sensor = {0};
    qest_random random = {2};
    bool exact = true;
    for (int i = 0; i < 3000; i++) {
        qest_evidence seen = take(&sensor, 20 + qest_random_normal(&random));
        exact &= i < 10 || (seen.step == 0 && seen.low == seen.high);
    }
    ck_assert(exact);
}
END_TEST

START_TEST(glitches_leave_a_known_grid_alone)
{
    static const double sentinels[] = {6553.5, -127, 85, 3.4e38};
    qest_sensor sensor = {0};
    qest_random random = {3};
    bool kept = true;
    for (int i = 0; i < 3000; i++) {
        double reading = 7000 + 25 * swing(&random, i), draw = qest_random_uniform(&random);
        bool stuck = i >= 2000 && i < 2300;
        if (_i < COUNT(sentinels) && i >= 300 && (draw < 0.4 || stuck))
            reading = sentinels[_i];
        else if (i >= 300 && draw < 0.1)
            reading = 30000 * qest_random_uniform(&random);
        kept &= take(&sensor, reading).step == 25 || i < 300;
    }
    ck_assert(kept);
}
END_TEST

START_TEST(switches_and_ramps_are_not_grids)
{
    qest_sensor sensor = {0};
    bool fine = true;
    for (int i = 0; i < 2000; i++) {
        double readings[] = {1200 * (i / 40 % 2),   1200 * (i % 2), 600 * (i / 40 % 3),
                             18 + 3 * (i / 99 % 2), 5 * i,          i ? 57 : 20};
        fine &= take(&sensor, readings[_i]).step == 1;
    }
    ck_assert(fine);
}
END_TEST

START_TEST(copies_count_once)
{
    qest_sensor sensor = {0};
    qest_random random = {4};
    bool right = true;
    for (int packet = 0; packet < 300; packet++) {
        double reading = swing(&random, 10 * packet), outage = packet == 150 ? 1e6 : 0;
        right &= !qest_sensor_take(&sensor, 60 + outage, reading, 0).copy;
        for (int i = 0; i <= packet % 3; i++)
            right &= qest_sensor_take(&sensor, 0.12 * _i, reading, 0).copy || packet < 20;
    }
    ck_assert(right);
}
END_TEST

START_TEST(honest_repeats_are_kept)
{
    qest_sensor sensor = {0};
    qest_random random = {5};
    int lost = 0;
    for (int i = 0; i < 3000; i++) {
        /* Regular, random, in bursts, in batches, and quicker from halfway on. */
        double gaps[] = {60, -log(qest_random_uniform(&random)), i % 4 ? 0.1 : 60, i % 20 ? 0 : 60,
                         i < 1500 ? 60 : 0.5};
        lost += qest_sensor_take(&sensor, gaps[_i], swing(&random, i), 0).copy;
    }
    ck_assert_int_le(lost, 15);
}
END_TEST

START_TEST(angles_are_noticed_and_given_up)
{
    static const double ranges[][2] = {{0, 360}, {-180, 360}, {0, 2 * M_PI}, {-M_PI, 2 * M_PI}};
    double low = ranges[_i][0], period = ranges[_i][1];
    qest_sensor sensor = {0};
    qest_random random = {6};
    qest_evidence seen = {0};
    for (int i = 0; i < 300; i++) {
        double turns = 0.05 * sin(i / 20.0) + 0.015 * qest_random_normal(&random);
        seen = take(&sensor, printed('g', 3, low + period * (turns - floor(turns))));
    }
    ck_assert_double_eq(seen.period, period);
    ck_assert_double_eq(qest_compass_wrap(qest_compass_finding(&sensor.compass), low + period), low);
    ck_assert_double_eq(take(&sensor, low + 1.1 * period).period, 0);
}
END_TEST

START_TEST(one_steady_turn_through_north_is_enough)
{
    qest_sensor sensor = {0};
    for (int degrees = 357; degrees <= 360; degrees++)
        take(&sensor, degrees % 360);
    ck_assert_double_eq(take(&sensor, 1).period, 360);
}
END_TEST

START_TEST(loads_and_echoes_are_not_angles)
{
    qest_sensor sensor = {0};
    qest_random random = {7};
    bool angle = false;
    for (int i = 0; i < 3000; i++) {
        double noise = qest_random_normal(&random), draw = qest_random_uniform(&random), on = i / 7 % 2;
        double readings[] = {350 * on, on * (350 + 3 * noise),         5 + 340 * on + noise, 100 * draw,
                             i % 7,    i % 9 ? 10 + noise : 360 * draw};
        angle |= take(&sensor, rint(readings[_i])).period > 0;
    }
    ck_assert(!angle);
}
END_TEST

START_TEST(what_is_given_is_not_learned)
{
    qest_sensor sensor = {0};
    for (int degrees = 350; degrees < 370; degrees++) {
        qest_evidence seen =
            qest_sensor_take(&sensor, 1, degrees % 360, QEST_SENSOR_SKIP_GRID | QEST_SENSOR_SKIP_ANGLE);
        ck_assert(seen.low == degrees % 360 && seen.high == seen.low && seen.step == 0 && seen.period == 0);
    }
}
END_TEST

static double wild(qest_random *random)
{
    static const double edges[] = {0, -0.0, 5e-324, 1e-300, 1e-30, 1e-22, 1, 360, 1e13, 1e30, 3.4e38, 1e100};
    uint64_t bits = qest_random_bits(random);
    double size = edges[(bits >> 8) % (uint64_t)COUNT(edges)];
    return (bits & 1 ? size : -size) * (bits & 2 ? 1 : qest_random_uniform(random));
}

/* Damages a word at a time. A state that passes the check must give finite cells, and go on passing. */
START_TEST(a_sound_state_stays_sound)
{
    qest_random random = {8};
    qest_sensor sensor = {0};
    bool safe = qest_sensor_sound(&sensor);
    for (int round = 0; round < 10000; round++) {
        uint64_t words[sizeof sensor / sizeof(uint64_t)], bits = qest_random_bits(&random);
        uint64_t *word = &words[(bits >> 8) % (uint64_t)COUNT(words)];
        double scale = wild(&random), value = wild(&random);
        memcpy(words, &sensor, sizeof sensor);
        if (bits & 1)
            memcpy(word, &value, sizeof value);
        else
            *word ^= UINT64_C(1) << (bits >> 58);
        qest_sensor damaged;
        memcpy(&damaged, words, sizeof damaged);
        if (qest_sensor_sound(&damaged))
            sensor = damaged;
        for (int i = 0; i < 12; i++) {
            double reading = bits & 2 ? wild(&random) : scale * rint(8 * qest_random_uniform(&random)) / 8;
            qest_evidence seen = qest_sensor_take(&sensor, wild(&random), reading, 0);
            safe &= qest_sensor_sound(&sensor) && isfinite(seen.high - seen.low) && seen.low <= seen.high;
        }
    }
    ck_assert(safe);
    memset(&sensor, 0xff, sizeof sensor);
    ck_assert(!qest_sensor_sound(&sensor));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sensor");
    TCase *tests = test_case(suite, "learning");
    tcase_add_loop_test(tests, the_first_guess_is_what_the_digits_show, 0, COUNT(first_guesses));
    tcase_add_test(tests, a_guess_of_halves_falls_at_the_first_tenth);
    tcase_add_test(tests, three_settings_are_not_a_bent_grid);
    tcase_add_test(tests, a_relay_is_one_until_it_flickers_or_shows_a_third_level);
    tcase_add_test(tests, a_guess_turns_finer_at_once_but_not_coarser);
    tcase_add_loop_test(tests, a_grid_is_found_and_cells_are_about_the_true_levels, 0, COUNT(grids));
    tcase_add_test(tests, two_neighbouring_cells_show_the_step);
    tcase_add_test(tests, a_change_of_resolution_is_followed_both_ways);
    tcase_add_test(tests, exact_values_have_no_grid);
    tcase_add_loop_test(tests, glitches_leave_a_known_grid_alone, 0, 5);
    tcase_add_loop_test(tests, switches_and_ramps_are_not_grids, 0, 6);
    tcase_add_loop_test(tests, copies_count_once, 0, 2);
    tcase_add_loop_test(tests, honest_repeats_are_kept, 0, 5);
    tcase_add_loop_test(tests, angles_are_noticed_and_given_up, 0, 4);
    tcase_add_test(tests, one_steady_turn_through_north_is_enough);
    tcase_add_loop_test(tests, loads_and_echoes_are_not_angles, 0, 6);
    tcase_add_test(tests, what_is_given_is_not_learned);
    tcase_add_test(tests, a_sound_state_stays_sound);
    return suite;
}
