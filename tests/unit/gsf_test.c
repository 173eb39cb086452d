/* `gsf` against the reference posteriors, the Kalman smoother, and itself in other units. Set QEST_FIGURES to
 * print its errors. */
#include "engine/estimate/gsf/gsf.h"
#include "engine/estimate/random.h"
#include "suite.h"
#include "trial.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static const qest_row_kind kinds[] = {QEST_FILTERED, QEST_SMOOTHED};

static void expect_near(const char *name, const char *pass, const trial *run, qest_row_kind kind,
                        const exact_posterior *exact)
{
    double excess = trial_excess(run, kind, exact), deviation = trial_deviation_error(run, kind, exact);
    if (getenv("QEST_FIGURES"))
        printf("%-10s %-8s excess %.4f%%, sd %.2f%%\n", name, pass, 100 * excess, 100 * deviation);
    fflush(stdout);
    ck_assert_double_lt(excess, 0.001);
    ck_assert_double_lt(deviation, 0.02);
}

/* Each state of `found`, in its own units, is that of `expected` to within `tolerance` standard deviations.
 */
static void expect_same(const trial *found, const trial *expected, size_t count, const double *units,
                        double tolerance)
{
    ck_assert_uint_eq(qest_stream_health(found->stream).restarts, 0);
    for (size_t i = 0; i < 2 * count; i++) {
        const qest_row *row = trial_row(found, kinds[i % 2], i / 2 + 1);
        const qest_row *other = trial_row(expected, kinds[i % 2], i / 2 + 1);
        for (size_t j = 0; j < row->states; j++) {
            double deviation = row_deviation(other, j), margin = tolerance * fmax(deviation, 0.1);
            ck_assert_double_eq_tol(row->values[j] / units[j], other->values[j], margin);
            ck_assert_double_eq_tol(row_deviation(row, j) / units[j], deviation, margin);
        }
    }
}

START_TEST(matches_the_reference_posteriors)
{
    const char *name = reference_names[_i];
    reference_record record;
    reference_load(name, &record);
    qest_model *model = reference_model(name, "gsf");
    trial lagged = trial_run(model, false, REFERENCE_LENGTH, *record.data);
    trial whole = trial_run(model, true, REFERENCE_LENGTH, *record.data);
    expect_near(name, "filtered", &lagged, QEST_FILTERED, &record.filtered);
    expect_near(name, "lag 10", &lagged, QEST_SMOOTHED, &record.lag10);
    expect_near(name, "whole", &whole, QEST_SMOOTHED, &record.smoothed);
    trial_end(&lagged);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

START_TEST(takes_the_extremes_of_its_options)
{
    reference_record record;
    reference_load("slow", &record);
    qest_model *model = reference_model("slow", "gsf");
    model_set_option(model, "nodes", _i & 1 ? QEST_GSF_MAX_NODES : 1);
    model_set_option(model, "components", _i & 2 ? QEST_GSF_MAX_COMPONENTS : 1);
    model_prepare(model);
    trial run = trial_run(model, true, REFERENCE_LENGTH, *record.data);
    ck_assert_double_lt(trial_excess(&run, QEST_FILTERED, &record.filtered), _i == 3 ? 1e-5 : 0.05);
    ck_assert_double_lt(trial_excess(&run, QEST_SMOOTHED, &record.smoothed), _i == 3 ? 1e-4 : 0.2);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

/* Three states and two channels, with Q of rank one and a singular A. */
static qest_model *tangled_model(const char *estimator, double R, double step, const double *units)
{
    static const double A[] = {0.9, 0.3, 0, -0.2, 0.8, 0, 0.5, 0, 0}, C[] = {1, 0, 0.5, 0, 1, -1};
    static const double push[] = {0.2, 0.3, -0.1};
    qest_model *model = qest_model_new(QEST_DISCRETE, 3, 2, 0);
    ck_assert_ptr_nonnull(model);
    for (size_t i = 0; i < 3; i++) {
        model->P0[4 * i] = units[i] * units[i];
        for (size_t j = 0; j < 3; j++) {
            model->A[3 * i + j] = A[3 * i + j] * units[i] / units[j];
            model->Q[3 * i + j] = (push[i] * units[i]) * (push[j] * units[j]);
        }
        model->C[i] = C[i] / units[i];
        model->C[3 + i] = C[3 + i] / units[i];
    }
    model->R[0] = R;
    model->R[1] = 0.05;
    for (size_t i = 0; step > 0 && i < 2; i++)
        model->quantizers[i] =
            (qest_quantizer){.form = QEST_QUANTIZER_UNIFORM, .step = step, .min = -INFINITY, .max = INFINITY};
    model->has_x0 = model->has_P0 = true;
    qest_model_set_method(model, qest_method_find(estimator));
    model_prepare(model);
    return model;
}

enum { TANGLED_LENGTH = 40 };
static const double plain_units[QEST_MAX_STATES] = {1, 1, 1};

static void tangled_readings(double step, double *data)
{
    qest_random random = {7};
    for (size_t i = 0; i < 2 * (size_t)TANGLED_LENGTH; i++) {
        double value = sin(0.15 * i) * (i % 2 ? -0.5 : 1) + 0.1 * qest_random_normal(&random);
        data[i] = i % 7 == 3 || i / 2 == 20 ? NAN : step > 0 ? step * round(value / step) : value;
    }
}

START_TEST(is_the_kalman_smoother_for_exact_readings)
{
    double data[2 * TANGLED_LENGTH], R = _i & 1 ? 0 : 0.1;
    tangled_readings(0, data);
    qest_model *model = tangled_model("gsf", R, 0, plain_units),
               *kalman = tangled_model("kf", R, 0, plain_units);
    trial found = trial_run(model, _i & 2, TANGLED_LENGTH, data);
    trial expected = trial_run(kalman, _i & 2, TANGLED_LENGTH, data);
    expect_same(&found, &expected, TANGLED_LENGTH, plain_units, 1e-5);
    trial_end(&found);
    trial_end(&expected);
    qest_model_free(model);
    qest_model_free(kalman);
}
END_TEST

START_TEST(takes_states_in_any_mix_of_units)
{
    static const double units[QEST_MAX_STATES] = {1e6, 1, 1e-6};
    double data[2 * TANGLED_LENGTH];
    tangled_readings(1, data);
    qest_model *model = tangled_model("gsf", 0.01, 1, units),
               *plain = tangled_model("gsf", 0.01, 1, plain_units);
    trial found = trial_run(model, true, TANGLED_LENGTH, data);
    trial expected = trial_run(plain, true, TANGLED_LENGTH, data);
    expect_same(&found, &expected, TANGLED_LENGTH, units, 1e-5);
    trial_end(&found);
    trial_end(&expected);
    qest_model_free(model);
    qest_model_free(plain);
}
END_TEST

START_TEST(rescales_with_its_model)
{
    double unit = _i & 1 ? 1e6 : 1e-6;
    const char *name = _i & 2 ? "paper" : "slow";
    reference_record record;
    reference_load(name, &record);
    qest_model *plain = reference_model(name, "gsf"), *model = reference_model(name, "gsf");
    trial expected = trial_run(plain, true, REFERENCE_LENGTH, *record.data);
    model->x0[0] *= unit;
    model->quantizers[0].step *= unit;
    model->P0[0] *= unit * unit;
    model->Q[0] *= unit * unit;
    model->R[0] *= unit * unit;
    model_prepare(model);
    for (size_t i = 0; i < REFERENCE_LENGTH; i++) {
        record.data[i][0] *= unit;
        record.data[i][1] *= unit;
    }
    trial found = trial_run(model, true, REFERENCE_LENGTH, *record.data);
    expect_same(&found, &expected, REFERENCE_LENGTH, (double[QEST_MAX_STATES]){unit}, 1e-6);
    trial_end(&found);
    trial_end(&expected);
    qest_model_free(model);
    qest_model_free(plain);
}
END_TEST

/* So far out, each cell acts as an exact reading of its nearer edge, and the Kalman smoother is the truth.
 * Gaussian components have heavier tails than a cut edge, so the margin is a share of the surprise. */
START_TEST(follows_a_far_surprise)
{
    double far = _i ? 8e6 : 800;
    double data[] = {0, 0, 0, 0, far, 0}, edges[] = {4, 0, 4, 0, far - 4, 0};
    qest_model *model = reference_model("paper", "gsf"), *kalman = reference_model("paper", "kf");
    kalman->quantizers[0] = (qest_quantizer){.form = QEST_QUANTIZER_NONE};
    model_prepare(kalman);
    trial found = trial_run(model, true, 3, data), expected = trial_run(kalman, true, 3, edges);
    ck_assert_uint_eq(qest_stream_health(found.stream).restarts, 0);
    for (uint64_t index = 2; index <= 3; index++) {
        const qest_row *row = trial_row(&found, QEST_SMOOTHED, index);
        const qest_row *exact = trial_row(&expected, QEST_SMOOTHED, index);
        if (getenv("QEST_FIGURES"))
            printf("surprise %g, reading %d: %g +- %g for %g +- %g\n", far, (int)index, row->values[0],
                   row_deviation(row, 0), exact->values[0], row_deviation(exact, 0));
        fflush(stdout);
        ck_assert_double_eq_tol(row->values[0], exact->values[0], 0.01 * far);
        ck_assert_double_eq_tol(row_deviation(row, 0) / row_deviation(exact, 0), 1, 0.2);
    }
    trial_end(&found);
    trial_end(&expected);
    qest_model_free(model);
    qest_model_free(kalman);
}
END_TEST

/* With no noise at all, readings of one instant leave the state uniform over their cell. */
START_TEST(learns_nothing_from_a_repeated_instant)
{
    qest_model *model = kinematic_model(QEST_LEVEL, 1e-3, 0, 1, "gsf");
    trial run = trial_start(model, true);
    for (int i = 0; i < 20; i++)
        trial_feed(&run, 5, (double[]){21});
    qest_stream_flush(run.engine, run.stream, &run.rows);
    for (size_t i = 0; i < 40; i++) {
        const qest_row *row = trial_row(&run, kinds[i % 2], i / 2 + 1);
        ck_assert_double_eq_tol(row->values[0], 21, 0.01);
        ck_assert_double_eq_tol(row_deviation(row, 0) * sqrt(12), 1, 0.05);
    }
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(publishes_components_with_the_moments_of_the_row)
{
    reference_record record;
    reference_load("slow", &record);
    qest_model *model = reference_model("slow", "gsf");
    trial run = trial_start(model, false);
    qest_stream_set_detail(run.stream, QEST_DETAIL_COMPONENTS);
    for (size_t i = 0; i < 30; i++)
        trial_feed(&run, NAN, record.data[i]);
    for (size_t i = 0; i < 40; i++) {
        const qest_row *row = trial_row(&run, kinds[i % 2], i / 2 + 1);
        qest_row_detail detail = qest_row_detail_of(row);
        ck_assert_uint_gt(detail.components, 1);
        ck_assert_uint_le(detail.components, qest_gsf_components(model));
        double total = 0, offset = 0, variance = 0;
        for (const double *part = detail.mixture; part < detail.mixture + 3 * detail.components; part += 3) {
            total += part[0];
            offset += part[0] * (part[1] - row->values[0]);
            variance += part[0] * (part[2] + pow(part[1] - row->values[0], 2));
        }
        ck_assert_double_eq_tol(total, 1, 1e-10);
        ck_assert_double_eq_tol(offset, 0, 1e-10);
        ck_assert_double_eq_tol(variance, qest_row_covariance(row)[0], 1e-10);
    }
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

/* Zero with the given chance, and otherwise standard normal. */
static double sparse(qest_random *random, double chance)
{
    return qest_random_uniform(random) < chance ? 0 : qest_random_normal(random);
}

static qest_model *random_model(qest_random *random, size_t n, size_t channels)
{
    qest_model *model = qest_model_new(QEST_DISCRETE, n, channels, 0);
    ck_assert_ptr_nonnull(model);
    double push[QEST_MAX_STATES] = {0};
    for (size_t i = 0; i < n; i++) {
        push[i] = 0.2 * sparse(random, 0.4);
        model->P0[i * n + i] = pow(3 * sparse(random, 0.3), 4);
        for (size_t j = 0; j < n; j++)
            model->A[i * n + j] = i == j ? fmin(1, 2 * fabs(sparse(random, 0.2))) : 0.1 * sparse(random, 0.6);
        for (size_t j = 0; j <= i; j++)
            model->Q[i * n + j] = model->Q[j * n + i] = push[i] * push[j];
    }
    for (size_t i = 0; i < channels; i++) {
        for (size_t j = 0; j < n; j++)
            model->C[i * n + j] = j == 0 ? 1 : sparse(random, 0.5);
        model->R[i] = pow(0.1 * sparse(random, 0.4), 2);
        model->quantizers[i] =
            (qest_quantizer){.form = QEST_QUANTIZER_UNIFORM, .step = 1, .min = -3, .max = 3};
    }
    model->has_x0 = model->has_P0 = true;
    qest_model_set_method(model, &qest_method_gsf);
    model_prepare(model);
    return model;
}

/* The readings ignore the model, which may hold them to be impossible. */
START_TEST(stays_finite_on_degenerate_models)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        qest_random random = {qest_random_mix(seed, 1)};
        double data[40];
        for (size_t i = 0; i < 40; i++)
            data[i] = i % 9 == 4 ? NAN : fmax(-3, fmin(3, round(sparse(&random, 0.7))));
        qest_model *model = random_model(&random, 1 + seed % 3, 1 + seed % 2);
        trial run = trial_run(model, true, 20, data);
        ck_assert_msg(qest_stream_health(run.stream).restarts == 0, "seed %d restarts", (int)seed);
        for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));) {
            ck_assert_msg(qest_all_finite(model->states * (model->states + 1), row->values), "seed %d",
                          (int)seed);
            for (size_t i = 0; i < model->states; i++)
                ck_assert_double_ge(qest_row_covariance(row)[i * (model->states + 1)], 0);
        }
        trial_end(&run);
        qest_model_free(model);
    }
}
END_TEST

START_TEST(limits_components_by_the_size_of_the_model)
{
    qest_random random = {1};
    qest_model *model = random_model(&random, QEST_MAX_STATES, 1);
    qest_error error;
    model->options[QEST_GSF_COMPONENTS] = 33;
    ck_assert(!qest_model_prepare(model, &error));
    ck_assert_str_eq(error.key, "components");
    ck_assert_str_eq(error.text, "components can be at most 32 for a model of 64 states");
    qest_model_free(model);
}
END_TEST

START_TEST(refuses_damaged_beliefs)
{
    qest_model *model = reference_model("paper", "gsf");
    double belief[1 + 3 * QEST_GSF_MAX_COMPONENTS] = {2, 0.25, 0.75};
    ck_assert(qest_method_gsf.sound(model, belief));
    const double counts[] = {0, -1, 1, 2.5, 3, 1e30, NAN};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        belief[0] = counts[i];
        ck_assert(!qest_method_gsf.sound(model, belief));
    }
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("gsf");
    TCase *tests = test_case(suite, "estimates");
    tcase_add_loop_test(tests, matches_the_reference_posteriors, 0, REFERENCE_MODELS);
    tcase_add_loop_test(tests, takes_the_extremes_of_its_options, 0, 4);
    tcase_add_loop_test(tests, is_the_kalman_smoother_for_exact_readings, 0, 4);
    tcase_add_test(tests, takes_states_in_any_mix_of_units);
    tcase_add_loop_test(tests, rescales_with_its_model, 0, 4);
    tcase_add_loop_test(tests, follows_a_far_surprise, 0, 2);
    tcase_add_test(tests, learns_nothing_from_a_repeated_instant);
    tcase_add_test(tests, publishes_components_with_the_moments_of_the_row);
    tcase_add_test(tests, stays_finite_on_degenerate_models);
    tcase_add_test(tests, limits_components_by_the_size_of_the_model);
    tcase_add_test(tests, refuses_damaged_beliefs);
    return suite;
}
