/* Untidy time and faulty sensors. Each test runs once for each estimator, and for kind auto unless it is
 * about a given model. */
#include "engine/estimate/random.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <math.h>

/* Kind auto is told of the sensor, but not how the signal moves. */
static qest_model *sensor_model(int position, qest_model_kind kind, double q, double R, double step)
{
    if (!method_is_auto(position))
        return kinematic_model(kind, q, R, step, method_name(position));
    qest_model *model = auto_model(QEST_DEFAULT_LAG);
    model->R[0] = R;
    model->quantizers->form = QEST_QUANTIZER_UNIFORM;
    model->quantizers->step = step;
    return model;
}

/* A thermometer in sixteenths of a degree. */
static qest_model *thermometer(int position, size_t lag)
{
    qest_model *model = sensor_model(position, QEST_LEVEL, 0.01, 0.01, 0.0625);
    model->lag = lag;
    model_prepare(model);
    return model;
}

static qest_outcome feed(trial *run, double seconds, double value)
{
    return trial_feed(run, seconds, &value);
}

static double level(const trial *run, uint64_t index)
{
    return trial_row(run, QEST_FILTERED, index)->values[0];
}

static double deviation(const trial *run, uint64_t index)
{
    return row_deviation(trial_row(run, QEST_FILTERED, index), 0);
}

START_TEST(missing_readings_are_predictions)
{
    qest_model *model = thermometer(_i, 2);
    model->sentinels[model->sentinel_count++] = -127;
    model_prepare(model);
    trial run = trial_run(model, false, 8, (double[]){NAN, 20, NAN, NAN, -127, NAN, NAN, 20});
    ck_assert_uint_eq(trial_row(&run, QEST_FILTERED, 1)->states, 0);
    for (uint64_t index = 3; index <= 7; index++) {
        ck_assert_int_eq(trial_row(&run, QEST_FILTERED, index)->status, QEST_MISSING);
        ck_assert_int_eq(trial_row(&run, QEST_SMOOTHED, index)->status, QEST_MISSING);
        ck_assert_double_eq_tol(level(&run, index), 20, 0.05);
        ck_assert_double_gt(deviation(&run, index), deviation(&run, index - 1));
    }
    ck_assert_int_eq(trial_row(&run, QEST_FILTERED, 8)->status, QEST_OK);
    ck_assert_double_lt(deviation(&run, 8), 0.12);
    ck_assert_uint_eq(qest_stream_health(run.stream).missing, 6);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(one_channel_updates_while_the_other_is_missing)
{
    qest_model *model = qest_model_new(QEST_LEVEL, 1, 2, 0);
    qest_model_set_method(model, qest_method_at(_i));
    model->q = model->R[0] = model->R[1] = 0.01;
    for (size_t channel = 0; channel < 2; channel++) {
        model->quantizers[channel].form = QEST_QUANTIZER_UNIFORM;
        model->quantizers[channel].step = channel ? 0.1 : 0.125;
    }
    model_prepare(model);
    trial together = trial_run(model, false, 2, (double[]){20, 20, 20.125, 20.3}),
          apart = trial_start(model, false);
    trial_feed(&apart, 0, (double[]){20, 20});
    trial_feed(&apart, 1, (double[]){20.125, NAN});
    trial_feed(&apart, 1, (double[]){NAN, 20.3});
    ck_assert_int_eq(trial_row(&apart, QEST_FILTERED, 3)->status, QEST_OK);
    ck_assert_double_gt(level(&apart, 3), level(&apart, 2) + 0.03);
    ck_assert_double_eq_tol(level(&apart, 3), level(&together, 2), 0.02);
    trial_end(&apart);
    trial_end_with_model(&together, model);
}
END_TEST

START_TEST(equal_times_share_a_state_and_a_long_gap_forgets)
{
    qest_model *model = thermometer(_i, 3);
    trial run = trial_start(model, false);
    const double times[] = {0, 0.1, 0.1, 3600}, values[] = {20, 20, 20.125, 26};
    for (size_t i = 0; i < 4; i++)
        ck_assert_int_eq(feed(&run, times[i], values[i]).verdict, QEST_ACCEPTED);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    ck_assert_double_eq_tol(trial_row(&run, QEST_SMOOTHED, 2)->values[0],
                            trial_row(&run, QEST_SMOOTHED, 3)->values[0], 0.01);
    ck_assert_double_lt(deviation(&run, 3), deviation(&run, 2));
    ck_assert_double_eq_tol(level(&run, 4), 26, 0.1);
    ck_assert_double_eq_tol(deviation(&run, 4), 0.1, 0.03);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(late_readings_give_the_estimates_of_sorted_input)
{
    enum { COUNT = 30 };
    qest_model *model = thermometer(_i, 4);
    qest_random random = {(uint64_t)_i};
    double values[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        values[i] = i == 13 ? NAN : 20 + 0.0625 * rint(2 * qest_random_normal(&random));
    trial sorted = trial_run(model, false, COUNT, values), run = trial_start(model, false);
    const size_t order[COUNT] = {1,  0,  2,  4,  3,  5,  7,  8,  9,  10, 6,  11, 15, 12, 13,
                                 14, 16, 19, 18, 17, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29};
    for (size_t i = 0; i < COUNT; i++)
        ck_assert_int_eq(feed(&run, (double)order[i], values[order[i]]).verdict, QEST_ACCEPTED);
    ck_assert_int_eq(feed(&run, 24.5, 20).verdict, QEST_REFUSED_LATE);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    for (uint64_t index = 20; index <= COUNT; index++)
        for (qest_row_kind kind = QEST_FILTERED; kind <= QEST_SMOOTHED; kind++)
            ck_assert_mem_eq(trial_row(&run, kind, index), trial_row(&sorted, kind, index),
                             qest_row_size(model->states, 1));
    ck_assert_mem_eq(trial_row(&run, QEST_SMOOTHED, 7), trial_row(&sorted, QEST_SMOOTHED, 7),
                     qest_row_size(model->states, 1));
    qest_health health = qest_stream_health(run.stream);
    ck_assert(health.late == 8 && health.dropped == 1 && health.clock_jumps == 0);
    trial_end(&sorted);
    trial_end_with_model(&run, model);
}
END_TEST

/* After `before` readings from time 100, perhaps one dated years ahead, and then a steady clock from `from`.
 */
static void expect_recovery(int position, size_t lag, int before, bool ahead, double from)
{
    qest_model *model = thermometer(position, lag);
    trial run = trial_start(model, false);
    for (int i = 0; i < before; i++)
        feed(&run, 100 + i, 20);
    if (ahead)
        feed(&run, 1e8, 20);
    unsigned notes = 0;
    for (int i = 0; i < 8; i++) {
        qest_outcome outcome = feed(&run, from + i, 20.5);
        ck_assert(i < 2 || outcome.verdict == QEST_ACCEPTED);
        notes |= outcome.notes;
    }
    qest_health health = qest_stream_health(run.stream);
    ck_assert(notes & QEST_NOTE_CLOCK_JUMP && health.clock_jumps == 1);
    ck_assert_int_eq(health.time, llround((from + 7) * 1e9));
    ck_assert_double_eq_tol(level(&run, health.index), 20.5, 0.1);
    trial_end_with_model(&run, model);
}

START_TEST(a_stream_recovers_from_a_clock_jump)
{
    expect_recovery(_i, 10, 2, false, 0);
    expect_recovery(_i, 3, 6, false, 0);
    expect_recovery(_i, 3, 6, true, 106);
    expect_recovery(_i, 0, 2, true, 102);
}
END_TEST

static qest_model *guarded_thermometer(int position)
{
    qest_model *model = thermometer(position, 2);
    model->outlier_sigma = 6;
    model_prepare(model);
    return model;
}

START_TEST(glitches_are_set_aside_and_a_real_climb_passes)
{
    qest_model *model = guarded_thermometer(_i);
    trial run = trial_run(model, false, 4, (double[]){20, 85, -127, 20});
    for (uint64_t index = 1; index <= 4; index++) {
        ck_assert_int_eq(trial_row(&run, QEST_FILTERED, index)->status,
                         index % 3 == 1 ? QEST_OK : QEST_OUTLIER);
        ck_assert_double_eq_tol(trial_row(&run, QEST_SMOOTHED, index)->values[0], 20, 0.05);
    }
    trial climb = trial_run(model, false, 5, (double[]){84.8125, 84.875, 84.9375, 85, 85.0625});
    ck_assert_uint_eq(qest_stream_health(climb.stream).outliers, 0);
    trial_end(&climb);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(outliers_never_lock_out_a_step)
{
    qest_model *model = guarded_thermometer(_i);
    double values[30] = {100, 100, 100, 100, 100, 100, 100, 100, 100, 100};
    trial run = trial_run(model, false, 30, values);
    for (uint64_t index = 15; index <= 30; index++)
        ck_assert_double_eq_tol(level(&run, index), 0, 0.1);
    ck_assert_double_eq_tol(trial_row(&run, QEST_SMOOTHED, 10)->values[0], 100, 0.1);
    /* Jumps are part of kind auto's model, so it never restarts. */
    ck_assert_uint_eq(qest_stream_health(run.stream).restarts, !method_is_auto(_i));
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(a_heading_turns_steadily_through_north)
{
    qest_model *model = sensor_model(_i, QEST_TREND, 0.01, 0.05, 1);
    model->wrap = 360;
    model->lag = 1;
    model_prepare(model);
    const double headings[] = {355, 356, 357, 358, 359, 0, 1, 2};
    trial run = trial_run(model, false, 8, headings);
    for (uint64_t index = 4; index <= 8; index++) {
        const qest_row *row = trial_row(&run, QEST_SMOOTHED, index);
        ck_assert(row->values[0] >= 0 && row->values[0] <= 360);
        ck_assert_double_eq_tol(remainder(row->values[0] - headings[index - 1], 360), 0, 0.6);
        ck_assert_double_eq_tol(row->values[1], 1, 0.35);
    }
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(silence_is_news_only_from_a_sensor_that_reports_changes)
{
    for (int on_change = 0; on_change <= 1; on_change++) {
        qest_model *model = sensor_model(_i, QEST_LEVEL, 0.001, 0.001, 1);
        model->on_change = on_change;
        model_prepare(model);
        trial run = trial_start(model, false);
        feed(&run, 0, 20);
        qest_error error;
        ck_assert(!qest_stream_predict(run.engine, run.stream, -1, &run.rows, &error));
        ck_assert(qest_stream_predict(run.engine, run.stream, 3600000000000, &run.rows, &error));
        const qest_row *row = trial_row(&run, QEST_PREDICTED, 1);
        ck_assert_double_eq_tol(row->values[0], 20, 0.5);
        if (on_change)
            ck_assert_double_lt(row_deviation(row, 0), 0.3);
        else if (method_is_auto(_i))
            ck_assert_double_gt(row_deviation(row, 0), deviation(&run, 1));
        else
            ck_assert_double_eq_tol(row_deviation(row, 0), sqrt(pow(deviation(&run, 1), 2) + 3.6), 1e-9);
        trial_end_with_model(&run, model);
    }
}
END_TEST

START_TEST(a_diverged_stream_restarts_and_says_so)
{
    qest_model *model = reference_model("paper", method_name(_i));
    *model->A = 2;
    model->period = 1;
    model->lag = 2;
    model_prepare(model);
    trial run = trial_start(model, false);
    trial_feed(&run, 0, (double[]){0, 0});
    ck_assert_int_eq(trial_feed(&run, 5000, (double[]){8, 0}).notes, QEST_NOTE_DIVERGED);
    ck_assert_int_eq(trial_feed(&run, 5001, (double[]){INFINITY, 0}).verdict, QEST_REFUSED_VALUE);
    ck_assert_int_eq(trial_feed(&run, 5001, (double[]){16, 0}).notes, 0);
    ck_assert_double_eq_tol(level(&run, 2), 8 / 2.2, 2);
    ck_assert_double_eq(trial_row(&run, QEST_SMOOTHED, 1)->values[0], level(&run, 1));
    trial_end_with_model(&run, model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("conformance_faults");
    TCase *tests = test_case(suite, "every estimator");
    int count = method_count();
    tcase_add_loop_test(tests, missing_readings_are_predictions, 0, count + 1);
    tcase_add_loop_test(tests, one_channel_updates_while_the_other_is_missing, 0, count);
    tcase_add_loop_test(tests, equal_times_share_a_state_and_a_long_gap_forgets, 0, count + 1);
    tcase_add_loop_test(tests, late_readings_give_the_estimates_of_sorted_input, 0, count + 1);
    tcase_add_loop_test(tests, a_stream_recovers_from_a_clock_jump, 0, count + 1);
    tcase_add_loop_test(tests, glitches_are_set_aside_and_a_real_climb_passes, 0, count + 1);
    tcase_add_loop_test(tests, outliers_never_lock_out_a_step, 0, count + 1);
    tcase_add_loop_test(tests, a_heading_turns_steadily_through_north, 0, count + 1);
    tcase_add_loop_test(tests, silence_is_news_only_from_a_sensor_that_reports_changes, 0, count + 1);
    tcase_add_loop_test(tests, a_diverged_stream_restarts_and_says_so, 0, count);
    return suite;
}
