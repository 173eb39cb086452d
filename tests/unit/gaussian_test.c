/* The single-Gaussian estimators, against exact posteriors and against batch least squares. */
#include "engine/estimate/random.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <gsl/gsl_blas.h>
#include <gsl/gsl_linalg.h>
#include <math.h>

START_TEST(adf_is_near_the_exact_posterior)
{
    static reference_record record;
    reference_load("paper", &record);
    qest_model *model = reference_model("paper", "adf");
    trial lagged = trial_run(model, false, REFERENCE_LENGTH, record.data[0]);
    trial whole = trial_run(model, true, REFERENCE_LENGTH, record.data[0]);
    ck_assert_double_lt(trial_excess(&lagged, QEST_FILTERED, &record.filtered), 0.002);
    ck_assert_double_lt(trial_excess(&lagged, QEST_SMOOTHED, &record.lag10), 0.01);
    ck_assert_double_lt(trial_excess(&whole, QEST_SMOOTHED, &record.smoothed), 0.01);
    trial_end(&lagged);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

enum { STEPS = 12, CHANNELS = 2 };

/* A stable model with noise of rank 1, and a state that nothing drives. */
static qest_model *random_model(size_t n, qest_random *random)
{
    qest_model *model = qest_model_new(QEST_DISCRETE, n, CHANNELS, 1);
    double noise[QEST_MAX_STATES];
    for (size_t i = 0; i < n; i++) {
        noise[i] = i == 1 ? 0 : qest_random_normal(random);
        model->B[i] = qest_random_normal(random);
        model->x0[i] = qest_random_normal(random);
        model->P0[i * n + i] = 1;
        for (size_t j = 0; j < n; j++)
            model->A[i * n + j] = 0.7 * qest_random_normal(random) / sqrt((double)n);
        for (size_t j = 0; j <= i; j++)
            model->Q[i * n + j] = model->Q[j * n + i] = noise[i] * noise[j];
    }
    for (size_t i = 0; i < CHANNELS * n; i++)
        model->C[i] = qest_random_normal(random);
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        model->D[channel] = qest_random_normal(random);
        model->R[channel] = 0.3;
    }
    model->has_x0 = model->has_P0 = true;
    model->lag = 4;
    model_prepare(model);
    return model;
}

/* The prior of all the states together. */
static void joint_prior(const qest_model *model, double data[][CHANNELS + 1], gsl_vector *mean, gsl_matrix *P)
{
    size_t n = model->states;
    gsl_matrix_const_view A = gsl_matrix_const_view_array(model->A, n, n);
    for (size_t t = 0; t < STEPS; t++) {
        for (size_t i = 0; i < n; i++) {
            double value = t ? model->B[i] * data[t - 1][CHANNELS] : model->x0[i];
            for (size_t j = 0; j < n; j++) {
                value += t ? model->A[i * n + j] * gsl_vector_get(mean, (t - 1) * n + j) : 0;
                gsl_matrix_set(P, t * n + i, t * n + j, (t ? model->Q : model->P0)[i * n + j]);
            }
            gsl_vector_set(mean, t * n + i, value);
        }
        if (t == 0)
            continue;
        gsl_matrix_view above = gsl_matrix_submatrix(P, (t - 1) * n, 0, n, t * n);
        gsl_matrix_view row = gsl_matrix_submatrix(P, t * n, 0, n, t * n);
        gsl_matrix_view column = gsl_matrix_submatrix(P, 0, t * n, t * n, n);
        gsl_matrix_view last = gsl_matrix_submatrix(P, t * n, (t - 1) * n, n, n);
        gsl_matrix_view corner = gsl_matrix_submatrix(P, t * n, t * n, n, n);
        gsl_blas_dgemm(CblasNoTrans, CblasNoTrans, 1, &A.matrix, &above.matrix, 0, &row.matrix);
        gsl_matrix_transpose_memcpy(&column.matrix, &row.matrix);
        gsl_blas_dgemm(CblasNoTrans, CblasTrans, 1, &last.matrix, &A.matrix, 1, &corner.matrix);
    }
}

static void joint_observe(const qest_model *model, size_t t, size_t channel, const double *data,
                          gsl_vector *mean, gsl_matrix *P)
{
    size_t n = model->states;
    gsl_vector *C = gsl_vector_calloc(mean->size), *cross = gsl_vector_alloc(mean->size);
    for (size_t i = 0; i < n; i++)
        gsl_vector_set(C, t * n + i, model->C[channel * n + i]);
    double output, variance;
    gsl_blas_dgemv(CblasNoTrans, 1, P, C, 0, cross);
    gsl_blas_ddot(C, mean, &output);
    gsl_blas_ddot(C, cross, &variance);
    variance += model->R[channel];
    gsl_blas_daxpy((data[channel] - model->D[channel] * data[CHANNELS] - output) / variance, cross, mean);
    gsl_blas_dger(-1 / variance, cross, cross, P);
    gsl_vector_free(C);
    gsl_vector_free(cross);
}

static void expect_block(const qest_row *row, const gsl_vector *mean, const gsl_matrix *P)
{
    size_t n = row->states, at = (row->index - 1) * n;
    double worst = 0;
    for (size_t i = 0; i < n; i++) {
        worst = fmax(worst, fabs(row->values[i] - gsl_vector_get(mean, at + i)));
        for (size_t j = 0; j < n; j++)
            worst =
                fmax(worst, fabs(qest_row_covariance(row)[i * n + j] - gsl_matrix_get(P, at + i, at + j)));
    }
    ck_assert_double_lt(worst, 1e-9);
}

START_TEST(exact_readings_give_the_joint_gaussian_posterior)
{
    static const size_t sizes[] = {1, 2, 3, 4, 7, 32, QEST_MAX_STATES};
    qest_random random = {(uint64_t)_i};
    size_t n = sizes[_i];
    qest_model *model = random_model(n, &random);
    double data[STEPS][CHANNELS + 1];
    for (size_t t = 0; t < STEPS; t++)
        for (size_t i = 0; i <= CHANNELS; i++)
            data[t][i] = i < CHANNELS && (t + i) % 5 == 3 ? NAN : qest_random_normal(&random);
    trial lagged = trial_run(model, false, STEPS, data[0]), whole = trial_run(model, true, STEPS, data[0]);

    gsl_vector *mean = gsl_vector_calloc(STEPS * n);
    gsl_matrix *P = gsl_matrix_calloc(STEPS * n, STEPS * n);
    joint_prior(model, data, mean, P);
    for (size_t t = 0; t < STEPS; t++) {
        for (size_t channel = 0; channel < CHANNELS; channel++)
            if (!isnan(data[t][channel]))
                joint_observe(model, t, channel, data[t], mean, P);
        expect_block(trial_row(&lagged, QEST_FILTERED, t + 1), mean, P);
        if (t >= model->lag)
            expect_block(trial_row(&lagged, QEST_SMOOTHED, t + 1 - model->lag), mean, P);
    }
    for (size_t t = 0; t < STEPS; t++)
        expect_block(trial_row(&whole, QEST_SMOOTHED, t + 1), mean, P);
    expect_block(trial_row(&lagged, QEST_SMOOTHED, STEPS - 1), mean, P);
    gsl_vector_free(mean);
    gsl_matrix_free(P);
    trial_end(&lagged);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

START_TEST(kf_adds_the_rounding_variance_unless_told_not_to)
{
    qest_model *model = reference_model("paper", "kf");
    model_set_option(model, "quantization_noise", _i);
    trial run = trial_run(model, false, 1, (double[]){8, 0});
    double variance = 2.2 * 2.2 * 0.01 + 0.5 + (_i ? 64.0 / 12 : 0);
    ck_assert_double_eq_tol(trial_row(&run, QEST_FILTERED, 1)->values[0], 1 + 0.022 / variance * (8 - 2.2),
                            1e-14);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(the_ekf_as_printed_is_restarted_when_it_runs_away)
{
    static reference_record record;
    reference_load("paper", &record);
    qest_model *model = reference_model("paper", "ekf");
    model_set_option(model, "rho", 0.008);
    model_set_option(model, "epsilon", 1e-6);
    trial run = trial_run(model, false, REFERENCE_LENGTH, record.data[0]);
    ck_assert_uint_gt(qest_stream_health(run.stream).restarts, 0);
    for (uint64_t index = 1; index <= REFERENCE_LENGTH; index++)
        ck_assert_double_lt(fabs(trial_row(&run, QEST_FILTERED, index)->values[0]), 1e4);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("gaussian");
    TCase *tests = test_case(suite, "posteriors");
    tcase_add_test(tests, adf_is_near_the_exact_posterior);
    tcase_add_loop_test(tests, exact_readings_give_the_joint_gaussian_posterior, 0, 7);
    tcase_add_loop_test(tests, kf_adds_the_rounding_variance_unless_told_not_to, 0, 2);
    tcase_add_test(tests, the_ekf_as_printed_is_restarted_when_it_runs_away);
    return suite;
}
