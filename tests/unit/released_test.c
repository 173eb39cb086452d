/* What version 1.0 stored stays readable: its fingerprints, and its snapshots. The expected values here were
 * computed by that version, and must never be updated. */
#include "engine/stream/bytes.h"
#include "engine/stream/snapshot.h"
#include "tests/unit/suite.h"
#include "tests/unit/trial.h"

enum { KINDS = QEST_CONTINUOUS + 1 };

/* Between them, the kinds use every setting and every form of quantizer. */
static qest_model *model_of(qest_model_kind kind, const qest_method *method)
{
    qest_model *model = kind == QEST_DISCRETE ? reference_model("binary", "adf")
                                              : kinematic_model(kind, 0.25, 0.5, kind == QEST_LEVEL, "adf");
    if (kind == QEST_DISCRETE)
        model->period = 2;
    if (kind == QEST_TREND) {
        model->wrap = 360;
        model->on_change = true;
        model->outlier_sigma = 5;
        model->outlier_patience = 3;
        model->sentinels[model->sentinel_count++] = -127;
    }
    if (kind == QEST_CONTINUOUS) {
        *model->A = -1;
        *model->C = *model->Q = 1;
        *model->quantizers = (qest_quantizer){.form = QEST_QUANTIZER_ADC, .bits = 4, .range = {-8, 8}};
    }
    model->lag = 1 + kind;
    qest_model_set_method(model, method);
    return model;
}

/* By kind. 0 is for a model that the estimator refuses. */
static const struct {
    const char *name;
    uint64_t fingerprints[KINDS];
} released[] = {
    {"adf",
     {0x6938fa73b7c54c97, 0xd687f019733f5be5, 0x2e8f4b1bc01113f6, 0xe2be67aef52a9a03, 0x7b67993ad2310f27}},
    {"ep",
     {0x8babaf2ee45e6f1, 0xab8dab7b18f8cfbb, 0xcc86ebe807384f25, 0xe5491ab19999598c, 0xe78972b8a077f9a9}},
    {"gsf",
     {0xf2c0f920107ac084, 0xf46ebb7c1c83bd9, 0xd20347d9e9f0be0e, 0x77195a19eeb73688, 0x899910067cdc3ba6}},
    {"pf",
     {0x6c6059d822fcac90, 0xf94e98f6f36dd454, 0xefc47d6465342198, 0x98465cfcb733396, 0xc29cfafe116f2df}},
    {"grid", {0x880dc1ec4e5335f2, 0x855979636b0f5e9d, 0x4857cc1bab470cd1, 0, 0x1198363a21656be6}},
    {"kf",
     {0x329054ba3a0d3598, 0x2cb4dbea0996db20, 0x5f3aa04764df38fa, 0x44062539d917262f, 0xc97b2a66b3fb340f}},
    {"qkf",
     {0x65240d1a2f5aeb44, 0xbd5d273ec74bfcf7, 0x107e848a32713ffd, 0x3cc237078d00cff, 0x495459f303013d26}},
    {"ekf", {0, 0x1db7f88ffec8d241, 0xb378a78889ffddaa, 0x89c78a95ff80f199, 0x4e592de2137c1894}},
    {"ukf",
     {0x1a008d05ce24696a, 0x8514e3a04d2a6d85, 0x40a0a1d48262f4c8, 0xbab39dd0a2a1c6f, 0x547651ec641a1c8e}},
};

START_TEST(fingerprints_are_as_released)
{
    ck_assert_str_eq(qest_methods[_i]->name, released[_i].name);
    ck_assert_ptr_eq(qest_methods[_i], qest_method_find(released[_i].name));
    for (qest_model_kind kind = 0; kind <= QEST_CONTINUOUS; kind++) {
        qest_model *model = model_of(kind, qest_methods[_i]);
        qest_error error;
        ck_assert_uint_eq(qest_model_prepare(model, &error) ? model->fingerprint : 0,
                          released[_i].fingerprints[kind]);
        qest_model_free(model);
    }
}
END_TEST

static uint64_t fingerprint_with(const qest_method *method, const char *option, double value)
{
    qest_model *model = model_of(QEST_LEVEL, method);
    model_set_option(model, option, value);
    uint64_t fingerprint = model->fingerprint;
    qest_model_free(model);
    return fingerprint;
}

START_TEST(a_later_option_counts_only_away_from_its_default)
{
    const qest_method *gsf = qest_method_find("gsf");
    qest_method grown = *gsf;
    const qest_option options[] = {gsf->options[0],
                                   gsf->options[1],
                                   {"later", QEST_OPTION_REAL, 5, 0, 9, NULL},
                                   {"derived", QEST_OPTION_REAL, NAN, 0, 9, NULL},
                                   {0}};
    grown.options = options;
    uint64_t plain = fingerprint_with(gsf, "nodes", 10);
    ck_assert_uint_eq(fingerprint_with(gsf, "nodes", 7), 0xe4d508cf5e282a89);
    ck_assert_uint_eq(fingerprint_with(&grown, "later", 5), plain);
    ck_assert_uint_ne(fingerprint_with(&grown, "later", 0), plain);
    ck_assert_uint_ne(fingerprint_with(&grown, "later", 0), fingerprint_with(&grown, "derived", 0));
}
END_TEST

START_TEST(an_unknown_kind_is_refused)
{
    ck_assert_ptr_null(qest_model_new(QEST_AUTO + 1, 1, 1, 0));
}
END_TEST

/* Of a level under `adf`, after readings of 20, none, 21, and 22 late. */
static const uint8_t snapshot[] = {
    0x04, 0x01, 0x00, 0x00, 0x00, 0x00, 0x01, 0x00, 0xe5, 0x5b, 0x3f, 0x73, 0x19, 0xf0, 0x87, 0xd6,
    0x04, 0x04, 0x00, 0x78, 0x92, 0x66, 0x06, 0xf1, 0x32, 0x06, 0x40, 0xb6, 0x81, 0x27, 0x8e, 0xa8,
    0x78, 0xfe, 0x3f, 0x01, 0x01, 0x00, 0x5e, 0xd0, 0xb2, 0x00, 0x00, 0x00, 0x00, 0x00, 0x5e, 0xd0,
    0xb2, 0x00, 0x00, 0x00, 0x00, 0x80, 0xd0, 0xac, 0xf3, 0x0e, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00,
    0xf0, 0x3f, 0x01, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x34, 0x40,
    0x61, 0xba, 0x53, 0x75, 0xa9, 0xaa, 0xea, 0x3f, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00,
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0xf8, 0x7f, 0x80, 0xa8, 0xd6, 0xb9, 0x07, 0x00, 0x00, 0x00,
    0x00, 0x00, 0x00, 0xf0, 0x3f, 0x00, 0x01, 0x01, 0x00, 0x00, 0x00, 0x5c, 0xd7, 0xa6, 0x5e, 0xb5,
    0x4c, 0x35, 0x40, 0x22, 0xd2, 0x53, 0x22, 0xa8, 0x29, 0xd8, 0x3f, 0xc8, 0x75, 0x6d, 0xea, 0x55,
    0xcb, 0xf4, 0x3f, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x36, 0x40, 0x80, 0xa8, 0xd6, 0xb9, 0x07,
    0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0xf0, 0x3f, 0x00, 0x01, 0x01, 0x00, 0x00, 0x00, 0xb1, 0x85,
    0x6a, 0x4c, 0x13, 0x25, 0x35, 0x40, 0xf5, 0x21, 0xa0, 0x60, 0x81, 0x68, 0xd3, 0x3f, 0x76, 0xd5,
    0x28, 0x1e, 0x09, 0xd1, 0xc3, 0xbf, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x35, 0x40,
};

START_TEST(a_released_snapshot_is_read_and_written_unchanged)
{
    qest_model *model = model_of(QEST_LEVEL, qest_method_find("adf"));
    model_prepare(model);
    trial run = trial_start(model, false);
    ck_assert(!qest_snapshot_is_newer(snapshot, sizeof snapshot));
    ck_assert_int_eq(qest_stream_restore(run.engine, run.stream, snapshot, sizeof snapshot), QEST_RESTORED);
    qest_health health = qest_stream_health(run.stream);
    ck_assert(health.index == 4 && health.missing == 1 && health.late == 1);
    uint8_t again[1024];
    ck_assert_uint_le(qest_stream_save_bound(run.stream), sizeof again);
    ck_assert_int_eq(qest_stream_save(run.stream, again) - again, sizeof snapshot);
    ck_assert_mem_eq(again, snapshot, sizeof snapshot);
    trial_end_with_model(&run, model);
}
END_TEST

/* Under its own model and under another, where a snapshot would otherwise give its counts. */
START_TEST(a_newer_snapshot_is_refused_and_told_from_damage)
{
    static const struct {
        uint64_t version;
        bool newer;
    } starts[] = {{2, true}, {255, true}, {0, false}, {1, false}, {256, false}, {INT64_MAX, false}};
    qest_model *model = model_of(_i ? QEST_TREND : QEST_LEVEL, qest_method_find("adf"));
    model_prepare(model);
    trial run = trial_start(model, false);
    for (size_t i = 0; i < sizeof starts / sizeof *starts; i++) {
        uint8_t bytes[QEST_VARINT_MOST + sizeof snapshot];
        memcpy(qest_put_varint(bytes, (UINT64_C(1) << 63) + starts[i].version), snapshot, sizeof snapshot);
        ck_assert(qest_snapshot_is_newer(bytes, sizeof bytes) == starts[i].newer);
        ck_assert(!qest_snapshot_is_newer(bytes, QEST_VARINT_MOST - 1));
        ck_assert_int_eq(qest_stream_restore(run.engine, run.stream, bytes, sizeof bytes),
                         QEST_RESTORE_DAMAGED);
        ck_assert_uint_eq(qest_stream_health(run.stream).index, 0);
    }
    ck_assert(!qest_snapshot_is_newer(NULL, 0));
    trial_end_with_model(&run, model);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("released");
    TCase *tests = test_case(suite, "version 1.0");
    tcase_add_loop_test(tests, fingerprints_are_as_released, 0, sizeof released / sizeof *released);
    tcase_add_test(tests, a_later_option_counts_only_away_from_its_default);
    tcase_add_test(tests, an_unknown_kind_is_refused);
    tcase_add_test(tests, a_released_snapshot_is_read_and_written_unchanged);
    tcase_add_loop_test(tests, a_newer_snapshot_is_refused_and_told_from_damage, 0, 2);
    return suite;
}
