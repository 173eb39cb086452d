/* Fitting recovers the models that simulated the readings. */
#include "engine/estimate/simulate.h"
#include "engine/fit/likelihood.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <math.h>
#include <string.h>

enum { COUNT = 3000, SECONDS = 5 };

static int64_t times[COUNT];
static double data[2 * COUNT];
static qest_fit_report report;

/* Frees the model. */
static qest_series simulate(qest_model *model, uint64_t seed)
{
    qest_series series = {COUNT, model->channels, model->inputs, times, data};
    qest_simulator *simulator = qest_simulator_new(model, SECONDS * UINT64_C(1000000000));
    qest_random random = {seed};
    double state[QEST_MAX_STATES], truth[QEST_MAX_STATES];
    qest_simulator_start(simulator, &random, state);
    for (size_t i = 0; i < COUNT; i++) {
        times[i] = (int64_t)i * SECONDS * 1000000000;
        qest_simulator_step(simulator, &random, state, truth, data + i * (model->channels + model->inputs));
    }
    qest_simulator_free(simulator);
    qest_model_free(model);
    return series;
}

static qest_model *fit(const qest_series *series, qest_model_kind kind)
{
    qest_error error;
    qest_model *model =
        qest_fit_model(series, &(qest_fit_hints){NAN, kind, qest_method_at(0)}, &report, &error);
    ck_assert_msg(model != NULL, "%s", error.text);
    return model;
}

static void expect_within_factor(double fitted, double truth, double factor)
{
    ck_assert_msg(fitted < truth * factor && fitted > truth / factor, "fitted %g, not %g", fitted, truth);
}

START_TEST(finds_the_kind_and_its_noises_despite_glitches)
{
    static const double intensities[] = {0.01, 1e-4, 1e-6};
    qest_model_kind kind = (qest_model_kind)(QEST_LEVEL + _i % 3);
    qest_series series = simulate(kinematic_model(kind, intensities[_i % 3], 0.1, 1, "adf"), (uint64_t)_i);
    for (size_t i = 50; _i >= 3 && i < COUNT; i += 97)
        data[i] += i % 2 ? 500 : -77.3;
    qest_model *model = fit(&series, QEST_DISCRETE);
    ck_assert_int_eq(model->kind, kind);
    ck_assert(model->quantizers->step == 1 && model->quantizers->offset == 0);
    expect_within_factor(model->q, intensities[_i % 3], 1.35);
    expect_within_factor(*model->R, 0.1, 1.35);
    ck_assert_double_eq(model->outlier_sigma, 6);
    ck_assert_uint_ge(report.surprises, _i >= 3 ? 31 : 0);
    qest_model_free(model);
}
END_TEST

START_TEST(finds_the_grid_however_it_was_printed)
{
    static const struct {
        double step, offset,
            printed; /* printed: the last digit; 0 for all of them, -1 for single precision */
    } grids[] = {{25, 0, 0},       {0.0625, 0, 0.01}, {0.3223, 0.1, 0.01}, {0.1, 0, -1},
                 {1.8, -0.4, 0.1}, {1e-9, 0, 0},      {2, 1, 0},           {3.3 / 4096, 0, 1e-5}};
    double step = grids[_i].step, printed = grids[_i].printed;
    qest_model *truth = kinematic_model(QEST_LEVEL, 0.05 * step * step, 0.1 * step * step, step, "adf");
    truth->quantizers->offset = grids[_i].offset;
    *truth->x0 = 70 * step;
    truth->has_x0 = true;
    qest_series series = simulate(truth, (uint64_t)_i);
    for (size_t i = 0; i < COUNT; i++)
        data[i] = printed > 0 ? rint(data[i] / printed) * printed : printed < 0 ? (float)data[i] : data[i];
    qest_model *model = fit(&series, QEST_LEVEL);
    expect_within_factor(model->quantizers->step, step, 1.002);
    size_t off_grid = 0;
    for (size_t i = 0; i < COUNT; i++)
        off_grid += qest_quantizer_cell(model->quantizers, data[i], &(qest_interval){0}) != QEST_ON_GRID;
    ck_assert_uint_eq(off_grid, 0);
    qest_model_free(model);
}
END_TEST

START_TEST(exact_readings_get_no_quantizer_and_a_sentinel_is_found)
{
    qest_series series = simulate(kinematic_model(QEST_LEVEL, 0.01, 0.1, 0, "adf"), 1);
    for (size_t i = 0; i < COUNT; i += 20)
        data[i] = -127;
    qest_model *model = fit(&series, QEST_LEVEL);
    ck_assert_int_eq(model->quantizers->form, QEST_QUANTIZER_NONE);
    ck_assert(model->sentinel_count == 1 && model->sentinels[0] == -127);
    expect_within_factor(*model->R, 0.1, 1.2);
    qest_model_free(model);
}
END_TEST

START_TEST(refits_a_written_model_from_far_off)
{
    /* The smaller R is all but hidden by Q and the rounding, so there the test is that the fit is the
     * likelier. */
    double R = _i < 2 ? 0.5 : 4;
    qest_model *model = reference_model("saturating", "adf");
    *model->R = R;
    qest_series series = simulate(qest_model_copy(model), 3);
    double at_truth = qest_likelihood(model, &series).log_likelihood;
    *model->Q = _i % 2 ? 1e-6 : 0;
    *model->R = _i % 2 ? 1e4 : 0;
    model_prepare(model);
    qest_error error;
    ck_assert(qest_fit_noises(model, &series, &report, &error));
    expect_within_factor(*model->Q, 1, 1.2);
    ck_assert_double_ge(report.log_likelihood, at_truth);
    if (R > 1)
        expect_within_factor(*model->R, R, 1.3);
    ck_assert(report.Q.factor < 1.2 && !report.Q.floored);
    qest_model_free(model);
}
END_TEST

START_TEST(says_when_the_data_cannot_tell)
{
    static const char *const causes[] = {"too few", "constant", "same time"};
    qest_series series = simulate(kinematic_model(QEST_LEVEL, 1, 1, 1, "adf"), 4);
    series.count = _i == 0 ? 5 : 100;
    for (size_t i = 0; i < series.count; i++) {
        data[i] = _i == 1 ? 21 : data[i];
        times[i] = _i == 2 ? 0 : times[i];
    }
    qest_error error;
    ck_assert_ptr_null(
        qest_fit_model(&series, &(qest_fit_hints){NAN, QEST_DISCRETE, qest_method_at(0)}, &report, &error));
    ck_assert_ptr_nonnull(strstr(error.text, causes[_i]));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("fit");
    TCase *tests = test_case(suite, "recovery");
    tcase_add_loop_test(tests, finds_the_kind_and_its_noises_despite_glitches, 0, 6);
    tcase_add_loop_test(tests, finds_the_grid_however_it_was_printed, 0, 8);
    tcase_add_test(tests, exact_readings_get_no_quantizer_and_a_sentinel_is_found);
    tcase_add_loop_test(tests, refits_a_written_model_from_far_off, 0, 4);
    tcase_add_loop_test(tests, says_when_the_data_cannot_tell, 0, 3);
    return suite;
}
