/* What kind auto makes of a sensor that it is told about, and how it marks and counts readings. */
#include "engine/fit/fit.h"
#include "tests/unit/auto_signal.h"
#include "tests/unit/suite.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 600, FORMS = 6 };

static double values[LENGTH];

static qest_quantizer table_of(size_t count, double first, double step)
{
    qest_quantizer table = qest_quantizer_blank();
    table.form = QEST_QUANTIZER_TABLE;
    table.count = count;
    table.thresholds = calloc(count, sizeof(double));
    table.levels = calloc(count + 1, sizeof(double));
    if (!table.thresholds || !table.levels)
        abort();
    for (size_t i = 0; i < count; i++)
        table.thresholds[i] = first + step * (double)i * (1 + 0.05 * (double)i);
    for (size_t i = 0; i <= count; i++)
        table.levels[i] = (double)i;
    return table;
}

static qest_quantizer quantizer_of(int form)
{
    if (form >= 4)
        return form == 4 ? table_of(8, 15.5, 1) : table_of(1, 20, 0);
    qest_quantizer quantizer = qest_quantizer_blank();
    quantizer.form = form == 3 ? QEST_QUANTIZER_ADC : QEST_QUANTIZER_UNIFORM;
    quantizer.step = 1;
    quantizer.floor = form == 1;
    quantizer.offset = form == 1 ? 0.3 : 0;
    quantizer.min = form == 2 ? 17 : -INFINITY;
    quantizer.max = form == 2 ? 23 : INFINITY;
    quantizer.bits = 5;
    quantizer.range[1] = 33;
    return quantizer;
}

/* Estimates are of the signal, in its units, whatever the sensor calls its cells. */
START_TEST(estimates_keep_to_the_cells_of_any_quantizer)
{
    qest_model *model = auto_model(10);
    *model->quantizers = quantizer_of(_i % FORMS);
    model->R[0] = _i / FORMS % 2 ? 0 : NAN;
    model_prepare(model);
    for (size_t i = 0; i < LENGTH; i++)
        values[i] = qest_quantizer_apply(model->quantizers, swing(i));
    trial run = trial_run(model, _i >= 2 * FORMS, LENGTH, values);
    trial_expect_sound(&run);
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        qest_interval cell;
        qest_quantizer_cell(model->quantizers, qest_row_readings(row)[0], &cell);
        /* A cell with no end says little of how far in the signal is, so its rows are judged by their bands.
         */
        double slack = isfinite(cell.high - cell.low) ? 0.5 : 0.5 + 2 * row_deviation(row, 0);
        if (!(row->values[0] > cell.low - slack && row->values[0] < cell.high + slack) ||
            row->status != QEST_OK)
            ck_abort_msg("%s row %zu is %g, for a cell from %g to %g", qest_row_kind_name(row->kind),
                         (size_t)row->index, row->values[0], cell.low, cell.high);
    }
    ck_assert_uint_eq(qest_stream_health(run.stream).off_grid, 0);
    if (model->R[0] == 0)
        ck_assert_double_lt(qest_stream_noise(run.stream), 0.01);
    if (model->quantizers->form != QEST_QUANTIZER_UNIFORM)
        ck_assert_int_eq(trial_feed(&run, LENGTH, (const double[]){99}).verdict, QEST_REFUSED_LEVEL);
    else
        ck_assert_int_eq(trial_feed(&run, LENGTH, (const double[]){20.7}).notes, QEST_NOTE_OFF_GRID);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(the_step_and_noise_are_learned_and_the_fit_is_ok)
{
    qest_model *model = auto_model(10);
    trial run = trial_start(model, false);
    ck_assert(isnan(qest_stream_step(run.stream)) && isnan(qest_stream_noise(run.stream)));
    trial_end(&run);
    swing_read(3, LENGTH, values);
    run = trial_run(model, false, LENGTH, values);
    ck_assert_double_eq_tol(qest_stream_step(run.stream), 0.25, 1e-3);
    ck_assert_double_eq_tol(qest_stream_noise(run.stream), 0.3, 0.1);
    ck_assert_str_eq(qest_health_name(qest_stream_health(run.stream).fit), "ok");
    trial_end_with_model(&run, model);
}
END_TEST

/* A heading that swings through north, with the wrap given and then found. */
START_TEST(angles_come_out_in_their_range)
{
    qest_model *model = auto_model(10);
    model->wrap = _i < 2 ? 360 : NAN;
    model_prepare(model);
    for (size_t i = 0; i < LENGTH; i++)
        values[i] = fmod(round(360 + 30 * cos((double)i / 10)), 360);
    trial run = trial_run(model, _i % 2, LENGTH, values);
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        bool settled = _i < 2 || row->index > LENGTH / 2 || (_i == 3 && row->kind == QEST_SMOOTHED);
        double miss = remainder(row->values[0] - qest_row_readings(row)[0], 360);
        if (settled &&
            !(row->values[0] >= 0 && row->values[0] <= 360 && fabs(miss) < 2 && fabs(row->values[1]) < 5))
            ck_abort_msg("%s row %zu is %g at a rate of %g", qest_row_kind_name(row->kind),
                         (size_t)row->index, row->values[0], row->values[1]);
    }
    trial_end_with_model(&run, model);
}
END_TEST

static void expect_outliers(const trial *run, size_t count, const size_t *positions)
{
    for (const qest_row *row = NULL; (row = qest_rows_next(&run->rows, row));) {
        qest_row_status expected = isnan(values[row->index - 1]) ? QEST_MISSING : QEST_OK;
        for (size_t i = 0; i < count; i++)
            expected = positions[i] == row->index - 1 ? QEST_OUTLIER : expected;
        if (row->kind == QEST_SMOOTHED && row->status != expected)
            ck_abort_msg("smoothed row %zu is %s", (size_t)row->index, qest_row_status_name(row->status));
    }
    ck_assert_uint_eq(qest_stream_health(run->stream).outliers, count);
}

/* Glitches are learned, expected, and ruled out. */
START_TEST(smoothed_rows_tell_glitches_from_jumps)
{
    qest_model *model = auto_model(10);
    model->outlier_sigma = (const double[]){NAN, 6, 0}[_i / 2];
    model_prepare(model);
    swing_read(4, LENGTH, values);
    const size_t glitches[] = {100, 150, 200, 250, 300};
    for (size_t i = 0; i < 5; i++)
        values[glitches[i]] = 850;
    values[251] = values[401] = NAN;
    for (size_t i = 400; i < LENGTH; i++)
        values[i] += 100;
    trial run = trial_run(model, _i % 2, LENGTH, values);
    bool never = model->outlier_sigma == 0;
    expect_outliers(&run, never ? 0 : 5, glitches);
    ck_assert_int_eq(trial_row(&run, QEST_FILTERED, 401)->status, never ? QEST_OK : QEST_OUTLIER);
    ck_assert_double_eq_tol(trial_row(&run, QEST_SMOOTHED, 401)->values[0], values[400], 2);
    ck_assert_double_eq_tol(trial_row(&run, QEST_SMOOTHED, 301)->values[0], (never ? 850 : swing(300)), 2);
    ck_assert_uint_eq(qest_stream_health(run.stream).missing, 2);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(a_glitch_right_after_a_jump_does_not_disprove_the_jump)
{
    qest_model *model = auto_model(10);
    swing_read(5, LENGTH, values);
    for (size_t i = 300; i < LENGTH; i++)
        values[i] += 50;
    values[301] = 90000;
    trial run = trial_run(model, _i, LENGTH, values);
    expect_outliers(&run, 1, (const size_t[]){301});
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(rows_before_the_first_value_have_no_estimate)
{
    enum { COUNT = 40 };
    qest_model *model = auto_model(10);
    model->sentinels[model->sentinel_count++] = -127;
    model_prepare(model);
    size_t missing = (const size_t[]){1, 15, COUNT - 1, COUNT}[_i / 2];
    swing_read(6, COUNT, values);
    for (size_t i = 0; i < missing; i++)
        values[i] = i % 2 ? NAN : -127;
    trial run = trial_run(model, _i % 2, COUNT, values);
    for (uint64_t index = 1; index <= COUNT; index++)
        for (qest_row_kind kind = QEST_FILTERED; kind <= QEST_SMOOTHED; kind++) {
            const qest_row *row = trial_row(&run, kind, index);
            ck_assert_int_eq(row->status, index <= missing ? QEST_MISSING : QEST_OK);
            ck_assert_uint_eq(row->states, index <= missing ? 0 : 2);
            ck_assert(index <= missing || fabs(row->values[0] - swing(index - 1)) < 1.5);
        }
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(fitting_and_other_estimators_are_refused_with_a_reason)
{
    swing_read(7, LENGTH, values);
    qest_series series = {LENGTH, 1, 0, NULL, values};
    qest_model *model = auto_model(10);
    qest_fit_report report;
    qest_error error = {0};
    ck_assert(!qest_fit_noises(model, &series, &report, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "nothing to fit"));
    ck_assert(isnan(model->R[0]));
    ck_assert(
        !qest_fit_model(&series, &(qest_fit_hints){NAN, QEST_AUTO, qest_method_at(0)}, &report, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "only a level"));
    ck_assert(!qest_fit_model(&series, &(qest_fit_hints){NAN, QEST_LEVEL, model->method}, &report, &error));
    ck_assert_ptr_nonnull(strstr(error.text, "kind auto"));
    ck_assert_int_lt(qest_method_option(model->method, "particles"), 0);
    qest_model_set_method(model, qest_method_at(0));
    ck_assert(!qest_model_prepare(model, &error));
    ck_assert_str_eq(error.key, "estimator");
    ck_assert(!qest_model_new(QEST_AUTO, 0, 2, 0) && !qest_model_new(QEST_AUTO, 0, 1, 1));
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("auto readings");
    TCase *tests = test_case(suite, "sensors");
    tcase_add_loop_test(tests, estimates_keep_to_the_cells_of_any_quantizer, 0, 4 * FORMS);
    tcase_add_test(tests, the_step_and_noise_are_learned_and_the_fit_is_ok);
    tcase_add_loop_test(tests, angles_come_out_in_their_range, 0, 4);
    tcase_add_loop_test(tests, smoothed_rows_tell_glitches_from_jumps, 0, 6);
    tcase_add_loop_test(tests, a_glitch_right_after_a_jump_does_not_disprove_the_jump, 0, 2);
    tcase_add_loop_test(tests, rows_before_the_first_value_have_no_estimate, 0, 8);
    tcase_add_test(tests, fitting_and_other_estimators_are_refused_with_a_reason);
    return suite;
}
