/* When an allocation fails, the engine says so or gives the right result, and leaks nothing. */
#include "engine/estimate/random.h"
#include "engine/fit/fit.h"
#include "engine/stream/snapshot.h"
#include "tests/unit/failing_allocator.h"
#include "tests/unit/trial.h"

#include <gsl/gsl_errno.h>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

#define SECOND INT64_C(1000000000)
enum { STREAMS = 4, LENGTH = 20, SERIES_LENGTH = 40 };

static qest_model *model;
static qest_error error;

/* A scenario's result, as a hash, must be that of its undisturbed run. */
static void require_usual(uint64_t result)
{
    static uint64_t usual;
    usual = allocator.first ? usual : result;
    REQUIRE(result == usual, "another result, and no error");
}

static void require_no_memory(void)
{
    REQUIRE(allocation_failed() && strstr(error.text, "out of memory"), error.text);
}

static void copy_and_prepare(void)
{
    qest_model *copy = qest_model_copy(model);
    REQUIRE(copy || allocation_failed(), "no copy");
    REQUIRE(!copy || (qest_model_prepare(copy, &error) && copy->fingerprint == model->fingerprint),
            error.text);
    qest_model_free(copy);
}

/* GSL's own error handler, which aborts, is left in place for all but fitting. */
START_TEST(models)
{
    model = _i == 2 ? auto_model(2)
            : _i    ? reference_model("binary", "gsf")
                    : kinematic_model(QEST_ACCELERATION, 1, 1, 1, "adf");
    fail_each_allocation(copy_and_prepare);
    qest_model_free(model);
}
END_TEST

/* A refused reading has changed nothing, so it is offered again. False if it is refused again. */
static bool feed_all(qest_engine *engine, qest_stream *const *streams, size_t count, int at, qest_rows *rows)
{
    qest_reading readings[STREAMS] = {0};
    qest_outcome outcomes[STREAMS];
    double value = at == 3 ? NAN : 20 + floor(at / 3.0);
    for (size_t i = 0; i < count; i++)
        readings[i] = (qest_reading){streams[i], (2 * at - (at == 7 ? 3 : 0)) * SECOND, &value};
    qest_engine_feed(engine, count, readings, outcomes, rows);
    for (size_t i = 0; i < count; i++) {
        if (outcomes[i].verdict == QEST_REFUSED_NO_MEMORY)
            qest_engine_feed(engine, 1, &readings[i], &outcomes[i], rows);
        if (outcomes[i].verdict != QEST_ACCEPTED) {
            REQUIRE(allocator.lasting && outcomes[i].verdict == QEST_REFUSED_NO_MEMORY, "a wrong refusal");
            return false;
        }
    }
    return true;
}

/* The streams' rows may interleave in any way, so their hashes are summed. */
static uint64_t hash_rows(const qest_rows *rows)
{
    uint64_t sum = 0;
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row));)
        sum += qest_random_hash(0, row, row->size);
    return sum;
}

static void require_usual_rows(qest_rows *rows, bool fed)
{
    REQUIRE((fed && !rows->failed) || allocation_failed(), "a failure for no reason");
    uint64_t hash = hash_rows(rows);
    if (fed && !rows->failed)
        require_usual(hash);
    qest_rows_free(rows);
}

/* Replaces the stream by one restored from its snapshot, where there is memory for that. */
static void save_and_restore(qest_engine *engine, qest_stream **stream)
{
    uint8_t *bytes = malloc(qest_stream_save_bound(*stream));
    qest_stream *restored = bytes ? qest_stream_new(model, "stream", 0) : NULL;
    if (restored) {
        size_t size = (size_t)(qest_stream_save(*stream, bytes) - bytes);
        REQUIRE(qest_stream_restore(engine, restored, bytes, size) == QEST_RESTORED, "a lost stream");
        qest_stream_free(*stream);
        *stream = restored;
    }
    free(bytes);
}

/* Several streams, so that the quick path has a block to gather. The last has detailed rows. */
static void run_streams(void)
{
    qest_engine *engine = qest_engine_new();
    qest_stream *streams[STREAMS];
    qest_rows rows = {0};
    bool fed = engine != NULL;
    for (uint32_t i = 0; i < STREAMS; i++)
        fed &= (streams[i] = qest_stream_new(model, "stream", i)) != NULL;
    if (fed) {
        qest_engine_set_quantiles(engine, 2, (const double[]){0.1, 0.9});
        qest_stream_set_detail(streams[STREAMS - 1], QEST_DETAIL_QUANTILES | QEST_DETAIL_COMPONENTS);
    }
    for (int at = 0; fed && at < LENGTH / 2; at++) {
        fed = feed_all(engine, streams, STREAMS, at, &rows);
        if (at == 5)
            save_and_restore(engine, &streams[0]);
    }
    for (size_t i = 0; fed && i < STREAMS; i++) {
        qest_stream_latest(engine, streams[i], &rows);
        if (!qest_stream_predict(engine, streams[i], 100 * SECOND, &rows, &error))
            require_no_memory();
        (i % 2 ? qest_stream_flush : qest_stream_reset)(engine, streams[i], &rows);
    }
    require_usual_rows(&rows, fed);
    for (size_t i = 0; i < STREAMS; i++)
        qest_stream_free(streams[i]);
    qest_engine_free(engine);
}

/* A flush that fails can be repeated. */
static void run_whole_record(void)
{
    qest_engine *engine = qest_engine_new();
    qest_stream *stream = qest_stream_new_whole(model, "stream", 0);
    qest_rows rows = {0};
    bool fed = engine && stream;
    for (int at = 0; fed && at < LENGTH; at++)
        fed = feed_all(engine, &stream, 1, at, &rows);
    for (int try = 0; fed && try < 2; try++) {
        rows.failed = false;
        qest_stream_flush(engine, stream, &rows);
    }
    REQUIRE(!fed || !rows.failed || allocator.lasting, "the second flush failed too");
    require_usual_rows(&rows, fed);
    qest_stream_free(stream);
    qest_engine_free(engine);
}

START_TEST(streams_of_every_estimator)
{
    model = method_is_auto(_i) ? auto_model(2) : kinematic_model(QEST_LEVEL, 0.1, 0.05, 1, method_name(_i));
    model->lag = 2;
    model_make_cheap(model);
    fail_each_allocation(run_streams);
    fail_each_allocation(run_whole_record);
    qest_model_free(model);
}
END_TEST

/* A smooth curve, for which a level is the worst kind: stopping at it would be a wrong result. */
static void fit_a_curve(void)
{
    double data[SERIES_LENGTH];
    for (int i = 0; i < SERIES_LENGTH; i++)
        data[i] = round(60 * sin(i / 9.0));
    qest_fit_report report;
    qest_model *fitted =
        qest_fit_model(&(qest_series){SERIES_LENGTH, 1, 0, NULL, data},
                       &(qest_fit_hints){NAN, QEST_DISCRETE, qest_method_at(0)}, &report, &error);
    if (fitted) {
        REQUIRE(fitted->kind != QEST_LEVEL, "the worst kind");
        require_usual(qest_random_hash(fitted->fingerprint, report.rivals, sizeof report.rivals));
    } else {
        require_no_memory();
    }
    qest_model_free(fitted);
}

START_TEST(fitting)
{
    gsl_set_error_handler_off();
#ifdef __SANITIZE_ADDRESS__
    __lsan_disable(); /* fail_each_allocation counts leaks itself, and can tell which are GSL's */
#endif
    fail_each_allocation(fit_a_curve);
#ifdef __SANITIZE_ADDRESS__
    __lsan_enable();
#endif
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("engine allocation");
    TCase *tests = test_case(suite, "each fails in turn");
    tcase_add_loop_test(tests, models, 0, 3);
    tcase_add_loop_test(tests, streams_of_every_estimator, 0, method_count() + 1);
    tcase_add_test(tests, fitting);
    return suite;
}
