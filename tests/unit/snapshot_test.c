/* Every estimator goes on bit for bit from a snapshot, its rows survive a chunk, and damage does no harm. */
#include "backend/chunk.h"
#include "engine/estimate/random.h"
#include "engine/stream/snapshot.h"
#include "suite.h"
#include "trial.h"

#include <math.h>
#include <stdlib.h>

enum { LENGTH = 64, LAG = 4, VARIANTS = 3 };

/* Kind auto keeps a checkpoint every lag + 1 readings. */
static qest_model *small_auto_model(int variant)
{
    qest_model *model = auto_model(variant == 2 ? LAG - 1 : LAG);
    if (variant) {
        model->quantizers->form = QEST_QUANTIZER_UNIFORM;
        model->quantizers->step = 8;
        model->outlier_sigma = 5;
    }
    model_prepare(model);
    return model;
}

/* A level, a trend, and the paper's model, which has an input and a prior. */
static qest_model *small_model(int number)
{
    if (method_is_auto(number / VARIANTS))
        return small_auto_model(number % VARIANTS);
    const qest_method *method = qest_method_at(number / VARIANTS);
    int variant = number % VARIANTS;
    qest_model *model = variant == 2
                            ? reference_model("paper", method->name)
                            : kinematic_model(variant ? QEST_TREND : QEST_LEVEL, 1, 0.5, 8, method->name);
    model_make_cheap(model);
    model->lag = LAG;
    model->outlier_sigma = 5;
    model->outlier_patience = 3;
    model_prepare(model);
    return model;
}

/* Missing, late, far too late and wild readings, a real step, a clock that goes back, flushes and a reset. */
static void play(trial *run, int at)
{
    double seconds = at - (at % 7 == 5 ? 2.5 : 0) - (at == 30 ? 20 : 0) - (at >= 48 ? 5000 : 0);
    double level = (at % 6 < 3 ? 0 : 8) + (at == 16 || (at >= 34 && at < 42) ? 800 : 0);
    trial_feed(run, 10000 + seconds, (const double[]){at % 11 ? level : NAN, at % 5 ? sin(at) : NAN});
    if (at % 13 == 9 || at == LENGTH - 1)
        qest_stream_flush(run->engine, run->stream, &run->rows);
    if (at == 22)
        qest_stream_reset(run->engine, run->stream, &run->rows);
}

typedef struct {
    uint8_t *bytes;
    size_t size;
} snapshot;

static snapshot save(const trial *run)
{
    size_t bound = qest_stream_save_bound(run->stream);
    uint8_t *bytes = malloc(bound);
    ck_assert_ptr_nonnull(bytes);
    snapshot saved = {bytes, (size_t)(qest_stream_save(run->stream, bytes) - bytes)};
    ck_assert_uint_le(saved.size, bound);
    return saved;
}

static void expect_same_bytes(const uint8_t *found, size_t size, const uint8_t *expected,
                              size_t expected_size)
{
    ck_assert_uint_eq(size, expected_size);
    ck_assert(size == 0 || memcmp(found, expected, size) == 0);
}

static trial play_until(const qest_model *model, int end)
{
    trial run = trial_start(model, false);
    for (int at = 0; at < end; at++)
        play(&run, at);
    return run;
}

/* Estimators on a grid take too long for the full measure of these tests. */
static bool is_slow(const qest_model *model)
{
    return qest_method_option(model->method, "points") >= 0;
}

/* Each restored stream runs until its window has been replaced twice, and must then save the same bytes as
 * the stream that never stopped. */
START_TEST(a_stream_goes_on_from_every_point)
{
    qest_model *model = small_model(_i);
    trial whole = play_until(model, 0);
    snapshot saved[LENGTH + 1];
    size_t published[LENGTH + 1];
    for (int at = 0; at <= LENGTH; play(&whole, at++)) {
        saved[at] = save(&whole);
        published[at] = whole.rows.used;
    }
    qest_health health = qest_stream_health(whole.stream);
    ck_assert(health.outliers && health.missing);
    bool timed = qest_model_is_timed(model);
    ck_assert(!timed || (health.late && health.dropped && health.clock_jumps));
    for (int cut = 0; cut < LENGTH; cut++) {
        trial run = trial_start(model, false);
        ck_assert_int_eq(qest_stream_restore(run.engine, run.stream, saved[cut].bytes, saved[cut].size),
                         QEST_RESTORED);
        int end = cut;
        while (end < LENGTH && end <= cut + (is_slow(model) ? 0 : 2 * (LAG + 1)))
            play(&run, end++);
        expect_same_bytes(run.rows.bytes, run.rows.used, whole.rows.bytes + published[cut],
                          published[end] - published[cut]);
        snapshot again = save(&run);
        expect_same_bytes(again.bytes, again.size, saved[end].bytes, saved[end].size);
        free(again.bytes);
        trial_end(&run);
    }
    for (int at = 0; at <= LENGTH; at++)
        free(saved[at].bytes);
    trial_end(&whole);
    qest_model_free(model);
}
END_TEST

/* From a copy of exactly that size, so that a sanitizer sees a read past its end. */
static qest_restoration restore(trial *run, const uint8_t *bytes, size_t size)
{
    uint8_t *copy = malloc(size ? size : 1);
    if (!copy)
        abort();
    qest_stream_clear(run->stream);
    qest_restoration result = qest_stream_restore(run->engine, run->stream, memcpy(copy, bytes, size), size);
    free(copy);
    return result;
}

START_TEST(a_snapshot_of_the_wrong_length_is_refused)
{
    qest_model *model = small_model(_i);
    trial run = play_until(model, 20);
    snapshot saved = save(&run);
    size_t refused = 0, tried = 0;
    for (size_t size = 0; size < saved.size; size += 1 + size / 100, tried++)
        refused += restore(&run, saved.bytes, size) == QEST_RESTORE_DAMAGED &&
                   qest_stream_health(run.stream).index == 0;
    ck_assert_uint_eq(refused, tried);
    saved.bytes[saved.size] = 0;
    ck_assert_int_eq(restore(&run, saved.bytes, saved.size + 1), QEST_RESTORE_DAMAGED);
    free(saved.bytes);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

/* Only the store's checksum can tell one plausible number from another. The rest is refused here. */
START_TEST(a_mutated_snapshot_is_refused_or_safe_to_run)
{
    qest_model *model = small_model(_i);
    trial run = play_until(model, 20);
    snapshot saved = save(&run);
    size_t refused = 0;
    for (uint64_t i = 0; i < (is_slow(model) ? 40 : 200); i++) {
        uint64_t bits = qest_random_mix((uint64_t)_i, i);
        uint8_t *byte = saved.bytes + (i % 2 ? i / 2 : (bits >> 8) % saved.size), original = *byte;
        *byte ^= (uint8_t)(bits | 1);
        bool damaged = restore(&run, saved.bytes, saved.size) == QEST_RESTORE_DAMAGED;
        *byte = original;
        refused += damaged;
        for (int at = 20; at < 22 && !damaged; at++)
            play(&run, at);
        run.rows.used = 0;
    }
    ck_assert_uint_ge(refused, 3);
    free(saved.bytes);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

START_TEST(another_model_keeps_only_the_counts)
{
    qest_model *model = small_model(0), *other = small_model(1);
    trial before = play_until(model, 20), after = play_until(other, 0);
    snapshot saved = save(&before);
    ck_assert_int_eq(restore(&after, saved.bytes, saved.size), QEST_RESTORED_COUNTS);
    ck_assert_uint_eq(qest_stream_health(after.stream).late, qest_stream_health(before.stream).late);
    play(&after, 20);
    ck_assert_uint_eq(qest_rows_next(&after.rows, NULL)->index, 21);
    free(saved.bytes);
    trial_end(&before);
    trial_end(&after);
    qest_model_free(model);
    qest_model_free(other);
}
END_TEST

/* A chunk keeps half of each covariance, and a search relies on the order of rows. */
START_TEST(every_published_row_comes_back_from_a_chunk)
{
    qest_model *model = small_model(_i);
    trial run = play_until(model, LENGTH);
    qest_chunk *chunk = NULL;
    for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));)
        ck_assert(qest_chunk_add(&chunk, row));
    ck_assert(chunk && !chunk->earlier);
    qest_rows found = {0};
    qest_history_search search = {
        .range = qest_history_all(), .rows = &found, .tag = qest_rows_next(&run.rows, NULL)->tag};
    ck_assert(qest_chunk_search(chunk->bytes, chunk->size, &search));
    expect_same_bytes(found.bytes, found.used, run.rows.bytes, run.rows.used);
    qest_rows_free(&found);
    qest_chunk_free_list(chunk);
    trial_end(&run);
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("snapshot");
    TCase *tests = test_case(suite, "snapshot");
    int models = VARIANTS * (method_count() + 1);
    tcase_add_loop_test(tests, a_stream_goes_on_from_every_point, 0, models);
    tcase_add_loop_test(tests, a_snapshot_of_the_wrong_length_is_refused, 0, models);
    tcase_add_loop_test(tests, a_mutated_snapshot_is_refused_or_safe_to_run, 0, models);
    tcase_add_test(tests, another_model_keeps_only_the_counts);
    tcase_add_loop_test(tests, every_published_row_comes_back_from_a_chunk, 0, models);
    return suite;
}
