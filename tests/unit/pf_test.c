/* The particle filter and smoother against exact posteriors. */
#include "engine/estimate/pf/pf.h"
#include "tests/unit/lattice.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

static reference_record record;

static qest_model *paper_model(void)
{
    reference_load("paper", &record);
    return reference_model("paper", "pf");
}

static trial run_record(const qest_model *model, bool whole)
{
    return trial_run(model, whole, REFERENCE_LENGTH, record.data[0]);
}

static double filtered_excess(qest_model *model)
{
    model->lag = 0;
    model_prepare(model);
    trial run = run_record(model, false);
    double excess = trial_excess(&run, QEST_FILTERED, &record.filtered);
    trial_end(&run);
    return excess;
}

static void expect_near(const qest_row *row, double mean, double deviation, double tolerance)
{
    ck_assert_double_eq_tol(row->values[0], mean, tolerance * deviation);
    ck_assert_double_eq_tol(row_deviation(row, 0), deviation, tolerance * deviation);
}

START_TEST(paper_model_is_near_exact)
{
    qest_model *model = paper_model();
    model_set_option(model, "move", QEST_PF_RWM);
    trial lagged = run_record(model, false), whole = run_record(model, true);
    ck_assert_double_lt(trial_excess(&lagged, QEST_FILTERED, &record.filtered), 0.005);
    ck_assert_double_lt(trial_excess(&lagged, QEST_SMOOTHED, &record.lag10), 0.015);
    ck_assert_double_lt(trial_excess(&whole, QEST_SMOOTHED, &record.smoothed), 0.015);
    ck_assert_double_lt(trial_deviation_error(&whole, QEST_SMOOTHED, &record.smoothed), 0.05);
    trial_end(&lagged);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

START_TEST(every_scheme_and_move_is_near_exact)
{
    qest_model *model = paper_model();
    int scheme = _i % 4, move = _i / 4;
    model_set_option(model, "resample", scheme);
    model_set_option(model, "move", move);
    ck_assert_double_lt(filtered_excess(model), scheme == QEST_LOCAL ? 0.03 : 0.008);
    qest_model_free(model);
}
END_TEST

START_TEST(uneven_weights_are_smoothed_near_exactly)
{
    qest_model *model = paper_model();
    model_set_option(model, "resample", QEST_LOCAL);
    trial whole = run_record(model, true);
    ck_assert_double_lt(trial_excess(&whole, QEST_SMOOTHED, &record.smoothed), 0.05);
    ck_assert_double_lt(trial_deviation_error(&whole, QEST_SMOOTHED, &record.smoothed), 0.1);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

START_TEST(printed_moves_are_biased)
{
    qest_model *model = paper_model();
    model_set_option(model, "move", _i);
    model_set_option(model, "walk_variance", 100);
    ck_assert_double_lt(filtered_excess(model), 0.008);
    model_set_option(model, "as_printed", 1);
    ck_assert_double_gt(filtered_excess(model), _i == QEST_PF_MH ? 0.2 : 0.015);
    qest_model_free(model);
}
END_TEST

START_TEST(seed_decides_the_result)
{
    qest_model *model = paper_model();
    model_set_option(model, "particles", 50);
    double first = filtered_excess(model);
    ck_assert_double_eq(filtered_excess(model), first);
    model_set_option(model, "seed", 1);
    ck_assert_double_ne(filtered_excess(model), first);
    qest_model_free(model);
}
END_TEST

START_TEST(follows_a_reading_that_every_particle_misses)
{
    qest_model *model = paper_model();
    model_set_option(model, "resample", _i);
    double data[12][2] = {[2] = {800, 0}};
    trial run = trial_run(model, false, 12, data[0]);
    ck_assert_double_gt(trial_row(&run, QEST_FILTERED, 3)->values[0], 300);
    ck_assert_double_lt(fabs(trial_row(&run, QEST_FILTERED, 12)->values[0]), 1);
    ck_assert_double_gt(row_deviation(trial_row(&run, QEST_FILTERED, 12), 0), 0.5);
    for (uint64_t i = 1; i <= 12; i++)
        ck_assert(qest_all_finite(2, trial_row(&run, QEST_SMOOTHED, i)->values));
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(long_gap_leaves_the_cell_and_its_noise)
{
    qest_model *model = kinematic_model(_i ? QEST_TREND : QEST_LEVEL, 1, 0.01, 1, "pf");
    trial run = trial_start(model, false);
    trial_feed(&run, 0, &(double){20});
    trial_feed(&run, 1e8, &(double){500});
    expect_near(trial_row(&run, QEST_FILTERED, 2), 500, sqrt(1.0 / 12 + 0.01), 0.15);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(known_path_has_no_variance)
{
    qest_model *model = paper_model();
    *model->Q = *model->P0 = 0;
    *model->R = _i;
    model_prepare(model);
    double data[5][2] = {[2] = {800, 0}};
    trial run = trial_run(model, false, 5, data[0]);
    for (uint64_t i = 0; i < 10; i++) {
        const qest_row *row = trial_row(&run, i < 5 ? QEST_FILTERED : QEST_SMOOTHED, i % 5 + 1);
        ck_assert_double_eq_tol(row->values[0], pow(0.9, (double)(i % 5)), 1e-14);
        ck_assert_double_eq(row_deviation(row, 0), 0);
    }
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

/* With exact readings the Kalman smoother is exact. The trend's noise is nearly singular, and every third
 * reading repeats a time. */
START_TEST(exact_readings_agree_with_kalman)
{
    double R = _i ? 0.25 : 0;
    qest_model *models[2];
    trial runs[2];
    for (int k = 0; k < 2; k++) {
        qest_model *model = models[k] = kinematic_model(QEST_TREND, 1e-3, R, 0, k ? "kf" : "pf");
        model->P0[0] = 1;
        model->P0[3] = 0.01;
        model->has_x0 = model->has_P0 = true;
        model_prepare(model);
        runs[k] = trial_start(model, true);
        for (int i = 0; i < 45; i++) {
            int seconds = i - i / 3;
            trial_feed(runs + k, seconds, &(double){sin(0.1 * seconds) + R * sin(7.0 * i)});
        }
        qest_stream_flush(runs[k].engine, runs[k].stream, &runs[k].rows);
    }
    for (uint64_t i = 0; i < 90; i++) {
        qest_row_kind kind = i < 45 ? QEST_FILTERED : QEST_SMOOTHED;
        const qest_row *row = trial_row(runs, kind, i % 45 + 1),
                       *exact = trial_row(runs + 1, kind, i % 45 + 1);
        for (size_t state = 0; state < 2; state++) {
            double deviation = row_deviation(exact, state);
            ck_assert_double_eq_tol(row->values[state], exact->values[state], 0.35 * deviation + 1e-7);
            ck_assert_double_eq_tol(row_deviation(row, state), deviation, 0.25 * deviation + 1e-7);
        }
    }
    for (int k = 0; k < 2; k++) {
        trial_end(runs + k);
        qest_model_free(models[k]);
    }
}
END_TEST

/* A second-order signal, whose Q has rank 1, in some unit. A second channel reads it half a step apart. */
static qest_model *second_order_model(double unit, double R)
{
    qest_model *model = qest_model_new(QEST_DISCRETE, 2, 2, 0);
    qest_model_set_method(model, qest_method_find("pf"));
    model->A[0] = 1.2;
    model->A[1] = -0.5;
    model->A[2] = model->C[0] = model->C[2] = 1;
    model->Q[0] = model->P0[0] = 0.25 * unit * unit;
    model->has_x0 = model->has_P0 = true;
    for (int i = 0; i < 2; i++) {
        model->R[i] = R * unit * unit;
        model->quantizers[i].form = QEST_QUANTIZER_UNIFORM;
        model->quantizers[i].step = 2 * unit;
        model->quantizers[i].offset = i * unit;
    }
    model_set_option(model, "move", QEST_PF_RWM);
    return model;
}

enum { SHORT = 30 };

static trial run_second_order(const qest_model *model, double unit, double *edges)
{
    double data[SHORT][2];
    for (size_t i = 0; i < SHORT; i++) {
        double signal = 1.8 * sin(0.5 * (double)i) + 0.01;
        edges[2 * i] = floor(signal);
        edges[2 * i + 1] = floor(signal) + 1;
        data[i][0] = 2 * round(signal / 2) * unit;
        data[i][1] = (2 * floor(signal / 2) + 1) * unit;
    }
    return trial_run(model, true, SHORT, data[0]);
}

START_TEST(singular_noise_and_noiseless_channels_match_a_lattice)
{
    qest_model *model = second_order_model(1, 0);
    double edges[2 * SHORT];
    lattice_moments filtered[SHORT], smoothed[SHORT];
    trial run = run_second_order(model, 1, edges);
    lattice_solve(&(lattice_model){1.2, -0.5, 0.25, 1e-8, 0, 0.25, 0.05, 2.5}, SHORT, edges, filtered,
                  smoothed);
    for (size_t i = 0; i < SHORT; i++) {
        expect_near(trial_row(&run, QEST_FILTERED, i + 1), filtered[i].mean, sqrt(filtered[i].variance), 0.2);
        expect_near(trial_row(&run, QEST_SMOOTHED, i + 1), smoothed[i].mean, sqrt(smoothed[i].variance),
                    0.25);
    }
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(results_rescale_with_the_model)
{
    double unit = _i % 2 ? 1e6 : 1e-6, R = _i < 2 ? 0.04 : 0, edges[2 * SHORT];
    qest_model *plain = second_order_model(1, R), *scaled = second_order_model(unit, R);
    trial expected = run_second_order(plain, 1, edges), run = run_second_order(scaled, unit, edges);
    for (uint64_t i = 1; i <= SHORT; i++) {
        const qest_row *row = trial_row(&expected, QEST_SMOOTHED, i);
        expect_near(trial_row(&run, QEST_SMOOTHED, i), row->values[0] * unit, row_deviation(row, 0) * unit,
                    1e-6);
    }
    trial_end(&expected);
    trial_end(&run);
    qest_model_free(plain);
    qest_model_free(scaled);
}
END_TEST

START_TEST(oversized_window_is_refused)
{
    qest_model *model = paper_model();
    qest_error error;
    model->options[QEST_PF_PARTICLES] = 1e6;
    model->lag = 1000;
    ck_assert(!qest_model_prepare(model, &error));
    ck_assert_str_eq(error.key, "particles");
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("pf");
    TCase *tests = test_case(suite, "pf");
    tcase_add_test(tests, paper_model_is_near_exact);
    tcase_add_loop_test(tests, every_scheme_and_move_is_near_exact, 0, 12);
    tcase_add_test(tests, uneven_weights_are_smoothed_near_exactly);
    tcase_add_loop_test(tests, printed_moves_are_biased, QEST_PF_MH, QEST_PF_RWM + 1);
    tcase_add_test(tests, seed_decides_the_result);
    tcase_add_loop_test(tests, follows_a_reading_that_every_particle_misses, 0, 4);
    tcase_add_loop_test(tests, long_gap_leaves_the_cell_and_its_noise, 0, 2);
    tcase_add_loop_test(tests, known_path_has_no_variance, 0, 2);
    tcase_add_loop_test(tests, exact_readings_agree_with_kalman, 0, 2);
    tcase_add_test(tests, singular_noise_and_noiseless_channels_match_a_lattice);
    tcase_add_loop_test(tests, results_rescale_with_the_model, 0, 4);
    tcase_add_test(tests, oversized_window_is_refused);
    return suite;
}
