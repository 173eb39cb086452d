/* Results are the same bits on every path: quick or general, at any vector width, in any batches. */
#include "engine/estimate/simulate.h"
#include "engine/stream/snapshot.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MODELS = 10, STREAMS = 150, READINGS = 12000, WIDTH = 2 };

static qest_reading readings[READINGS];
static size_t owners[READINGS];
static double data[READINGS][WIDTH];

static qest_model *four_states(void)
{
    qest_model *model = qest_model_new(QEST_DISCRETE, 4, 1, 0);
    for (size_t i = 0; i < 4; i++) {
        model->A[i * 5] = 0.9;
        model->A[i * 4 + (i + 1) % 4] = 0.05;
        model->Q[i * 5] = model->C[i] = 1;
    }
    model->period = 1;
    *model->quantizers = (qest_quantizer){.form = QEST_QUANTIZER_ADC, .bits = 4, .range = {-9, 9}};
    return model;
}

static qest_model *make_model(size_t which)
{
    qest_model *model = which < REFERENCE_MODELS ? reference_model(reference_names[which], "adf")
                        : which == 4 ? kinematic_model(QEST_LEVEL, 1, 0.5, 0.1, "adf") /* narrow cells */
                        : which == 5 ? kinematic_model(QEST_TREND, 0.1, 0, 1, "adf")
                        : which == 6 ? kinematic_model(QEST_ACCELERATION, 0.01, 1, 0.5, "kf")
                        : which == 7 ? kinematic_model(QEST_LEVEL, 1, 1, 0, "adf")
                        : which == 8 ? kinematic_model(QEST_LEVEL, 0.01, 0.001, 1, "adf")
                                     : four_states();
    model->lag = which % 4 * 3 % 7;
    model->outlier_sigma = which % 2 ? 0 : 4;
    model->quantizers->floor = which == 8;
    model->sentinels[0] = -127;
    model->sentinel_count = which % 3 == 0;
    model_prepare(model);
    return model;
}

/* Mostly usual readings, in runs of one model, with every kind of trouble among them. */
static void make_readings(qest_model *const *models, uint64_t seed)
{
    static double states[STREAMS][QEST_MAX_STATES];
    qest_random random = {seed};
    qest_simulator *simulators[MODELS];
    int64_t times[STREAMS] = {0};
    for (size_t i = 0; i < MODELS; i++)
        simulators[i] = qest_simulator_new(models[i], 1000000000);
    memset(states, 0, sizeof states);
    for (size_t i = 0, stream = 0; i < READINGS; i++) {
        double truth[QEST_MAX_STATES];
        stream =
            qest_random_bits(&random) % 12 ? (stream + 1) % STREAMS : qest_random_bits(&random) % STREAMS;
        owners[i] = stream;
        qest_simulator_step(simulators[stream * MODELS / STREAMS], &random, states[stream], truth, data[i]);
        times[stream] += 1000000000;
        uint64_t trouble = qest_random_bits(&random) % 100;
        const double values[] = {NAN, -127, INFINITY, data[i][0] + 0.4, data[i][0] + 8, data[i][0] + 800,
                                 1e99};
        data[i][0] = trouble < 7 && (trouble < 6 || i % 9 == 0) ? values[trouble] : data[i][0];
        data[i][1] = trouble == 7 ? NAN : data[i][1];
        int64_t offset = trouble == 8   ? -2500000000
                         : trouble == 9 ? -1000000000
                         : trouble < 20 ? (int64_t)trouble
                                        : 0;
        readings[i] = (qest_reading){NULL, times[stream] + offset, data[i]};
    }
    for (size_t i = 0; i < MODELS; i++)
        qest_simulator_free(simulators[i]);
}

typedef struct {
    uint64_t rows[STREAMS], snapshots[STREAMS]; /* hashes */
    qest_outcome outcomes[READINGS];
} run_hashes;

/* A stream with detail always takes the general path. With no quantiles set, that adds two zeros to its rows.
 */
static void run(qest_model *const *models, size_t batch, bool general, run_hashes *out)
{
    qest_engine *engine = qest_engine_new();
    qest_stream *streams[STREAMS];
    qest_rows rows = {0};
    memset(out, 0, sizeof *out);
    for (size_t i = 0; i < STREAMS; i++) {
        streams[i] = qest_stream_new(models[i * MODELS / STREAMS], "quick", (uint32_t)i);
        qest_stream_set_detail(streams[i], general ? QEST_DETAIL_QUANTILES : 0);
    }
    for (size_t i = 0; i < READINGS; i++)
        readings[i].stream = streams[owners[i]];
    for (size_t at = 0; at < READINGS; at += batch)
        qest_engine_feed(engine, at + batch < READINGS ? batch : READINGS - at, readings + at,
                         out->outcomes + at, &rows);
    for (const qest_row *row = NULL; (row = qest_rows_next(&rows, row));) {
        qest_row head = *row;
        head.size = (uint32_t)qest_row_size(row->states, row->channels);
        uint64_t *hash = &out->rows[row->tag];
        *hash = qest_random_hash(qest_random_hash(*hash, &head, sizeof head), row->values,
                                 head.size - sizeof head);
    }
    for (size_t i = 0; i < STREAMS; i++) {
        uint8_t *bytes = malloc(qest_stream_save_bound(streams[i]));
        out->snapshots[i] = qest_random_hash(0, bytes, (size_t)(qest_stream_save(streams[i], bytes) - bytes));
        free(bytes);
        qest_stream_free(streams[i]);
    }
    qest_rows_free(&rows);
    qest_engine_free(engine);
}

START_TEST(every_path_gives_the_same_bits)
{
    static run_hashes expected, got;
    static const size_t batches[] = {1, 7, 1000, READINGS};
    qest_model *models[MODELS];
    for (size_t i = 0; i < MODELS; i++)
        models[i] = make_model(i);
    make_readings(models, (uint64_t)_i);
    run(models, 1, true, &expected);
    for (qest_simd simd = QEST_SIMD_PORTABLE; simd <= qest_simd_best(); simd++)
        for (size_t k = 0; k < sizeof batches / sizeof *batches; k++) {
            for (size_t i = 0; i < MODELS; i++)
                models[i]->simd = simd;
            run(models, batches[k], false, &got);
            for (size_t i = 0; i < STREAMS; i++)
                if (got.rows[i] != expected.rows[i] || got.snapshots[i] != expected.snapshots[i])
                    ck_abort_msg("model %zu differs with %s in batches of %zu", i * MODELS / STREAMS,
                                 qest_simd_name(simd), batches[k]);
            ck_assert(memcmp(got.outcomes, expected.outcomes, sizeof got.outcomes) == 0);
        }
    for (size_t i = 0; i < MODELS; i++)
        qest_model_free(models[i]);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("quick");
    tcase_add_loop_test(test_case(suite, "paths"), every_path_gives_the_same_bits, 0, 3);
    return suite;
}
