/* The particle filter's vector loops and resampling schemes. */
#include "engine/estimate/pf/resample.h"
#include "engine/estimate/truncated.h"
#include "tests/unit/suite.h"

static const qest_pf_kernels *best(void)
{
    return QEST_SIMD_PICK(qest_simd_best(), qest_pf_kernels);
}

START_TEST(normals_are_box_and_mullers)
{
    enum { LENGTH = 4096, HALF = QEST_PF_BLOCK / 2 };
    static double draws[LENGTH];
    qest_random random = {7}, again = random;
    best()->normals(&random, LENGTH, draws);
    for (size_t pair = 0; pair < LENGTH / 2; pair++) {
        uint64_t bits = qest_random_bits(&again);
        double radius = sqrt(-2 * log(((double)(bits >> 32) + 0.5) * 0x1p-32));
        double angle = M_PI * (((double)((uint32_t)bits >> 1) + 0.5) * 0x1p-31 - 0.5);
        const double *first = draws + pair / HALF * QEST_PF_BLOCK + pair % HALF;
        ck_assert_double_eq_tol(first[0], (bits & 1 ? -radius : radius) * cos(angle), 1e-8);
        ck_assert_double_eq_tol(first[HALF], radius * sin(angle), 1e-8);
    }
}
END_TEST

START_TEST(likelihood_holds_in_both_tails)
{
    const double cells[][2] = {{-1, 1}, {0, 0.001}, {-INFINITY, 0}, {0, INFINITY}}, *cell = cells[_i];
    double outputs[QEST_PF_BLOCK], fit[QEST_PF_BLOCK], exact;
    for (int k = 0; k < QEST_PF_BLOCK; k++) {
        outputs[k] = 2.5 * (k - 8);
        fit[k] = 1;
    }
    best()->likelihood(QEST_PF_BLOCK, outputs, cell[0], cell[1], 2, 1, fit);
    for (int k = 0; k < QEST_PF_BLOCK; k++) {
        qest_truncated_normal((cell[0] - outputs[k]) / 2, (cell[1] - outputs[k]) / 2, &exact);
        ck_assert_double_eq_tol(log(fit[k]), exact, 1e-9);
    }
}
END_TEST

START_TEST(systematic_picks_stay_among_the_weighted)
{
    const double offsets[] = {0, 0.5, 1 - 0x1p-53};
    const double weights[] = {0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0};
    uint32_t picks[10];
    qest_resample_systematic(best(), 10, weights + 1, offsets[_i], 10, picks);
    for (uint32_t k = 0; k < 10; k++)
        ck_assert(picks[k] < 10 && picks[k] + 1 >= k && picks[k] <= k + 1);
    qest_resample_systematic(best(), 12, weights, offsets[_i], 10, picks);
    for (size_t k = 0; k < 10; k++)
        ck_assert(picks[k] >= 1 && picks[k] <= 10);
}
END_TEST

START_TEST(schemes_keep_the_weights_on_average)
{
    enum { COUNT = 6, ROUNDS = 10000 };
    const double given[COUNT] = {0, 0.5, 0.05, 0.15, 0.3, 0};
    double kept[COUNT] = {0}, weights[QEST_PF_BLOCK], work[QEST_PF_BLOCK];
    uint32_t picks[COUNT];
    qest_random random = {1};
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t k = 0; k < COUNT; k++)
            weights[k] = given[k];
        qest_resample((qest_resampling)_i, qest_cloud_shape_of(qest_simd_best(), 1, COUNT), &random, weights,
                      picks, work);
        for (size_t k = 0; k < COUNT; k++)
            kept[picks[k]] += weights[k] / ROUNDS;
    }
    for (size_t k = 0; k < COUNT; k++)
        ck_assert_double_eq_tol(kept[k], given[k], given[k] > 0 ? 0.01 : 1e-300);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("pf_parts");
    TCase *tests = test_case(suite, "pf_parts");
    tcase_add_test(tests, normals_are_box_and_mullers);
    tcase_add_loop_test(tests, likelihood_holds_in_both_tails, 0, 4);
    tcase_add_loop_test(tests, systematic_picks_stay_among_the_weighted, 0, 3);
    tcase_add_loop_test(tests, schemes_keep_the_weights_on_average, 0, 4);
    return suite;
}
