#include "engine/estimate/simulate.h"
#include "suite.h"

#include <math.h>

enum { RUNS = 20000, SECOND = 1000000000 };

static qest_model *model;
static qest_simulator *simulator;
static qest_random generator;
static double state[2], truth[2], data[2];

static void start(uint64_t interval)
{
    qest_error error;
    ck_assert_msg(qest_model_prepare(model, &error), "%s", error.text);
    simulator = qest_simulator_new(model, interval);
    qest_simulator_start(simulator, &generator, state);
}

static bool step(void)
{
    return qest_simulator_step(simulator, &generator, state, truth, data);
}

static void finish(void)
{
    qest_simulator_free(simulator);
    qest_model_free(model);
}

static void make_scalar_model(double A, double x0)
{
    model = qest_model_new(QEST_DISCRETE, 1, 1, 1);
    model->A[0] = A;
    model->B[0] = 2;
    model->C[0] = 3;
    model->D[0] = 5;
    model->x0[0] = x0;
    model->has_x0 = model->has_P0 = true;
    model->quantizers[0] =
        (qest_quantizer){.form = QEST_QUANTIZER_UNIFORM, .step = 4, .min = -INFINITY, .max = INFINITY};
}

START_TEST(without_noise_it_follows_the_equations)
{
    make_scalar_model(0.5, 7);
    start(SECOND);
    double expected = 7;
    for (int i = 0; i < 50; i++) {
        ck_assert(step());
        ck_assert_double_eq_tol(truth[0], expected, 1e-12);
        ck_assert_double_eq(data[0], 4 * round((3 * expected + 5 * data[1]) / 4));
        expected = 0.5 * expected + 2 * data[1];
    }
}
END_TEST

/* Over t seconds, an integrated random walk gains the covariance q [t^3/3, t^2/2; t^2/2, t]. */
START_TEST(noise_has_the_moments_of_the_model)
{
    model = qest_model_new(QEST_TREND, 2, 1, 0);
    model->q = 0.5;
    model->R[0] = 0.25;
    model->has_x0 = model->has_P0 = true;
    model->P0[0] = 4;
    start(UINT64_C(3) * SECOND);
    double sums[4] = {0};
    for (int i = 0; i < RUNS; i++) {
        qest_simulator_start(simulator, &generator, state);
        step();
        sums[0] += state[0] * state[0];
        sums[1] += state[0] * state[1];
        sums[2] += state[1] * state[1];
        sums[3] += (data[0] - truth[0]) * (data[0] - truth[0]);
    }
    const double expected[] = {4 + 4.5, 2.25, 1.5, 0.25};
    for (size_t i = 0; i < 4; i++)
        ck_assert_double_eq_tol(sums[i] / RUNS / expected[i], 1, 0.05); /* 3.7 standard errors or more */
}
END_TEST

START_TEST(overflow_is_reported)
{
    make_scalar_model(1e100, 1);
    start(SECOND);
    int steps = 0;
    while (steps < 10 && step())
        steps++;
    ck_assert_int_eq(steps, 4);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("simulate");
    TCase *tests = test_case(suite, "simulate");
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_test(tests, without_noise_it_follows_the_equations);
    tcase_add_test(tests, noise_has_the_moments_of_the_model);
    tcase_add_test(tests, overflow_is_reported);
    return suite;
}
