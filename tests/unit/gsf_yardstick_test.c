/* `gsf` at its default settings against `grid` for two states, and against `pf` for more. Set QEST_FIGURES to
 * use longer records and finer yardsticks, and to print the errors of `gsf` and `adf`. */
#include "engine/estimate/simulate.h"
#include "suite.h"
#include "trial.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LENGTH = 100, MAX_STATES = 4 };

/* The step is 1, and the first `channels` states are each read. x0 is 0, and P0 is diagonal. */
typedef struct {
    const char *name;
    size_t states, channels;
    double A[MAX_STATES * MAX_STATES], Q[MAX_STATES * MAX_STATES], P0[MAX_STATES], R;
    bool one_bit;
} yardstick_case;

/* clang-format off */
static const yardstick_case cases[] = {
    {"trend", 2, 1, {1, 1, 0, 1}, {1e-4 / 3, 5e-5, 5e-5, 1e-4}, {1, 0.0025}, 0.0025, false},
    {"coupled pair", 2, 2, {0.97, 0.1, -0.1, 0.97}, {0.01, 0.003, 0.003, 0.01}, {1, 1}, 0.0025, false},
    {"singular Q", 2, 1, {0.95, 1, 0, 0.8}, {0, 0, 0, 0.001}, {1, 0.01}, 0.0025, false},
    {"unobserved state", 2, 1, {0.99, 0, 0.1, 0.9}, {0.005, 0, 0, 0.001}, {1, 1}, 0.0025, false},
    {"one bit", 2, 1, {0.95, 0.2, -0.2, 0.95}, {0.01, 0, 0, 0.01}, {0.5, 0.5}, 0.0025, true},
    {"trend, R = 0", 2, 1, {1, 1, 0, 1}, {1e-4 / 3, 5e-5, 5e-5, 1e-4}, {1, 0.01}, 0, false},
    {"delay, R = 0", 2, 1, {0.9, 0, 1, 0}, {0.01, 0, 0, 0}, {1, 1}, 0, false},
    {"chain of three", 3, 1, {0.95, 0.2, 0,  0, 0.8, 0.2,  0, 0, 0.7},
     {0.01, 0, 0,  0, 0.01, 0,  0, 0, 0.01}, {0.1, 0.03, 0.02}, 0.0025, false},
    {"three, one bit", 3, 1, {0.9, 0.2, 0.1,  -0.2, 0.9, 0,  0, 0, 0.8},
     {0.02, 0, 0,  0, 0.02, 0,  0, 0, 0.02}, {0.2, 0.1, 0.05}, 0.0025, true},
    {"four, two read", 4, 2, {0.9, 0, 0.2, 0,  0.05, 0.9, 0, 0.2,  0, 0, 0.7, 0.1,  0, 0, -0.1, 0.7},
     {0.02, 0, 0, 0,  0, 0.02, 0, 0,  0, 0, 0.02, 0,  0, 0, 0, 0.02}, {0.1, 0.1, 0.04, 0.04}, 0.0025, false},
};
/* clang-format on */

static qest_model *build(const yardstick_case *test, const char *estimator)
{
    size_t n = test->states;
    qest_model *model = qest_model_new(QEST_DISCRETE, n, test->channels, 0);
    ck_assert_ptr_nonnull(model);
    memcpy(model->A, test->A, n * n * sizeof(double));
    memcpy(model->Q, test->Q, n * n * sizeof(double));
    for (size_t i = 0; i < n; i++)
        model->P0[i * n + i] = test->P0[i];
    model->has_x0 = model->has_P0 = true;
    for (size_t i = 0; i < test->channels; i++) {
        model->C[i * n + i] = 1;
        model->R[i] = test->R;
        model->quantizers[i] = (qest_quantizer){.form = QEST_QUANTIZER_UNIFORM,
                                                .step = 1,
                                                .min = test->one_bit ? 0 : -INFINITY,
                                                .max = test->one_bit ? 1 : INFINITY};
    }
    qest_model_set_method(model, qest_method_find(estimator));
    model_prepare(model);
    return model;
}

static void simulate(const qest_model *model, uint64_t seed, size_t length, double *readings)
{
    qest_simulator *simulator = qest_simulator_new(model, 1);
    ck_assert_ptr_nonnull(simulator);
    qest_random random = {qest_random_mix(seed, 0)};
    double state[MAX_STATES], truth[MAX_STATES];
    qest_simulator_start(simulator, &random, state);
    for (size_t i = 0; i < length; i++)
        qest_simulator_step(simulator, &random, state, truth, readings + i * model->channels);
    qest_simulator_free(simulator);
}

/* Each figure is that of the worst state. */
static trial_score measure(const yardstick_case *test, const char *estimator, size_t length,
                           const double *readings, const trial *exact)
{
    qest_model *model = build(test, estimator);
    trial run = trial_run(model, true, length, readings);
    ck_assert_uint_eq(qest_stream_health(run.stream).restarts, 0);
    trial_score result = {0};
    for (size_t pass = 0; pass < 2; pass++)
        for (size_t j = 0; j < test->states; j++) {
            qest_row_kind kind = pass ? QEST_SMOOTHED : QEST_FILTERED;
            double distance = 0, variance = 0, deviation = 0;
            for (size_t i = 1; i <= length; i++) {
                const qest_row *found = trial_row(&run, kind, i), *wanted = trial_row(exact, kind, i);
                distance += pow(found->values[j] - wanted->values[j], 2);
                variance += pow(row_deviation(wanted, j), 2);
                deviation += fabs(row_deviation(found, j) / row_deviation(wanted, j) - 1);
            }
            ck_assert(isfinite(distance / variance + deviation));
            result.excess[pass] = fmax(result.excess[pass], distance / variance);
            result.deviation[pass] = fmax(result.deviation[pass], deviation / (double)length);
        }
    trial_score_print(&result, test->name, estimator);
    trial_end_with_model(&run, model);
    return result;
}

START_TEST(stays_near_the_yardstick)
{
    const yardstick_case *test = cases + _i;
    bool figures = getenv("QEST_FIGURES") != NULL;
    size_t length = figures ? MAX_LENGTH : 16;
    qest_model *model = build(test, test->states == 2 ? "grid" : "pf");
    if (test->states == 2)
        model_set_option(model, "points", figures ? 71 : 29);
    else
        model_set_option(model, "particles", figures ? 20000 : 10000);
    double readings[MAX_LENGTH * MAX_STATES];
    simulate(model, (uint64_t)_i, length, readings);
    trial exact = trial_run(model, true, length, readings);
    ck_assert_uint_eq(qest_stream_health(exact.stream).restarts, 0);
    if (figures) {
        measure(test, "adf", length, readings, &exact);
        measure(test, model->method->name, length, readings, &exact);
    }
    trial_score_expect_near_exact(measure(test, "gsf", length, readings, &exact));
    trial_end_with_model(&exact, model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("gsf against yardsticks");
    for (int i = 0; i < (int)(sizeof cases / sizeof *cases); i++)
        tcase_add_loop_test(test_case(suite, cases[i].name), stays_near_the_yardstick, i, i + 1);
    return suite;
}
