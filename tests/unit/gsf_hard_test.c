/* `gsf` at its default settings against a lattice, on models where fixed quadrature nodes fail. Set
 * QEST_FIGURES to print the errors of `gsf` and `adf`. */
#include "engine/estimate/random.h"
#include "lattice.h"
#include "suite.h"
#include "trial.h"

#include <math.h>
#include <stdlib.h>

enum { LENGTH = REFERENCE_LENGTH };

typedef enum {
    ALONE,
    HIDDEN, /* beside a multiple of itself, a known constant, and its sum with a state that is never seen */
    PAIRED, /* beside its sum with a second such signal, which has its own channel */
} company;

typedef struct {
    const char *name;
    lattice_model signal;
    double limit; /* readings have step 1 and saturate here; 0 for one bit, with its threshold at 0.5 */
    company company;
} hard_case;

static const hard_case cases[] = {
    {"step/sigma 1000", {0.999, 0, 0.0025, 1e-6, 0, 1, 0.002, 4}, INFINITY, ALONE},
    {"R = 0", {0.999, 0, 0.0025, 0, 0, 1, 0.005, 4}, INFINITY, ALONE},
    {"R = 0, fast", {0.9, 0, 0.2, 0, 0, 1, 0.02, 6}, INFINITY, ALONE},
    {"very slow", {1, 0, 1e-4, 1e-4, 0.3, 0.04, 0.004, 2}, INFINITY, ALONE},
    {"slow and noisy", {1, 0, 1e-4, 0.01, 0.2, 0.04, 0.004, 2}, INFINITY, ALONE},
    {"one bit, slow", {0.99, 0, 0.01, 0.001, 0, 1, 0.02, 6}, 0, ALONE},
    {"saturating, slow", {0.99, 0, 0.04, 0.001, 0, 1, 0.02, 10}, 1, ALONE},
    {"Q = 0", {1, 0, 0, 0.04, 0, 1, 0.002, 4}, INFINITY, ALONE},
    {"P0 = 0", {0.999, 0, 0.0025, 0.0025, 0.405, 0, 0.01, 4}, INFINITY, ALONE},
    {"wide start", {0.999, 0, 0.0025, 0.0025, 0, 1e6, 0.01, 4}, INFINITY, ALONE},
    {"hidden states", {0.999, 0, 0.0025, 0.0025, 0, 1, 0.01, 4}, INFINITY, HIDDEN},
    {"two channels", {0.95, 0, 0.04, 0.0025, 0, 1, 0.02, 5}, INFINITY, PAIRED},
    {"singular Q", {1.6, -0.68, 0.0036, 0.0025, 0.025, 0.0036, 0.05, 2}, INFINITY, ALONE},
    {"nearly constant", {1, 0, 1e-6, 1e-4, 0.45, 0.01, 0.001, 1.5}, INFINITY, ALONE},
    {"two slow channels", {0.999, 0, 0.0025, 0.0025, 0, 1, 0.01, 4}, INFINITY, PAIRED},
};

static qest_model *build(const hard_case *test, const char *estimator)
{
    const lattice_model *signal = &test->signal;
    size_t n = test->company == HIDDEN ? 4 : test->company == PAIRED || signal->second != 0 ? 2 : 1;
    qest_model *model = qest_model_new(QEST_DISCRETE, n, test->company == PAIRED ? 2 : 1, 0);
    ck_assert_ptr_nonnull(model);
    /* Each state's share of the signal, and of one other independent process with the same law. */
    double own[4] = {1, test->company != ALONE, -2, 0}, other[4] = {0, test->company != ALONE, 0, 0};
    for (size_t i = 0; i < n; i++) {
        model->A[i * n + i] = i == 3 ? 1 : signal->first;
        model->x0[i] = i == 3 ? 7 : own[i] * signal->x0;
        for (size_t j = 0; j < n; j++) {
            model->Q[i * n + j] = (own[i] * own[j] + other[i] * other[j]) * signal->Q;
            model->P0[i * n + j] = (own[i] * own[j] + other[i] * other[j]) * signal->P0;
        }
    }
    if (signal->second != 0) {
        model->A[1] = signal->second;
        model->A[2] = 1;
        model->A[3] = 0;
        model->x0[1] = signal->x0;
    }
    model->has_x0 = model->has_P0 = true;
    model->C[0] = 1;
    if (test->company == PAIRED) {
        model->C[2] = -1;
        model->C[3] = 1;
    }
    for (size_t i = 0; i < model->channels; i++) {
        model->R[i] = signal->R;
        model->quantizers[i] = (qest_quantizer){
            .form = QEST_QUANTIZER_UNIFORM, .step = 1, .min = -test->limit, .max = fmax(test->limit, 1)};
    }
    qest_model_set_method(model, qest_method_find(estimator));
    model_prepare(model);
    return model;
}

static void simulate(const hard_case *test, uint64_t seed, size_t stride, double *readings, double *edges)
{
    const lattice_model *signal = &test->signal;
    qest_random random = {qest_random_mix(seed, 0)};
    double before = signal->x0, now = before + sqrt(fmin(signal->P0, 0.25)) * qest_random_normal(&random);
    double lowest = -test->limit, highest = fmax(test->limit, 1);
    for (size_t i = 0; i < LENGTH; i++) {
        double level =
            fmin(fmax(round(now + sqrt(signal->R) * qest_random_normal(&random)), lowest), highest);
        readings[i * stride] = level;
        edges[2 * i] = level > lowest ? level - 0.5 : -INFINITY;
        edges[2 * i + 1] = level < highest ? level + 0.5 : INFINITY;
        double next =
            signal->first * now + signal->second * before + sqrt(signal->Q) * qest_random_normal(&random);
        before = now;
        now = next;
    }
}

static void solve(const lattice_model *signal, const double *edges, exact_posterior exact[2])
{
    lattice_moments moments[2][LENGTH];
    lattice_solve(signal, LENGTH, edges, moments[0], moments[1]);
    for (size_t pass = 0; pass < 2; pass++)
        for (size_t i = 0; i < LENGTH; i++) {
            exact[pass].mean[i] = moments[pass][i].mean;
            exact[pass].deviation[i] = sqrt(fmax(moments[pass][i].variance, 0));
        }
}

static trial_score measure(const hard_case *test, const char *estimator, const double *readings,
                           const exact_posterior exact[2])
{
    qest_model *model = build(test, estimator);
    trial run = trial_run(model, true, LENGTH, readings);
    ck_assert_uint_eq(qest_stream_health(run.stream).restarts, 0);
    trial_score result = {0};
    for (size_t pass = 0; pass < 2; pass++) {
        qest_row_kind kind = pass ? QEST_SMOOTHED : QEST_FILTERED;
        result.excess[pass] = trial_excess(&run, kind, exact + pass);
        for (size_t i = 0; i < LENGTH; i++) {
            double found = row_deviation(trial_row(&run, kind, i + 1), 0);
            if (i == 0 && test->signal.P0 == 0)
                ck_assert_double_eq(found, 0);
            else
                result.deviation[pass] += fabs(found / exact[pass].deviation[i] - 1) / LENGTH;
        }
    }
    trial_score_print(&result, test->name, estimator);
    trial_end_with_model(&run, model);
    return result;
}

START_TEST(stays_near_the_exact_posterior)
{
    const hard_case *test = &cases[_i];
    size_t channels = test->company == PAIRED ? 2 : 1;
    double readings[2 * LENGTH], edges[2 * LENGTH];
    for (size_t channel = channels; channel-- > 0;)
        simulate(test, 2 * (size_t)_i + channel, channels, readings + channel, edges);
    exact_posterior exact[2];
    solve(&test->signal, edges, exact);

    if (getenv("QEST_FIGURES"))
        measure(test, "adf", readings, exact);
    trial_score_expect_near_exact(measure(test, "gsf", readings, exact));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("gsf on hard models");
    tcase_add_loop_test(test_case(suite, "lattice"), stays_near_the_exact_posterior, 0,
                        sizeof cases / sizeof *cases);
    return suite;
}
