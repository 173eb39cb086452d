#include "tests/fuzz/script.h"

#include "tests/fuzz/targets.h"

#include <gsl/gsl_errno.h>

#define SECOND INT64_C(1000000000)

/* A step's first byte. Any other is a plain reading, a second after the last. */
enum {
    MISSING = 'm',
    HUGE_VALUE = 'h',
    LATE = 'l',
    SAME_TIME = 's',
    GAP = 'g',
    CLOCK_BACK = 'b',
    FLUSH = 'f',
    RESET = 'r',
    PREDICT = 'p',
    DETAIL = 'd',
};

static void feed(qest_engine *engine, qest_stream *stream, int64_t time, double value, qest_rows *rows)
{
    double data[QEST_MAX_CHANNELS + QEST_MAX_INPUTS];
    for (size_t i = 0; i < sizeof data / sizeof *data; i++)
        data[i] = value;
    qest_outcome outcome;
    size_t before = rows->used;
    qest_engine_feed(engine, 1, &(qest_reading){stream, time, data}, &outcome, rows);
    REQUIRE((outcome.verdict == QEST_ACCEPTED) == (rows->used > before));
}

static void play_step(qest_engine *engine, qest_stream *stream, uint8_t action, int value, int64_t *clock,
                      qest_rows *rows)
{
    qest_error error;
    switch (action) {
    case MISSING:
        feed(engine, stream, *clock += SECOND, NAN, rows);
        break;
    case HUGE_VALUE:
        feed(engine, stream, *clock += SECOND, copysign(pow(10, abs(value)), value), rows);
        break;
    case LATE:
        feed(engine, stream, *clock - 3 * SECOND / 2, value, rows);
        break;
    case SAME_TIME:
        feed(engine, stream, *clock, value, rows);
        break;
    case GAP:
        feed(engine, stream, *clock += 1000000 * SECOND, value, rows);
        break;
    case CLOCK_BACK:
        feed(engine, stream, *clock -= 3600 * SECOND, value, rows);
        break;
    case FLUSH:
        qest_stream_flush(engine, stream, rows);
        break;
    case RESET:
        qest_stream_reset(engine, stream, rows);
        break;
    case PREDICT:
        qest_stream_latest(engine, stream, rows);
        qest_stream_predict(engine, stream, *clock + value * SECOND, rows, &error);
        break;
    case DETAIL:
        qest_stream_set_detail(stream, (unsigned)value & (QEST_DETAIL_QUANTILES | QEST_DETAIL_COMPONENTS));
        break;
    default:
        feed(engine, stream, *clock += SECOND, value, rows);
    }
}

void fuzz_script_play(qest_engine *engine, qest_stream *stream, const uint8_t *script, size_t size,
                      int64_t *clock, qest_rows *rows)
{
    /* Values count from '0', so that a script can be written as text. */
    for (size_t i = 0; i + 1 < size; i += 2)
        play_step(engine, stream, script[i], (int8_t)(script[i + 1] - '0'), clock, rows);
}

void fuzz_rows_check(const qest_rows *rows)
{
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row));)
        for (size_t i = 0; i < row->states; i++) {
            double variance = qest_row_covariance(row)[i * row->states + i];
            REQUIRE(isfinite(row->values[i]));
            REQUIRE(isfinite(variance));
            REQUIRE(variance >= 0);
        }
}

qest_engine *fuzz_engine_new(void)
{
    gsl_set_error_handler_off(); /* as in both programs */
    qest_engine *engine = qest_engine_new();
    REQUIRE(engine);
    qest_engine_set_quantiles(engine, 2, (const double[]){0.05, 0.5});
    return engine;
}
