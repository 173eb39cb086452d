/* Moves over a gap, against Van Loan's method on GSL's matrix exponential, and against single steps. */
#include "engine/estimate/random.h"
#include "engine/estimate/transition.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <gsl/gsl_linalg.h>
#include <string.h>

static qest_transition move;

static qest_model *random_model(qest_model_kind kind, qest_random *random)
{
    qest_model *model = qest_model_new(kind, 3, 1, 1);
    size_t n = model->states;
    for (size_t i = 0; i < n; i++) {
        model->B[i] = qest_random_normal(random);
        for (size_t j = 0; j < n; j++) {
            model->A[i * n + j] = 0.4 * qest_random_normal(random);
            model->Q[i * n + j] = i == j ? 1 : 0.3;
        }
    }
    model->q = 0.7;
    model_prepare(model);
    return model;
}

static void expect_close(double got, double exact)
{
    ck_assert_double_eq_tol(got, exact, 1e-10 * (1 + fabs(exact)));
}

START_TEST(continuous_kinds_match_the_matrix_exponential)
{
    qest_random random = {(uint64_t)_i};
    qest_model *model = random_model((qest_model_kind)(QEST_LEVEL + _i % 4), &random);
    size_t n = model->states, size = 2 * n + 1;
    double gap = _i < 4 ? 0.01 : 3.7;
    /* exp([[A, Q, B], [0, -A', 0], [0, 0, 0]] gap) = [[Ad, Qd Ad^-T, Bd], ...] */
    gsl_matrix *block = gsl_matrix_calloc(size, size), *power = gsl_matrix_calloc(size, size);
    for (size_t i = 0; i < n; i++) {
        gsl_matrix_set(block, i, 2 * n, model->B[i] * gap);
        for (size_t j = 0; j < n; j++) {
            gsl_matrix_set(block, i, j, model->A[i * n + j] * gap);
            gsl_matrix_set(block, i, n + j, model->Q[i * n + j] * gap);
            gsl_matrix_set(block, n + i, n + j, -model->A[j * n + i] * gap);
        }
    }
    gsl_linalg_exponential_ss(block, power, GSL_PREC_DOUBLE);
    qest_transition_over(model, gap, &move);
    for (size_t i = 0; i < n; i++) {
        expect_close(move.B[i], gsl_matrix_get(power, i, 2 * n));
        for (size_t j = 0; j < n; j++) {
            expect_close(move.A[i * n + j], gsl_matrix_get(power, i, j));
            expect_close(move.Q[i * n + j],
                         qest_dot(n, gsl_matrix_ptr(power, i, n), gsl_matrix_ptr(power, j, 0)));
        }
    }
    gsl_matrix_free(block);
    gsl_matrix_free(power);
    qest_model_free(model);
}
END_TEST

START_TEST(a_stable_model_settles_over_a_decade)
{
    qest_model *model = qest_model_new(QEST_CONTINUOUS, 1, 1, 1);
    *model->A = -2;
    *model->B = 3;
    *model->Q = 5;
    model_prepare(model);
    qest_transition_over(model, 3e8, &move);
    ck_assert_double_eq(*move.A, 0);
    expect_close(*move.B, 1.5);
    expect_close(*move.Q, 1.25);
    qest_model_free(model);
}
END_TEST

START_TEST(a_period_turns_time_into_whole_steps)
{
    qest_model *model = reference_model("paper", "adf");
    model->period = 4;
    ck_assert_double_eq(qest_transition_gap(model, 1900000000), 0);
    ck_assert_double_eq(qest_transition_gap(model, 3900000000), 1);
    ck_assert_double_eq(qest_transition_gap(model, 52100000000), 13);
    double A = 1, B = 0, Q = 0;
    for (int steps = 0; steps <= 13; steps++) {
        qest_transition_over(model, steps, &move);
        expect_close(*move.A, A);
        expect_close(*move.B, B);
        expect_close(*move.Q, Q);
        A *= 0.9;
        B = 0.9 * B + 1.2;
        Q = 0.81 * Q + 1;
    }
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("transition");
    TCase *tests = test_case(suite, "gaps");
    tcase_add_loop_test(tests, continuous_kinds_match_the_matrix_exponential, 0, 8);
    tcase_add_test(tests, a_stable_model_settles_over_a_decade);
    tcase_add_test(tests, a_period_turns_time_into_whole_steps);
    return suite;
}
