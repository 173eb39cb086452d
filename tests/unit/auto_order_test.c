/* Under kind auto, a stream's bits depend on its readings in order and on nothing else. It keeps checkpoints
 * in place of a state for each reading, so each test tries every position against those. */
#include "engine/stream/snapshot.h"
#include "tests/unit/auto_signal.h"
#include "tests/unit/suite.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH = 120, LAGS = 6 };

static const size_t lags[LAGS] = {0, 1, 2, 3, 10, 25};
static double values[LENGTH];

/* Irregular, and rising. */
static double time_of(size_t position)
{
    return (double)position + 0.4 * sin(3.0 * (double)position) + (position >= 70 ? 500 : 0);
}

static void feed_span(trial *run, size_t from, size_t to)
{
    for (size_t i = from; i < to; i++)
        if (trial_feed(run, time_of(i), &values[i]).verdict != QEST_ACCEPTED)
            ck_abort_msg("reading %zu was refused", i + 1);
}

static void finish(trial *run, size_t from)
{
    feed_span(run, from, LENGTH);
    qest_stream_flush(run->engine, run->stream, &run->rows);
}

/* `published` gets the bytes of rows before each reading, and before the flush. */
static trial run_sorted(const qest_model *model, bool whole, size_t published[LENGTH + 1])
{
    swing_read_badly(model->lag, LENGTH, values);
    trial run = trial_start(model, whole);
    for (size_t i = 0; i < LENGTH; i++) {
        published[i] = run.rows.used;
        feed_span(&run, i, i + 1);
    }
    published[LENGTH] = run.rows.used;
    finish(&run, LENGTH);
    return run;
}

static void expect_rows_from(const trial *run, const trial *sorted, size_t offset, size_t position)
{
    if (!trial_published(run, sorted, offset))
        ck_abort_msg("other rows after position %zu", position);
    uint64_t outliers = qest_stream_health(run->stream).outliers;
    if (outliers != qest_stream_health(sorted->stream).outliers)
        ck_abort_msg("another count of outliers after position %zu", position);
}

START_TEST(a_late_reading_gives_the_bits_of_sorted_input)
{
    size_t lag = lags[1 + _i / 2], published[LENGTH + 1];
    qest_model *model = auto_model(lag);
    trial sorted = run_sorted(model, _i % 2, published);
    const size_t delays[] = {1, (lag + 1) / 2, lag};
    for (size_t late = 0; late + lag < LENGTH; late++)
        for (size_t k = 0; k < 3; k++) {
            if (k > 0 && delays[k] == delays[k - 1])
                continue;
            size_t next = late + 1 + delays[k];
            trial run = trial_start(model, _i % 2);
            feed_span(&run, 0, late);
            feed_span(&run, late + 1, next);
            run.rows.used = 0;
            feed_span(&run, late, late + 1);
            finish(&run, next);
            expect_rows_from(&run, &sorted, published[next - 1], late);
            trial_end(&run);
        }
    trial_end_with_model(&sorted, model);
}
END_TEST

START_TEST(a_flush_or_a_query_at_any_point_changes_nothing_later)
{
    size_t published[LENGTH + 1];
    qest_model *model = auto_model(lags[_i / 2]);
    trial sorted = run_sorted(model, _i % 2, published), run = trial_start(model, _i % 2);
    qest_rows aside = {0};
    qest_error error;
    for (size_t i = 0; i + 1 < LENGTH; i++) {
        feed_span(&run, i, i + 1);
        qest_stream_flush(run.engine, run.stream, &aside);
        qest_stream_predict(run.engine, run.stream, INT64_MAX, &aside, &error);
        aside.used = 0;
        qest_stream_latest(run.engine, run.stream, &aside);
        ck_assert_uint_eq(aside.used, published[i + 1] - published[i]);
        ck_assert_mem_eq(aside.bytes, sorted.rows.bytes + published[i], aside.used);
    }
    finish(&run, LENGTH - 1);
    expect_rows_from(&run, &sorted, 0, 0);
    qest_rows_free(&aside);
    trial_end(&run);
    trial_end_with_model(&sorted, model);
}
END_TEST

/* A flush makes the links again, where the stream composes them as they come. */
START_TEST(a_flush_smooths_as_a_shorter_lag_would)
{
    size_t published[LENGTH + 1];
    qest_model *model = auto_model(lags[_i]), *longer = auto_model(lags[_i] + 2);
    trial sorted = run_sorted(model, false, published), run = trial_start(longer, false);
    for (size_t count = 1; count <= LENGTH; count++) {
        feed_span(&run, count - 1, count);
        run.rows.used = 0;
        qest_stream_flush(run.engine, run.stream, &run.rows);
        if (count <= model->lag)
            continue;
        const qest_row *row = trial_row(&run, QEST_SMOOTHED, count - model->lag);
        const qest_row *expected = trial_row(&sorted, model->lag ? QEST_SMOOTHED : QEST_FILTERED, row->index);
        ck_assert(row->status == expected->status && row->states == expected->states);
        for (size_t i = 0; i < row->states + (size_t)row->states * row->states; i++)
            ck_assert_double_eq_tol(row->values[i], expected->values[i], 1e-7 * (1 + fabs(row->values[i])));
    }
    trial_end_with_model(&run, longer);
    trial_end_with_model(&sorted, model);
}
END_TEST

START_TEST(a_reset_or_a_clear_at_any_point_leaves_nothing_learned)
{
    size_t published[LENGTH + 1];
    qest_model *model = auto_model(lags[_i / 2]);
    trial sorted = run_sorted(model, _i % 2, published), run = trial_start(model, _i % 2);
    for (size_t before = 0; before <= 2 * model->lag + 3; before++) {
        qest_stream_clear(run.stream);
        feed_span(&run, 40, 40 + before);
        qest_stream_reset(run.engine, run.stream, &run.rows);
        run.rows.used = 0;
        finish(&run, 0);
        for (const qest_row *row = NULL; (row = qest_rows_next(&run.rows, row));)
            ((qest_row *)row)->index -= before;
        ck_assert(trial_published(&run, &sorted, 0));

        qest_stream_clear(run.stream);
        run.rows.used = 0;
        finish(&run, 0);
        expect_rows_from(&run, &sorted, 0, before);
    }
    trial_end(&run);
    trial_end_with_model(&sorted, model);
}
END_TEST

/* The first reading after each snapshot is as late as it may be, and needs all that was saved. */
START_TEST(a_snapshot_at_any_count_goes_on_bit_for_bit)
{
    size_t lag = lags[_i], published[LENGTH + 1];
    qest_model *model = auto_model(lag);
    trial sorted = run_sorted(model, false, published);
    for (size_t late = 0; late + lag < LENGTH; late++) {
        trial before = trial_start(model, false), run = trial_start(model, false);
        feed_span(&before, 0, late);
        feed_span(&before, late + 1, late + 1 + lag);
        uint8_t *bytes = malloc(qest_stream_save_bound(before.stream));
        ck_assert_ptr_nonnull(bytes);
        size_t size = (size_t)(qest_stream_save(before.stream, bytes) - bytes);
        ck_assert_int_eq(qest_stream_restore(run.engine, run.stream, bytes, size), QEST_RESTORED);
        feed_span(&run, late, late + 1);
        finish(&run, late + 1 + lag);
        expect_rows_from(&run, &sorted, published[late + lag], late);
        free(bytes);
        trial_end(&before);
        trial_end(&run);
    }
    trial_end_with_model(&sorted, model);
}
END_TEST

/* Neighbours of another lag, and of a kind that takes the quick path, come between the stream's readings. */
START_TEST(batches_and_neighbours_change_nothing)
{
    enum { STREAMS = 3, ALL = STREAMS * LENGTH };
    size_t published[LENGTH + 1], batch = 1 + 7 * (size_t)(_i * _i * _i);
    qest_model *model = auto_model(10), *other = auto_model(1),
               *level = kinematic_model(QEST_LEVEL, 1, 1, 0.25, "adf");
    trial sorted = run_sorted(model, false, published), run = trial_start(model, false);
    qest_stream *streams[STREAMS] = {run.stream, qest_stream_new(other, "other", 1),
                                     qest_stream_new(level, "level", 2)};
    qest_reading readings[ALL];
    qest_outcome outcomes[ALL];
    for (size_t i = 0; i < ALL; i++)
        readings[i] =
            (qest_reading){streams[i % STREAMS], llround(time_of(i / STREAMS) * 1e9), &values[i / STREAMS]};
    qest_rows rows = {0};
    for (size_t at = 0; at < ALL; at += batch)
        qest_engine_feed(run.engine, batch < ALL - at ? batch : ALL - at, readings + at, outcomes, &rows);
    for (const qest_row *row = NULL; (row = qest_rows_next(&rows, row));)
        if (row->tag == 0)
            memcpy(qest_rows_add(&run.rows, row->size), row, row->size);
    finish(&run, LENGTH);
    expect_rows_from(&run, &sorted, 0, 0);
    qest_rows_free(&rows);
    qest_stream_free(streams[1]);
    qest_stream_free(streams[2]);
    qest_model_free(level);
    trial_end_with_model(&run, other);
    trial_end_with_model(&sorted, model);
}
END_TEST

START_TEST(a_stream_takes_at_most_6_kibibytes)
{
    qest_model *model = auto_model(10);
    ck_assert_uint_le(qest_stream_size(model), 6144);
    qest_model_free(model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("auto order");
    TCase *tests = test_case(suite, "at every position");
    tcase_add_loop_test(tests, a_late_reading_gives_the_bits_of_sorted_input, 0, 2 * (LAGS - 1));
    tcase_add_loop_test(tests, a_flush_or_a_query_at_any_point_changes_nothing_later, 0, 2 * LAGS);
    tcase_add_loop_test(tests, a_flush_smooths_as_a_shorter_lag_would, 0, LAGS);
    tcase_add_loop_test(tests, a_reset_or_a_clear_at_any_point_leaves_nothing_learned, 0, 2 * LAGS);
    tcase_add_loop_test(tests, a_snapshot_at_any_count_goes_on_bit_for_bit, 0, LAGS);
    tcase_add_loop_test(tests, batches_and_neighbours_change_nothing, 0, 5);
    tcase_add_test(tests, a_stream_takes_at_most_6_kibibytes);
    return suite;
}
