/* The particle and Gaussian-sum estimators, and kind auto, give the same bits at every vector width that this
 * processor has.
 */
#include "engine/estimate/kernels/lanes.h"
#include "engine/estimate/pf/pf.h"
#include "engine/estimate/simulate.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

enum { LENGTH = 40, JUMP = 25, MODELS = REFERENCE_MODELS + 2 };

static qest_model *choose_model(int index, const char *estimator)
{
    if (index < REFERENCE_MODELS)
        return reference_model(reference_names[index], estimator);
    return kinematic_model(index == REFERENCE_MODELS ? QEST_TREND : QEST_ACCELERATION, 1e-3, 0.01, 1,
                           estimator);
}

/* One reading is missing. With `jump`, another is far into the tail. */
static void simulate(const qest_model *model, bool jump, double *data)
{
    size_t width = model->channels + model->inputs;
    qest_simulator *simulator = qest_simulator_new(model, 1000000000);
    ck_assert_ptr_nonnull(simulator);
    qest_random random = {3};
    double state[3], truth[3];
    qest_simulator_start(simulator, &random, state);
    for (size_t i = 0; i < LENGTH; i++)
        ck_assert(qest_simulator_step(simulator, &random, state, truth, data + i * width));
    qest_simulator_free(simulator);
    data[7 * width] = NAN;
    data[JUMP * width] += jump ? 80 : 0;
}

static void expect_same_rows(const qest_model *model, const trial *expected, const trial *run)
{
    size_t count = model->states + model->states * model->states; /* the mean and the covariance */
    for (uint64_t i = 1; i <= LENGTH; i++)
        for (int smoothed = 0; smoothed < 2; smoothed++) {
            qest_row_kind kind = smoothed ? QEST_SMOOTHED : QEST_FILTERED;
            const double *values = trial_row(run, kind, i)->values;
            ck_assert(qest_all_finite(count, values));
            ck_assert_mem_eq(values, trial_row(expected, kind, i)->values, count * sizeof *values);
        }
}

static void expect_same_bits_on(qest_model *model, const double *data)
{
    for (int whole = 0; whole < 2; whole++) {
        model->simd = QEST_SIMD_PORTABLE;
        trial expected = trial_run(model, whole, LENGTH, data);
        while (model->simd < qest_simd_best()) {
            model->simd++;
            trial run = trial_run(model, whole, LENGTH, data);
            expect_same_rows(model, &expected, &run);
            trial_end(&run);
        }
        trial_end(&expected);
    }
    qest_model_free(model);
}

static void expect_same_bits(qest_model *model, int index)
{
    double data[2 * LENGTH];
    model->lag = 2;
    model_prepare(model);
    simulate(model, index == 0 || index >= REFERENCE_MODELS, data);
    expect_same_bits_on(model, data);
}

START_TEST(particles_agree)
{
    qest_model *model = choose_model(_i % MODELS, "pf");
    model_set_option(model, "particles", 267);
    model_set_option(model, "resample", _i < MODELS ? QEST_SYSTEMATIC : 1 + _i % 3);
    model_set_option(model, "move", _i < MODELS ? QEST_PF_STAY : 1 + _i % 2);
    expect_same_bits(model, _i % MODELS);
}
END_TEST

START_TEST(gaussian_sums_agree)
{
    qest_model *model = choose_model(_i % MODELS, "gsf");
    if (_i >= MODELS) {
        model_set_option(model, "nodes", _i % 2 ? 3 : 64);
        model_set_option(model, "components", 17);
    }
    expect_same_bits(model, _i % MODELS);
}
END_TEST

/* Each model's readings, with its quantizer given and then not. */
START_TEST(kind_auto_agrees)
{
    qest_model *source = choose_model(_i % MODELS, "adf"), *model = auto_model(2);
    double data[2 * LENGTH];
    simulate(source, source->quantizers->form == QEST_QUANTIZER_UNIFORM, data);
    for (size_t i = 0; i < LENGTH; i++)
        data[i] = data[i * (1 + source->inputs)];
    if (_i >= MODELS) {
        *model->quantizers = *source->quantizers;
        *source->quantizers = qest_quantizer_blank();
        model_prepare(model);
    }
    qest_model_free(source);
    expect_same_bits_on(model, data);
}
END_TEST

START_TEST(lane_logarithm_is_the_librarys)
{
    qest_random random = {5};
    for (int i = 0; i < 2000; i++) {
        double x = exp((i % 2 ? 1400 : 2) * (qest_random_uniform(&random) - 0.5));
        ck_assert_double_eq_tol(qest_lanes_log(qest_lanes_of(x))[0] / log(x), 1, 1e-15);
    }
    ck_assert_double_nan(qest_lanes_log(qest_lanes_of(INFINITY))[0]);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("widths");
    TCase *tests = test_case(suite, "widths");
    tcase_add_loop_test(tests, particles_agree, 0, 2 * MODELS);
    tcase_add_loop_test(tests, gaussian_sums_agree, 0, 2 * MODELS);
    tcase_add_loop_test(tests, kind_auto_agrees, 0, 2 * MODELS);
    tcase_add_test(tests, lane_logarithm_is_the_librarys);
    return suite;
}
