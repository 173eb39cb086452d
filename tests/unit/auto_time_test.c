/* Kind auto under clocks that are absent, coarse, uneven or wild. */
#include "engine/estimate/random.h"
#include "engine/stream/snapshot.h"
#include "tests/unit/auto_signal.h"
#include "tests/unit/suite.h"

#include <math.h>
#include <string.h>

enum { LENGTH = 3000 };

static double values[LENGTH];

typedef double clock_reader(size_t position);

static trial run_with(const qest_model *model, bool whole, clock_reader *clock)
{
    swing_read(1, LENGTH, values);
    trial run = trial_start(model, whole);
    for (size_t i = 0; i < LENGTH; i++)
        if (trial_feed(&run, clock(i), &values[i]).verdict != QEST_ACCEPTED)
            ck_abort_msg("reading %zu was refused", i + 1);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    trial_expect_sound(&run);
    return run;
}

static double each_second(size_t position)
{
    return (double)position;
}

static double no_clock(size_t position)
{
    (void)position;
    return NAN;
}

static double sometimes_untimed(size_t position)
{
    return position % 7 == 3 || position % 100 < 10 ? NAN : (double)position;
}

static double ten_hertz_in_whole_seconds(size_t position)
{
    return floor((double)position / 10);
}

static double one_arrival(size_t position)
{
    (void)position;
    return 1.7e9;
}

static double arrivals_in_thousands(size_t position)
{
    return 0.002 * floor((double)position / 1000);
}

static double jittered(size_t position)
{
    return (double)position + 0.45 * sin(2.0 * (double)position);
}

static double megahertz(size_t position)
{
    return 1e-6 * (double)position;
}

static double monthly(size_t position)
{
    return 2.6e6 * (double)position;
}

static clock_reader *const clocks[] = {sometimes_untimed,
                                       ten_hertz_in_whole_seconds,
                                       one_arrival,
                                       arrivals_in_thousands,
                                       jittered,
                                       megahertz,
                                       monthly};

START_TEST(a_poor_clock_does_about_as_well_as_a_true_one)
{
    qest_model *model = auto_model(10);
    for (int whole = 0; whole < 2; whole++) {
        trial timed = run_with(model, whole, each_second), run = run_with(model, whole, clocks[_i]);
        for (qest_row_kind kind = QEST_FILTERED; kind <= QEST_SMOOTHED; kind++)
            ck_assert_double_lt(swing_error(&run, kind, LENGTH), 1.25 * swing_error(&timed, kind, LENGTH));
        trial_end(&timed);
        trial_end(&run);
    }
    qest_model_free(model);
}
END_TEST

START_TEST(untimed_readings_are_a_second_apart)
{
    qest_model *model = auto_model(10);
    trial timed = run_with(model, _i, each_second), run = run_with(model, _i, no_clock);
    for (const qest_row *row = NULL; (row = qest_rows_next(&timed.rows, row));)
        ((qest_row *)row)->time = QEST_NO_TIME;
    ck_assert(trial_published(&run, &timed, 0));
    qest_error error;
    ck_assert(!qest_stream_predict(run.engine, run.stream, 0, &run.rows, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "no times"));
    trial_end(&timed);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(a_prediction_follows_the_trend_and_grows_less_sure)
{
    qest_model *model = auto_model(10);
    trial run = trial_start(model, false);
    qest_error error;
    trial_feed(&run, 0, (const double[]){NAN});
    ck_assert(!qest_stream_predict(run.engine, run.stream, 1, &run.rows, &error));
    qest_random random = {2};
    for (int i = 1; i <= 400; i++)
        trial_feed(&run, i, (const double[]){round(0.5 * i + 0.5 * qest_random_normal(&random))});
    double deviation = 0;
    for (int64_t ahead = 1; ahead <= 1000000000; ahead *= 10) {
        ck_assert(qest_stream_predict(run.engine, run.stream, (400 + ahead) * 1000000000, &run.rows, &error));
        const qest_row *row = trial_row(&run, QEST_PREDICTED, 401);
        /* It stops growing once all has been forgotten. */
        ck_assert(ahead > 1000 ? row_deviation(row, 0) >= deviation : row_deviation(row, 0) > deviation);
        deviation = row_deviation(row, 0);
        ck_assert(isfinite(row->values[0]) && isfinite(deviation) && row->status == QEST_MISSING);
        if (ahead <= 10)
            ck_assert_double_eq_tol(row->values[0], 0.5 * (double)(400 + ahead), 1.5);
    }
    trial_end_with_model(&run, model);
}
END_TEST

/* A store that holds a snapshot which is refused counts as damaged. */
static void expect_restorable(const trial *run)
{
    uint8_t bytes[4096];
    if (qest_stream_save_bound(run->stream) > sizeof bytes)
        ck_abort_msg("the snapshot is too large");
    size_t size = (size_t)(qest_stream_save(run->stream, bytes) - bytes);
    qest_stream *copy = qest_stream_new(qest_stream_model(run->stream), "trial", 0);
    if (!copy || qest_stream_restore(run->engine, copy, bytes, size) != QEST_RESTORED)
        ck_abort_msg("the snapshot after reading %zu is refused",
                     (size_t)qest_stream_health(run->stream).index);
    qest_stream_free(copy);
}

/* Gaps from none to centuries, and clocks that go back, under values of any size. */
START_TEST(any_times_and_values_give_finite_rows)
{
    static const double sizes[] = {1, 1e100, 1e-100, 1e-300, 1e50, 0};
    static const double gaps[] = {0, 1e-9, 1, 1e4, 3e9, -4e9, 9e9};
    qest_random random = {(uint64_t)_i};
    qest_model *model = auto_model((size_t)_i % 5);
    model->on_change = _i % 3 == 0;
    model->R[0] = _i % 7 == 6 ? 0 : NAN;
    model_prepare(model);
    bool whole = _i % 2;
    trial run = trial_start(model, whole);
    double seconds = 0, size = sizes[_i / 2 % 6], gap = 1, changes = _i < 12 ? 0 : _i < 36 ? 0.03 : 0.5;
    qest_error error;
    for (int i = 0; i < 400; i++) {
        if (qest_random_uniform(&random) < changes)
            size = sizes[(size_t)(6 * qest_random_uniform(&random))];
        if (qest_random_uniform(&random) < changes + 0.02)
            gap = gaps[(size_t)(7 * qest_random_uniform(&random))];
        seconds = fabs(seconds + gap) < 9.1e9 ? seconds + gap : -9e9;
        double value = i % 9 == 8 ? NAN : size * round(8 * qest_random_uniform(&random) - 4) / 4;
        trial_feed(&run, seconds, &value);
        if (!whole)
            expect_restorable(&run);
        qest_stream_predict(run.engine, run.stream, INT64_MAX, &run.rows, &error);
    }
    qest_stream_flush(run.engine, run.stream, &run.rows);
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        const double *P = qest_row_covariance(row);
        bool sound = row->states == 2 && P[0] >= 0 && P[3] >= 0;
        for (size_t i = 0; sound && i < 6; i++)
            sound = isfinite(row->values[i]);
        if (!sound)
            ck_abort_msg("%s row %zu is %g, %g with variances %g, %g", qest_row_kind_name(row->kind),
                         (size_t)row->index, row->values[0], row->values[1], P[0], P[3]);
    }
    trial_end_with_model(&run, model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("auto time");
    TCase *tests = test_case(suite, "clocks");
    tcase_add_loop_test(tests, a_poor_clock_does_about_as_well_as_a_true_one, 0,
                        sizeof clocks / sizeof *clocks);
    tcase_add_loop_test(tests, untimed_readings_are_a_second_apart, 0, 2);
    tcase_add_test(tests, a_prediction_follows_the_trend_and_grows_less_sure);
    tcase_add_loop_test(tests, any_times_and_values_give_finite_rows, 0, 120);
    return suite;
}
