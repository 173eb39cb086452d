/* What every estimator must do. Each test runs once for each estimator, and for kind auto unless it is about
 * a given model. */
#include "engine/estimate/matrix.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SHORT = 24 };

static reference_record record;

/* An estimator may refuse a model, if it says why when the model is loaded. */
static bool takes(qest_model *model, int position)
{
    qest_error error;
    qest_model_set_method(model, qest_method_at(position));
    if (qest_model_prepare(model, &error))
        return true;
    ck_assert_msg(error.key && strstr(error.text, method_name(position)), "unclear refusal: %s", error.text);
    qest_model_free(model);
    return false;
}

/* Kind auto is told only the paper's step. */
static qest_model *paper_model(int position, size_t lag)
{
    reference_load("paper", &record);
    qest_model *model =
        method_is_auto(position) ? auto_model(lag) : reference_model("paper", method_name(position));
    model->quantizers->form = QEST_QUANTIZER_UNIFORM;
    model->quantizers->step = 8;
    model->lag = lag;
    model_prepare(model);
    return model;
}

/* The first readings of the record, without the inputs for a model that has none. */
static trial run_record(const qest_model *model, size_t count)
{
    trial run = trial_start(model, false);
    for (size_t i = 0; i < count; i++)
        ck_assert_int_eq(trial_feed(&run, (double)i, record.data[i]).verdict, QEST_ACCEPTED);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    ck_assert(!run.rows.failed);
    return run;
}

/* Excess over the exact posterior on the paper's model. One that is not listed must beat the last. */
static const struct {
    const char *name;
    double filtered, smoothed;
} promises[] = {{"adf", 0.002, 0.01}, {"ep", 0.002, 0.001}, {"gsf", 0.001, 0.001}, {"pf", 0.005, 0.015},
                {"grid", 1e-9, 1e-9}, {"kf", 0.03, 0.05},   {"qkf", 2.5, 3},       {NULL, 0.3, 0.3}};

START_TEST(keeps_its_promise_on_the_papers_model)
{
    size_t row = 0;
    while (promises[row].name && strcmp(promises[row].name, method_name(_i)) != 0)
        row++;
    qest_model *model = paper_model(_i, 10);
    trial lagged = trial_run(model, false, REFERENCE_LENGTH, record.data[0]);
    trial whole = trial_run(model, true, REFERENCE_LENGTH, record.data[0]);
    double excess[] = {trial_excess(&lagged, QEST_FILTERED, &record.filtered),
                       trial_excess(&lagged, QEST_SMOOTHED, &record.lag10),
                       trial_excess(&whole, QEST_SMOOTHED, &record.smoothed)};
    if (getenv("QEST_FIGURES"))
        printf("%-5s filtered %.3g%%, lag 10 %.3g%%, whole record %.3g%%\n", method_name(_i), 100 * excess[0],
               100 * excess[1], 100 * excess[2]);
    ck_assert_double_le(excess[0], promises[row].filtered);
    ck_assert_double_le(excess[1], promises[row].smoothed);
    ck_assert_double_le(excess[2], promises[row].smoothed);
    trial_expect_sound(&lagged);
    trial_end(&lagged);
    trial_end_with_model(&whole, model);
}
END_TEST

/* Its error must be under the signal's own spread, which an estimator that ignored the readings would have.
 */
START_TEST(defaults_track_every_reference_model)
{
    for (size_t which = 1; which < REFERENCE_MODELS; which++) {
        qest_model *model = reference_model(reference_names[which], "adf");
        model->lag = 0;
        if (!takes(model, _i))
            continue;
        reference_load(reference_names[which], &record);
        trial run = trial_run(model, false, REFERENCE_LENGTH, record.data[0]);
        double error = 0, spread = 0;
        for (size_t i = 0; i < REFERENCE_LENGTH; i++) {
            error += pow(trial_row(&run, QEST_FILTERED, i + 1)->values[0] - record.truth[i], 2);
            spread += pow(record.truth[i] - *model->x0, 2);
        }
        ck_assert_msg(error < spread, "%s on %s: %g against %g", method_name(_i), reference_names[which],
                      error, spread);
        ck_assert_uint_eq(qest_stream_health(run.stream).restarts, 0);
        trial_end_with_model(&run, model);
    }
}
END_TEST

START_TEST(rows_come_in_order_with_their_lags)
{
    size_t lag = 3;
    qest_model *model = paper_model(_i, lag);
    trial run = run_record(model, SHORT);
    uint64_t filtered = 0, smoothed = 0;
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        ck_assert_uint_eq(row->index, row->kind == QEST_FILTERED ? ++filtered : ++smoothed);
        ck_assert_uint_eq(row->lag, filtered - row->index);
        ck_assert(row->kind == QEST_FILTERED || row->lag == lag || filtered == SHORT);
        ck_assert_double_eq(qest_row_readings(row)[0], record.data[row->index - 1][0]);
    }
    ck_assert(filtered == SHORT && smoothed == SHORT);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(flushes_queries_and_neighbours_change_nothing)
{
    qest_model *model = paper_model(_i, 3);
    trial plain = run_record(model, SHORT), busy = trial_start(model, false);
    qest_stream *neighbour = qest_stream_new(model, "neighbour", 1);
    qest_rows aside = {0};
    for (size_t i = 0; i < SHORT; i++) {
        qest_outcome outcome;
        trial_feed(&busy, (double)i, record.data[i]);
        qest_engine_feed(busy.engine, 1, &(qest_reading){neighbour, 0, record.data[i + 100]}, &outcome,
                         &aside);
        qest_stream_latest(busy.engine, busy.stream, &aside);
        qest_stream_flush(busy.engine, busy.stream, i + 1 < SHORT ? &aside : &busy.rows);
    }
    ck_assert_uint_eq(busy.rows.used, plain.rows.used);
    ck_assert_mem_eq(busy.rows.bytes, plain.rows.bytes, plain.rows.used);
    qest_rows_free(&aside);
    qest_stream_free(neighbour);
    trial_end(&plain);
    trial_end_with_model(&busy, model);
}
END_TEST

START_TEST(results_follow_the_units)
{
    qest_model *model = paper_model(_i, 2);
    trial plain = run_record(model, SHORT);
    for (int power = -20; power <= 20; power += 40) {
        double scale = ldexp(1, power), data[2 * SHORT];
        qest_model *scaled = qest_model_copy(model);
        *scaled->x0 *= scale;
        *scaled->Q *= scale * scale;
        *scaled->R *= scale * scale;
        *scaled->P0 *= scale * scale;
        scaled->quantizers->step *= scale;
        model_prepare(scaled);
        for (size_t i = 0, width = 1 + model->inputs; i < width * SHORT; i++)
            data[i] = record.data[i / width][i % width] * scale;
        trial run = trial_run(scaled, false, SHORT, data);
        for (const qest_row *row = NULL; (row = qest_rows_next(&plain.rows, row));) {
            const qest_row *other = trial_row(&run, row->kind, row->index);
            ck_assert_double_eq_tol(other->values[0] / scale, row->values[0], 1e-6);
            ck_assert_double_eq_tol(row_deviation(other, 0) / scale, row_deviation(row, 0), 1e-6);
        }
        trial_end_with_model(&run, scaled);
    }
    trial_end_with_model(&plain, model);
}
END_TEST

START_TEST(quantiles_describe_the_same_distribution)
{
    enum { LEVELS = 64 };
    double levels[LEVELS];
    for (size_t i = 0; i < LEVELS; i++)
        levels[i] = ((double)i + 0.5) / LEVELS;
    qest_model *model = paper_model(_i, 2);
    trial plain = run_record(model, 6), run = trial_start(model, false);
    qest_engine_set_quantiles(run.engine, LEVELS, levels);
    qest_stream_set_detail(run.stream, QEST_DETAIL_QUANTILES | QEST_DETAIL_COMPONENTS);
    for (size_t i = 0; i < 6; i++)
        trial_feed(&run, (double)i, record.data[i]);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        qest_row_detail detail = qest_row_detail_of(row);
        ck_assert_mem_eq(row->values, trial_row(&plain, row->kind, row->index)->values, 2 * sizeof(double));
        ck_assert_uint_eq(detail.levels, LEVELS);
        double mean = 0, variance = 0, mixture_mean = detail.components ? 0 : row->values[0];
        bool rising = true;
        for (size_t i = 0; i < LEVELS; i++) {
            rising &= i == 0 || detail.quantiles[i] >= detail.quantiles[i - 1];
            mean += detail.quantiles[i] / LEVELS;
            variance += pow(detail.quantiles[i] - row->values[0], 2) / LEVELS;
        }
        for (size_t k = 0, n = row->states, size = 1 + n + n * n; k < detail.components; k++)
            mixture_mean += detail.mixture[size * k] * detail.mixture[size * k + 1];
        ck_assert(rising);
        ck_assert_double_eq_tol(mean, row->values[0], 0.05 * row_deviation(row, 0));
        ck_assert_double_eq_tol(sqrt(variance) / row_deviation(row, 0), 1, 0.06);
        ck_assert_double_eq_tol(mixture_mean, row->values[0], 1e-9);
    }
    trial_end(&plain);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(a_known_state_stays_on_its_path)
{
    qest_model *model = reference_model("paper", "adf");
    *model->Q = *model->P0 = 0;
    model->quantizers->step = 1;
    if (!takes(model, _i))
        return;
    trial run = trial_run(model, false, 3, (double[]){1, 0, 1, 0, 1, 0});
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
        ck_assert_double_eq_tol(row->values[0], pow(0.9, (double)row->index - 1), 1e-12);
        ck_assert_double_le(row_deviation(row, 0), 1e-12);
    }
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(takes_a_noiseless_sensor)
{
    for (int step = 0; step <= 1; step++) {
        qest_model *model = kinematic_model(QEST_LEVEL, 1, 0, step, "adf");
        if (!takes(model, _i))
            continue;
        trial run = trial_run(model, false, 5, (double[]){3, 4, 4, 2, 2});
        trial_expect_sound(&run);
        for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));)
            ck_assert_double_eq_tol(row->values[0], qest_row_readings(row)[0], (step ? 1 : 1e-9));
        trial_end_with_model(&run, model);
    }
}
END_TEST

START_TEST(recovers_from_an_absurd_reading)
{
    qest_model *model = paper_model(_i, 2);
    double data[SHORT][2] = {[2] = {800, 0}};
    trial run = trial_run(model, false, SHORT, data[0]);
    trial_expect_sound(&run);
    ck_assert_double_gt(trial_row(&run, QEST_FILTERED, 3)->values[0], 10);
    ck_assert_double_lt(fabs(trial_row(&run, QEST_FILTERED, SHORT)->values[0]), 2);
    trial_end_with_model(&run, model);
}
END_TEST

START_TEST(follows_two_and_five_states)
{
    for (size_t n = 2; n <= 5; n += 3) {
        qest_model *model = qest_model_new(QEST_DISCRETE, n, 1, 0);
        for (size_t i = 0; i < n; i++) {
            model->A[i * n + i] = 0.95 - 0.1 * (double)i;
            model->C[i] = model->P0[i * n + i] = 1;
            model->Q[i * n + i] = 0.3;
        }
        *model->R = 0.1;
        *model->quantizers = (qest_quantizer){.form = QEST_QUANTIZER_ADC, .bits = 4, .range = {-8, 8}};
        model->has_x0 = model->has_P0 = true;
        model->lag = 2;
        if (!takes(model, _i))
            continue;
        trial run = trial_run(model, false, 6, (double[]){9, 10, 10, 11, 11, 11});
        trial_expect_sound(&run);
        ck_assert_double_eq_tol(qest_dot(n, model->C, trial_row(&run, QEST_SMOOTHED, 5)->values), 3.5, 0.6);
        trial_end_with_model(&run, model);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("conformance");
    TCase *tests = test_case(suite, "every estimator");
    int count = method_count();
    tcase_add_loop_test(tests, keeps_its_promise_on_the_papers_model, 0, count);
    tcase_add_loop_test(tests, defaults_track_every_reference_model, 0, count);
    tcase_add_loop_test(tests, rows_come_in_order_with_their_lags, 0, count + 1);
    tcase_add_loop_test(tests, flushes_queries_and_neighbours_change_nothing, 0, count + 1);
    tcase_add_loop_test(tests, results_follow_the_units, 0, count + 1);
    tcase_add_loop_test(tests, quantiles_describe_the_same_distribution, 0, count + 1);
    tcase_add_loop_test(tests, a_known_state_stays_on_its_path, 0, count);
    tcase_add_loop_test(tests, takes_a_noiseless_sensor, 0, count);
    tcase_add_loop_test(tests, recovers_from_an_absurd_reading, 0, count);
    tcase_add_loop_test(tests, follows_two_and_five_states, 0, count);
    return suite;
}
