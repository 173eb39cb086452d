/* `grid` against exact posteriors, a lattice and the Kalman smoother. Set QEST_FIGURES to print the errors,
 * and to check the fixed lag over whole records. */
#include "engine/estimate/simulate.h"
#include "lattice.h"
#include "suite.h"
#include "trial.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void expect_under(const char *name, const char *what, double error, double limit)
{
    if (getenv("QEST_FIGURES"))
        printf("%-22s %-9s %.1e\n", name, what, error);
    fflush(stdout);
    ck_assert_msg(error < limit, "%s, %s: off by %g", name, what, error);
}

/* Unlike fmax, this keeps a NaN. */
static double worse(double worst, double error)
{
    return isnan(worst) || fabs(error) <= worst ? worst : fabs(error);
}

static double distance(const trial *run, qest_row_kind kind, const exact_posterior *exact, size_t count,
                       double unit)
{
    double worst = 0;
    for (size_t i = 0; i < count; i++) {
        const qest_row *row = trial_row(run, kind, i + 1);
        worst = worse(worst, row->values[0] / unit - exact->mean[i]);
        worst = worse(worst, row_deviation(row, 0) / unit - exact->deviation[i]);
    }
    return worst;
}

START_TEST(matches_the_reference)
{
    const char *name = reference_names[_i];
    reference_record record;
    reference_load(name, &record);
    qest_model *model = reference_model(name, "grid");
    trial run = trial_run(model, true, REFERENCE_LENGTH, *record.data);
    expect_under(name, "filtered", distance(&run, QEST_FILTERED, &record.filtered, REFERENCE_LENGTH, 1),
                 1e-5);
    expect_under(name, "whole", distance(&run, QEST_SMOOTHED, &record.smoothed, REFERENCE_LENGTH, 1), 1e-5);
    trial_end(&run);
    size_t length = getenv("QEST_FIGURES") ? REFERENCE_LENGTH : 25;
    run = trial_run(model, false, length, *record.data);
    expect_under(name, "lag 10", distance(&run, QEST_SMOOTHED, &record.lag10, length - 10, 1), 1e-5);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(works_in_any_units)
{
    enum { LENGTH = 40 };
    double unit = _i ? 1e6 : 1e-6;
    reference_record record;
    reference_load("paper", &record);
    qest_model *model = reference_model("paper", "grid");
    *model->Q *= unit * unit;
    *model->R *= unit * unit;
    *model->P0 *= unit * unit;
    *model->x0 *= unit;
    model->quantizers->step *= unit;
    model_prepare(model);
    for (size_t i = 0; i < LENGTH; i++)
        for (size_t j = 0; j < 2; j++)
            record.data[i][j] *= unit;
    trial run = trial_run(model, true, LENGTH, *record.data);
    expect_under("rescaled", "filtered", distance(&run, QEST_FILTERED, &record.filtered, LENGTH, unit), 1e-5);
    expect_under("rescaled", "whole", distance(&run, QEST_SMOOTHED, &record.smoothed, LENGTH / 4, unit),
                 1e-5);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

/* So far out, each cell acts as an exact reading of its nearer edge, which a Kalman smoother can follow. */
START_TEST(follows_a_reading_far_into_the_tail)
{
    qest_model *model = reference_model("paper", "grid"), *edges = reference_model("paper", "kf");
    *edges->quantizers = qest_quantizer_blank();
    model_prepare(edges);
    trial run = trial_run(model, true, 3, (double[]){0, 0, 0, 0, 800, 0});
    trial peer = trial_run(edges, true, 3, (double[]){NAN, 0, 4, 0, 796, 0});
    for (size_t i = 2; i <= 3; i++) {
        const qest_row *found = trial_row(&run, QEST_SMOOTHED, i),
                       *exact = trial_row(&peer, QEST_SMOOTHED, i);
        expect_under("far tail", "mean", fabs(found->values[0] - exact->values[0]), 0.02);
        expect_under("far tail", "sd", fabs(row_deviation(found, 0) - row_deviation(exact, 0)), 0.002);
    }
    trial_end(&run);
    trial_end(&peer);
    qest_model_free(model);
    qest_model_free(edges);
}
END_TEST

typedef struct {
    const char *name;
    double A[4], Q[4], P0[4], R;
} pair_case;

static qest_model *pair_model(const pair_case *test, size_t states, double step, const char *estimator)
{
    qest_model *model = qest_model_new(QEST_DISCRETE, states, 1, 0);
    ck_assert_ptr_nonnull(model);
    memcpy(model->A, test->A, states * states * sizeof(double));
    memcpy(model->Q, test->Q, states * states * sizeof(double));
    memcpy(model->P0, test->P0, states * states * sizeof(double));
    for (size_t i = 0; i < states; i++)
        model->x0[i] = 0.275;
    model->has_x0 = model->has_P0 = true;
    model->C[0] = 1;
    model->R[0] = test->R;
    model->quantizers->form = step > 0 ? QEST_QUANTIZER_UNIFORM : QEST_QUANTIZER_NONE;
    model->quantizers->step = step;
    qest_model_set_method(model, qest_method_find(estimator));
    model_prepare(model);
    return model;
}

static void simulate(const qest_model *model, size_t length, double *readings)
{
    qest_simulator *simulator = qest_simulator_new(model, 1);
    ck_assert_ptr_nonnull(simulator);
    qest_random random = {7};
    double state[2], truth[2];
    qest_simulator_start(simulator, &random, state);
    for (size_t i = 0; i < length; i++)
        qest_simulator_step(simulator, &random, state, truth, readings + i);
    qest_simulator_free(simulator);
}

static const pair_case gaussian_cases[] = {
    {"coupled", {0.9, 0.2, -0.3, 0.8}, {0.1, 0.02, 0.02, 0.2}, {1, 0, 0, 1}, 0.1},
    {"exact readings", {0.9, 0.2, -0.3, 0.8}, {0.1, 0.02, 0.02, 0.2}, {1, 0, 0, 1}, 0},
    {"singular A", {0.5, 0.5, 0.4, 0.4}, {0.1, 0, 0, 0.2}, {1, 0, 0, 1}, 0.1},
    {"A = 0", {0}, {0.1, 0.05, 0.05, 0.2}, {1, 0, 0, 1}, 0.1},
    {"singular A and Q", {0.5, 0.4, 0.5, 0.4}, {0.1, 0.1, 0.1, 0.1}, {1, 0, 0, 1}, 0.1},
    {"P0 = 0, singular Q", {1, 1, 0, 1}, {0, 0, 0, 0.01}, {0}, 0.1},
    {"Q = 0", {1, 1, 0, 1}, {0}, {1, 0, 0, 1}, 0.1},
    {"known path", {1, 1, 0, 1}, {0}, {0}, 0},
    {"long gaps", {1, 1, 0, 1}, {1e6 / 3, 5e5, 5e5, 1e6}, {1, 0, 0, 1}, 0.01},
};

START_TEST(equals_kalman_without_a_quantizer)
{
    enum { LENGTH = 6 };
    const pair_case *test = gaussian_cases + _i / 2;
    size_t states = 1 + (size_t)_i % 2;
    qest_model *model = pair_model(test, states, 0, "grid"), *kalman = pair_model(test, states, 0, "kf");
    double readings[LENGTH], worst = 0;
    simulate(model, LENGTH, readings);
    trial run = trial_run(model, true, LENGTH, readings), peer = trial_run(kalman, true, LENGTH, readings);
    for (size_t i = 0; i < (size_t)2 * LENGTH; i++) {
        qest_row_kind kind = i % 2 ? QEST_SMOOTHED : QEST_FILTERED;
        const qest_row *found = trial_row(&run, kind, 1 + i / 2), *exact = trial_row(&peer, kind, 1 + i / 2);
        for (size_t j = 0; j < states; j++) {
            double scale = row_deviation(exact, j) + (test->R == 0 && test->Q[0] > 0 ? 0.01 : 1e-9);
            worst = worse(worst, (found->values[j] - exact->values[j]) / scale);
            worst = worse(worst, (row_deviation(found, j) - row_deviation(exact, j)) / scale);
        }
    }
    expect_under(test->name, states == 1 ? "1 state" : "2 states", worst, 1e-3);
    trial_end(&run);
    trial_end(&peer);
    qest_model_free(model);
    qest_model_free(kalman);
}
END_TEST

static const struct {
    const char *name;
    lattice_model signal;
    double limit; /* in exact deviations */
} sharp_cases[] = {
    {"step/sigma 1000", {0.999, 0, 0.0025, 1e-6, 0.275, 1, 0.001, 3}, 1e-3},
    {"R = 0", {0.999, 0, 0.0025, 0, 0.275, 1, 0.002, 3}, 1e-3},
    {"tiny Q", {1, 0, 1e-6, 1e-4, 0.275, 0.04, 0.001, 1.5}, 0.02},
    {"Q = 0", {1, 0, 0, 0.04, 0.275, 1, 0.002, 4}, 1e-3},
    {"Q = 0, R = 0", {1, 0, 0, 0, 0.275, 1, 0.002, 4}, 0.02},
    {"singular Q", {1.6, -0.68, 0.0036, 0.0025, 0.275, 0.0036, 0.05, 2}, 0.02},
};

START_TEST(matches_a_lattice_at_sharp_edges)
{
    enum { LENGTH = 60 };
    const lattice_model *signal = &sharp_cases[_i].signal;
    pair_case test = {NULL, {signal->first, signal->second, 1, 0}, {signal->Q}, {signal->P0}, signal->R};
    qest_model *model = pair_model(&test, signal->second != 0 ? 2 : 1, 1, "grid");
    double readings[LENGTH], edges[2 * LENGTH], worst = 0;
    simulate(model, LENGTH, readings);
    for (size_t i = 0; i < (size_t)2 * LENGTH; i++)
        edges[i] = readings[i / 2] + (i % 2 ? 0.5 : -0.5);
    lattice_moments exact[2][LENGTH];
    lattice_solve(signal, LENGTH, edges, exact[0], exact[1]);
    trial run = trial_run(model, true, LENGTH, readings);
    for (size_t pass = 0; pass < 2; pass++)
        for (size_t i = 0; i < LENGTH; i++) {
            const qest_row *row = trial_row(&run, pass ? QEST_SMOOTHED : QEST_FILTERED, i + 1);
            double deviation = sqrt(exact[pass][i].variance);
            worst = worse(worst, (row->values[0] - exact[pass][i].mean) / deviation);
            worst = worse(worst, row_deviation(row, 0) / deviation - 1);
        }
    expect_under(sharp_cases[_i].name, "lattice", worst, sharp_cases[_i].limit);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(refuses_what_it_cannot_hold)
{
    qest_error error;
    qest_model *model = kinematic_model(_i ? QEST_TREND : QEST_ACCELERATION, 1, 1, 1, "adf");
    qest_model_set_method(model, qest_method_find("grid"));
    model->options[0] = 1000;
    ck_assert(!qest_model_prepare(model, &error));
    ck_assert_ptr_nonnull(strstr(error.text, _i ? "at most 501" : "one or two states"));
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("grid");
    TCase *tests = test_case(suite, "grid");
    tcase_add_loop_test(tests, matches_the_reference, 0, REFERENCE_MODELS);
    tcase_add_loop_test(tests, works_in_any_units, 0, 2);
    tcase_add_test(tests, follows_a_reading_far_into_the_tail);
    tcase_add_loop_test(tests, equals_kalman_without_a_quantizer, 0,
                        2 * (sizeof gaussian_cases / sizeof *gaussian_cases));
    tcase_add_loop_test(tests, matches_a_lattice_at_sharp_edges, 0, sizeof sharp_cases / sizeof *sharp_cases);
    tcase_add_loop_test(tests, refuses_what_it_cannot_hold, 0, 2);
    return suite;
}
