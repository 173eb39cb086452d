#include "config/loader/config.h"
#include "engine/estimate/method.h"
#include "tests/unit/suite.h"

#include <iconv.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof(array)[0]))

/* In both, the keys that a test adds start on line 3, column 1. */
#define MODEL(keys) "models: {m: {\n\n" keys "}}\n"
#define LEVEL(keys) "models: {m: {\nkind: level, q: 1, R: 1,\n" keys "}}\n"
#define TWO_STATES "A: [[1, 2], [3, 4]], Q: [[1, 0], [0, 1]], "
#define AUTO(keys) "models: {m: {\nkind: auto,\n" keys "}}\n"
#define MODELS "models: {room: {kind: level, q: 1, R: 1}}\n"

#define assert_numbers(actual, ...)                                                                          \
    assert_equal(actual, (double[]){__VA_ARGS__}, COUNT(((double[]){__VA_ARGS__})))

static void assert_equal(const double *actual, const double *expected, int count)
{
    for (int i = 0; i < count; i++)
        ck_assert_double_eq(actual[i], expected[i]);
}

static qest_config *parse(const char *text)
{
    qest_error error = {0};
    qest_config *config = qest_config_parse("f.yaml", text, strlen(text), &error);
    ck_assert_msg(config, "%s", error.text);
    return config;
}

static void assert_refused(const char *bytes, size_t size, const char *place, const char *cause)
{
    qest_error error = {0};
    ck_assert_msg(!qest_config_parse("f.yaml", bytes, size, &error), "accepted, but expected: %s", cause);
    char start[32];
    snprintf(start, sizeof start, "f.yaml:%s", place);
    ck_assert_msg(strncmp(error.text, start, strlen(start)) == 0 && strstr(error.text, cause),
                  "expected %s and \"%s\" in: %s", start, cause, error.text);
}

START_TEST(defaults)
{
    qest_config *config = parse(MODELS "limits:\nstreams:\n");
    ck_assert_str_eq(config->listen, "127.0.0.1:7457");
    ck_assert(!config->state_dir && config->threads == 0 && config->rule_count == 0);
    const qest_limits *limits = &config->limits;
    ck_assert(limits->frame == 4 << 20 && limits->batch == 65536 && limits->streams == 2000000);
    ck_assert(limits->connections == 16384 && limits->subscriptions == 1024 && limits->memory == 4ULL << 30);
    ck_assert(limits->subscriber_buffer == 32 << 20 && limits->idle == 3600 && limits->handshake == 10);
    const qest_model *model = config->models[0];
    ck_assert_str_eq(model->method->name, "adf");
    ck_assert(model->lag == 10 && !model->has_x0 && model->outlier_sigma == 0 && model->inputs == 0);
    ck_assert(model->quantizers[0].form == QEST_QUANTIZER_NONE);
    qest_config_free(config);
}
END_TEST

START_TEST(settings_and_units)
{
    qest_config *config = parse(MODELS "listen: '[::1]:0'\nstate_dir: /a b\nthreads: 3\n"
                                       "limits: {frame: 1.5 MiB, memory: 2GB, streams: 1_000, batch: 1e3,\n"
                                       "  subscriber_buffer: 4096, idle: 7d, handshake: 9ms}");
    ck_assert_str_eq(config->listen, "[::1]:0");
    ck_assert_str_eq(config->state_dir, "/a b");
    const qest_limits *limits = &config->limits;
    ck_assert(config->threads == 3 && limits->frame == 1572864 && limits->memory == 2000000000);
    ck_assert(limits->streams == 1000 && limits->batch == 1000 && limits->subscriber_buffer == 4096);
    ck_assert(limits->idle == 604800 && limits->handshake == 0.009 && limits->connections == 16384);
    qest_config_free(config);
}
END_TEST

START_TEST(every_model_key)
{
    qest_config *config = parse(MODEL(
        TWO_STATES "B: [[1, 2], [3, 4]], C: [[1, 0], [0, 1], [5, 6]], D: [[1, 2], [3, 4], [5, 6]],"
                   "R: [1e-4, .5, 3], x0: [7, 8], P0: [[2, 1], [1, 2]], period: 5m, estimator: kf, lag: 0,"
                   "missing: [-127, 0xFF], outliers: {sigma: 4, patience: 2}, on_change: yes,"
                   "quantizer: [{step: 2, offset: 1, rounding: floor, max: 5}, {bits: 8, range: [0, 3.3]},"
                   "  {thresholds: [0, 1], levels: [-1, 0, 1]}]"));
    const qest_model *model = config->models[0];
    ck_assert(model->kind == QEST_DISCRETE && model->states == 2 && model->channels == 3 &&
              model->inputs == 2);
    assert_numbers(model->A, 1, 2, 3, 4);
    assert_numbers(model->B, 1, 2, 3, 4);
    assert_numbers(model->C, 1, 0, 0, 1, 5, 6);
    assert_numbers(model->D, 1, 2, 3, 4, 5, 6);
    assert_numbers(model->Q, 1, 0, 0, 1);
    assert_numbers(model->R, 1e-4, 0.5, 3);
    assert_numbers(model->x0, 7, 8);
    assert_numbers(model->P0, 2, 1, 1, 2);
    assert_numbers(model->sentinels, -127, 255);
    ck_assert(model->has_x0 && model->has_P0 && model->period == 300 && model->lag == 0 && model->on_change);
    ck_assert(model->sentinel_count == 2 && model->outlier_sigma == 4 && model->outlier_patience == 2);
    ck_assert_str_eq(model->method->name, "kf");
    const qest_quantizer *uniform = model->quantizers, *adc = uniform + 1, *table = uniform + 2;
    ck_assert(uniform->step == 2 && uniform->offset == 1 && uniform->floor);
    ck_assert(uniform->min == -INFINITY && uniform->max == 5);
    ck_assert(adc->form == QEST_QUANTIZER_ADC && adc->bits == 8 && adc->range[1] == 3.3);
    ck_assert(table->form == QEST_QUANTIZER_TABLE && table->count == 2);
    assert_numbers(table->thresholds, 0, 1);
    assert_numbers(table->levels, -1, 0, 1);
    qest_config_free(config);
}
END_TEST

/* Each short spelling, and the long one that it stands for. */
static const char *const spellings[][2] = {
    {MODEL(TWO_STATES "B: [1, 2], C: [3, 4], R: 5"),
     MODEL(TWO_STATES "kind: discrete, B: [[1], [2]], C: [[3, 4]], D: [[0]], R: [[5]]")},
    {MODEL("A: 1, Q: 1, B: [1, 2], C: 1, D: [3, 4], R: 1"),
     MODEL("A: [[1]], Q: [1], B: [[1, 2]], C: [[1]], D: [[3, 4]], R: [1]")},
    {MODEL("A: 1, Q: 1, C: [1, 2], D: [3, 4], R: 5, quantizer: 2"),
     MODEL("A: 1, Q: 1, B: 0, C: [[1], [2]], D: [[3], [4]], R: [[5, 0], [0, 5]], quantizer: [{step: 2}, 2]")},
    {MODEL("kind: trend, q: 1, R: [1, 2]"), MODEL("kind: trend, q: 1, R: [1, 2], C: [[1, 0], [1, 0]]")},
    {LEVEL("quantizer: [1, null]"),
     MODEL("kind: level, q: 1, R: [1, 1], C: [1, 1], quantizer: [{step: 1}, ~]")},
    {LEVEL("missing: 3, outliers: true"), LEVEL("missing: [3], outliers: {sigma: 6, patience: 4}")},
    {LEVEL("outliers: false, lag: null, estimator: {type: adf}"), LEVEL("")},
    {LEVEL("<<: [&a {lag: 2, q: 9}, {<<: *a, lag: 3, wrap: 360}]"), LEVEL("lag: 2, wrap: 360")},
    {LEVEL("lag: &n 1, wrap: &n 7, missing: *n"), LEVEL("lag: !!int 1, wrap: '7', missing: 7")},
};

START_TEST(short_spellings)
{
    qest_config *brief = parse(spellings[_i][0]), *full = parse(spellings[_i][1]),
                *other = parse(LEVEL("lag: 5"));
    ck_assert_uint_eq(brief->models[0]->fingerprint, full->models[0]->fingerprint);
    ck_assert_uint_ne(brief->models[0]->fingerprint, other->models[0]->fingerprint);
    qest_config_free(brief);
    qest_config_free(full);
    qest_config_free(other);
}
END_TEST

static const char *const mistakes[][3] = {
    {"", "1:1:", "is empty"},
    {"# nothing\n---\n", "1:1:", "is empty"},
    {"time,y\n1,2\n", "1:1:", "must be a mapping"},
    {"threads: 1\n", "1:1:", "missing the key 'models'"},
    {"models: {}", "1:9:", "at least one"},
    {MODELS "---\n" MODELS, "2:1:", "second YAML document"},
    {MODELS "limits: {idle: 1\nthreads: 2", "3:8:", "starts on line 2"},
    {MODELS "limits:\n\tidle: 1", "3:1:", "not tabs"},
    {MODELS "# 20 \xB0", "2:6:", "UTF-8"},
    {"listen:\u00a0a:1\n" MODELS, "2:7:", "no-break"},
    {"```yaml\n" MODELS "```", "1:1:", "Markdown"},
    {MODEL("q: 1, R: 1"), "3:1:", "discrete (the default)"},
    {LEVEL("outliers: {patience: 1}"), "3:22:", "from 2 to"},
    {MODELS "lisen: a:1", "2:1:", "did you mean 'listen'?"},
    {MODELS "zzzzzz: 1", "2:1:", "choose from listen, "},
    {MODELS "\"\\e[2J\\x9b\": 1", "2:1:", "'\\x1b[2J\\u009b'"},
    {MODELS "threads: 1\nthreads: 2", "3:1:", "duplicate key 'threads'; it is first set on line 2"},
    {MODELS "[a]: 1", "2:1:", "a key must be a name"},
    {MODELS "state_dir: \"a\\0b\"", "2:12:", "NUL"},
    {MODELS "state_dir: !env HOME", "2:12:", "tag '!env'"},
    {MODELS "listen: 7457", "2:9:", "HOST:PORT"},
    {MODELS "listen: ::1:7457", "2:9:", "HOST:PORT"},
    {MODELS "listen: 127.0.0.256:1", "2:9:", "HOST:PORT"},
    {MODELS "listen: localhost:65536", "2:9:", "from 0 to 65535"},
    {MODELS "listen: [::1]:7457", "2:", "in quotes"},
    {MODELS "limits: {frame: 4M}", "2:17:", "MiB"},
    {MODELS "limits: {batch: 0}", "2:17:", "from 1 to"},
    {MODELS "limits: {idle: -1s}", "2:16:", "from 0 to"},
    {MODELS "limits: &a {idle: *a}", "2:19:", "inside its own anchor"},
    {MODELS "limits: {<<: 1}", "2:10:", "<< takes a mapping"},
    {MODELS "streams: [{match: a, model: rom}]", "2:29:", "unknown model 'rom'; did you mean 'room'?"},
    {MODELS "streams: [{match: a}]", "2:11:", "missing the key 'model'"},
    {MODELS "streams: [{match: *.a, model: room}]", "2:", "in quotes"},
    {MODELS "streams: {match: a, model: room}", "2:10:", "a list of rules"},
    {MODELS "limits:\n  idle: 0,5", "3:9:", "decimal point"},
    {LEVEL("wrap: 0,5"), "3:9:", "decimal point"},
    {LEVEL("lag:1"), "3:1:", "a space after the colon"},
    {LEVEL("wrap: .inf"), "3:7:", "finite"},
    {LEVEL("wrap: NaN"), "3:7:", "finite"},
    {LEVEL("wrap: 1e999"), "3:7:", "beyond double precision"},
    {LEVEL("wrap: 1e-999"), "3:7:", "beyond double precision"},
    {LEVEL("wrap: 1 m"), "3:7:", "must be a number, not '1 m'"},
    {LEVEL("lag: 1.5"), "3:6:", "whole number"},
    {LEVEL("lag: "), "3:", "has no value"},
    {LEVEL("on_change: 2"), "3:12:", "true or false"},
    {LEVEL("outliers: {sigma: 0}"), "3:19:", "above zero"},
    {LEVEL("missing: [1,2,3,4,5,6,7,8,9,0,1,2,3,4,5,6,7]"), "3:10:", "limit is 16"},
    {LEVEL("quantiser: 1"), "3:1:", "did you mean 'quantizer'?"},
    {LEVEL("p0: 1"), "3:1:", "did you mean 'P0'?"},
    {LEVEL("Q: 1"), "3:1:", "did you mean 'q'?"},
    {LEVEL("period: 1"), "3:1:", "does not apply"},
    {LEVEL("x0: [1, 2]"), "3:5:", "has 1 state"},
    {LEVEL("estimator: adff"), "3:12:", "did you mean 'adf'?"},
    {LEVEL("estimator: {type: adf, zzz: 1}"), "3:24:", "unknown key 'zzz' in estimator adf"},
    {LEVEL("estimator: {}"), "3:12:", "missing the key 'type'"},
    {LEVEL("quantizer: {treshold: 1}"), "3:13:", "did you mean 'thresholds'?"},
    {LEVEL("quantizer: {step: 1, bits: 2}"), "3:22:", "bits does not go with step"},
    {LEVEL("quantizer: {bits: 2}"), "3:12:", "missing the key 'range'"},
    {LEVEL("quantizer: {step: 1, rounding: flor}"), "3:32:", "did you mean 'floor'?"},
    {LEVEL("quantizer: {thresholds: [0], levels: [1]}"), "3:38:", "must have 2 numbers"},
    {LEVEL("quantizer: [1, {step: 1, min: 2, max: 1}]"), "3:16:", "min"},
    {LEVEL("C: [1, 1], quantizer: [1]"), "3:23:", "list of 1 but C has 2 numbers"},
    {AUTO("A: 1"), "3:1:", "A does not apply to a model of kind auto; remove it"},
    {AUTO("B: 1"), "3:1:", "B does not apply to a model of kind auto; remove it"},
    {AUTO("C: 1"), "3:1:", "C does not apply to a model of kind auto; remove it"},
    {AUTO("D: 1"), "3:1:", "D does not apply to a model of kind auto; remove it"},
    {AUTO("Q: 1"), "3:1:", "Q does not apply to a model of kind auto; remove it"},
    {AUTO("q: 1"), "3:1:", "q does not apply to a model of kind auto; remove it"},
    {AUTO("x0: 1"), "3:1:", "x0 does not apply to a model of kind auto; remove it"},
    {AUTO("P0: 1"), "3:1:", "P0 does not apply to a model of kind auto; remove it"},
    {AUTO("period: 1"), "3:1:", "period does not apply to a model of kind auto; remove it"},
    {AUTO("estimator: 1"), "3:1:", "estimator does not apply to a model of kind auto; remove it"},
    {AUTO("outliers: {sigma: 6}"), "3:11:", "write outliers: true or false"},
    {AUTO("R: [1, 2]"), "3:4:", "kind auto has one channel"},
    {AUTO("quantizer: [1, 2]"), "3:12:", "kind auto has one channel"},
    {AUTO("R: -1"), "3:4:", "0 or more"},
    {AUTO("R: .nan"), "3:4:", "R must be"},
    {AUTO("wrap: -1"), "3:7:", "0 or more"},
    {LEVEL("estimator: auto"), "3:12:", "write kind: auto"},
    {MODEL("quantizer: 1"), "1:10:", "kind: auto"},
    {MODEL("q: 1, R: 1"), "3:1:", "kind: auto"},
    {"models: {m: auto}", "1:13:", "{kind: auto}"},
    {MODEL("kind: levle"), "3:7:", "did you mean 'level'?"},
    {MODEL("kind: trend, R: 1"), "1:10:", "model 'm' is missing the key 'q'"},
    {MODEL("Q: [[1, 0], [0, 1]], A: [[1,0,0], [0,1,0], [0,0,1]], C: 1, R: 1"),
     "3:4:", "Q is 2x2 but A is 3x3"},
    {MODEL("Q: [[1, 2], [2, 1]], A: [[1, 0], [0, 1]], C: [1, 0], R: 1"), "3:4:", "semi-definite"},
    {MODEL("A: [1, 2], Q: 1, C: 1, R: 1"), "3:4:", "must be square"},
    {MODEL("A: [[1, 2], [3]], Q: 1, C: 1, R: 1"), "3:13:", "row 2 of A has 1 number but row 1 has 2"},
    {MODEL("A: [[[1]]], Q: 1, C: 1, R: 1"), "3:6:", "must be a number, not a list"},
    {MODEL("A: [], Q: 1, C: 1, R: 1"), "3:4:", "empty list"},
    {MODEL("C: [1, 2, 3], " TWO_STATES "R: 1"), "3:4:", "one column per state"},
    {MODEL("B: 1, C: [1, 2], " TWO_STATES "R: 1"), "3:4:", "one row per state"},
    {MODEL("D: [1, 2], A: 1, B: 1, Q: 1, C: 1, R: 1"), "3:4:", "one column per input"},
    {MODEL("R: [1, 2], A: 1, Q: 1, C: 1"), "3:4:", "R has 2 numbers but C is 1x1"},
    {MODEL("R: [[1, 2], [2, 1]], kind: level, q: 1"), "3:9:", "diagonal"},
    {MODEL("R: [1, -2], kind: level, q: 1"), "3:8:", "R"},
};

START_TEST(kind_auto_leaves_open_what_is_left_out)
{
    qest_config *open = parse(QEST_DEFAULT_CONFIG);
    const qest_model *model = qest_config_rule(open, "anything")->model;
    ck_assert(model->kind == QEST_AUTO && model->quantizers[0].form == QEST_QUANTIZER_NONE);
    ck_assert(isnan(model->R[0]) && isnan(model->wrap) && isnan(model->outlier_sigma));
    qest_config_free(open);

    qest_config *told =
        parse(AUTO("quantizer: 2, R: 0, wrap: 0, outliers: false, lag: 3, missing: 85, on_change: true"));
    model = told->models[0];
    ck_assert(model->quantizers[0].step == 2 && model->R[0] == 0 && model->wrap == 0 &&
              model->outlier_sigma == 0);
    ck_assert(model->lag == 3 && model->sentinels[0] == 85 && model->on_change);
    qest_config_free(told);
}
END_TEST

START_TEST(mistakes_name_place_and_cause)
{
    for (int i = 0; i < COUNT(mistakes); i++)
        assert_refused(mistakes[i][0], strlen(mistakes[i][0]), mistakes[i][1], mistakes[i][2]);
}
END_TEST

START_TEST(limits_on_the_file)
{
    const size_t limit = 16 << 20;
    char *text = calloc(limit + 1, 1);
    ck_assert_ptr_nonnull(text);
    assert_refused(text, limit + 1, " ", "16 MiB");
    assert_refused(text, 100, "1:1:", "NUL");
    memset(text, '[', 100000);
    assert_refused(text, 100000, "1:33:", "32 levels");
    memset(text, 'k', 900);
    text[900] = ':';
    assert_refused(text, 901, "1:1:", "kkk...' in the configuration; choose from");

    int size = sprintf(text, "a0: &a0 [1, 1]\n");
    for (int i = 1; i < 64; i++)
        size += sprintf(text + size, "a%d: &a%d [*a%d, *a%d]\n", i, i, i - 1, i - 1);
    assert_refused(text, (size_t)size, "19:", "counting what aliases repeat");
    free(text);
}
END_TEST

static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"};

START_TEST(encodings_with_and_without_a_mark)
{
    char marked[] = "\xEF\xBB\xBF"
                    "models:\r\n  K\u00fcche:\r\n    kind: level\r\n    q: 1\r\n    R: 2\r\n";
    char bytes[4 * sizeof marked], *from = marked + 3 * (size_t)(_i % 2), *to = bytes;
    size_t left = strlen(from), room = sizeof bytes;
    iconv_t converter = iconv_open(encodings[_i / 2], "UTF-8");
    ck_assert_uint_eq(iconv(converter, &from, &left, &to, &room), 0);
    iconv_close(converter);

    qest_error error = {0};
    qest_config *config = qest_config_parse("f.yaml", bytes, (size_t)(to - bytes), &error);
    ck_assert_msg(config, "%s", error.text);
    ck_assert_str_eq(config->text, marked + 3);
    ck_assert_str_eq(config->models[0]->name, "K\u00fcche");
    qest_config_free(config);
    if (_i >= 2)
        assert_refused(bytes, (size_t)(to - bytes) - 1, "", "not valid UTF-");
}
END_TEST

START_TEST(rules_and_names)
{
    qest_config *config = parse("models: {zed: &m {kind: level, q: 1, R: 1}, abe: *m}\n"
                                "streams: [{match: 'a.*', model: abe}, {match: '*.t', model: zed}]");
    qest_error error;
    ck_assert_str_eq(qest_config_rule(config, "a.t")->model->name, "abe");
    ck_assert_ptr_eq(qest_config_rule(config, "b.t")->model, qest_config_model(config, "zed", &error));
    ck_assert_ptr_null(qest_config_rule(config, "b"));
    ck_assert(!qest_config_model(config, NULL, &error) && strstr(error.text, "zed, abe"));
    ck_assert(!qest_config_model(config, "ab", &error) && strstr(error.text, "did you mean 'abe'?"));
    qest_config_free(config);
}
END_TEST

START_TEST(files)
{
    qest_error error = {0};
    qest_config *config = qest_config_load("tests/reference/models.yaml", &error);
    ck_assert_msg(config, "%s", error.text);
    ck_assert(qest_config_model(config, "saturating", &error)->quantizers[0].min == -4);
    qest_config_free(config);
    ck_assert(!qest_config_load("tests/absent.yaml", &error) &&
              strstr(error.text, "absent.yaml: cannot read"));
    ck_assert(!qest_config_load("tests", &error) && strstr(error.text, "directory"));
}
END_TEST

/* Covers each option of each estimator, whichever there are. */
START_TEST(estimators_from_their_tables)
{
    qest_config *config =
        parse(MODEL("A: 0.9, C: 1, Q: 1, R: 1, x0: 0, P0: 1, quantizer: {step: 1, min: -4, max: 4}"));
    qest_model *model = config->models[0];
    qest_error error = {0};
    for (size_t position = 0; qest_method_at(position); position++) {
        const qest_method *method = qest_method_at(position);
        ck_assert_msg(qest_config_set_estimator(model, method->name, &error), "%s", error.text);
        ck_assert_ptr_eq(model->method, method);
        for (const qest_option *option = method->options; option && option->name; option++) {
            char text[200];
            int start = sprintf(text, "{type: %s, %s: ", method->name, option->name);
            bool choice = option->type == QEST_OPTION_CHOICE, flag = option->type == QEST_OPTION_FLAG;
            if (choice || flag || !isnan(option->fallback)) {
                if (choice || flag)
                    sprintf(text + start, "%s}", flag ? "true" : option->choices[1]);
                else
                    sprintf(text + start, "%.17g}", option->fallback);
                ck_assert_msg(qest_config_set_estimator(model, text, &error), "%s: %s", text, error.text);
                ck_assert(model->options[option - method->options] ==
                          (choice || flag ? 1 : option->fallback));
            }
            sprintf(text + start, "-1e300}");
            ck_assert(!qest_config_set_estimator(model, text, &error) && strstr(error.text, option->name));
        }
    }
    ck_assert(qest_config_set_estimator(model, "kf", &error));
    ck_assert(!qest_config_set_estimator(model, "{type: adf, zzz: 1}", &error));
    ck_assert(!qest_config_set_estimator(model, "", &error));
    ck_assert_str_eq(model->method->name, "kf");
    qest_config_free(config);
}
END_TEST

START_TEST(examples_in_the_manual)
{
    static char page[1 << 16];
    FILE *file = fopen("docs/configuration.md", "r");
    ck_assert(file && fread(page, 1, sizeof page - 1, file) > 0);
    fclose(file);
    int count = 0;
    for (char *start = page, *end; (start = strstr(start, "```yaml\n")); start = end + 1, count++) {
        start += strlen("```yaml\n");
        end = strstr(start, "```");
        ck_assert_ptr_nonnull(end);
        *end = '\0';
        qest_config_free(parse(start));
    }
    ck_assert_int_ge(count, 3);
}
END_TEST

/* Changes one byte at a time to YAML's punctuation. */
START_TEST(damaged_files_load_or_name_a_place)
{
    char text[] =
        "models:\n a: &a {A: [[1,0],[0,1]], Q: [[1,0],[0,1]], C: [[1,0],[0,1]], D: [1,2], R: [1,2],\n"
        "  quantizer: [{bits: 2, range: [0,1]}, {thresholds: [0], levels: [0,1]}]}\n"
        " b: {<<: *a, lag: 1}\nstreams:\n- {match: x, model: b}\n";
    qest_config_free(parse(text));
    for (size_t i = 0; text[i]; i++) {
        char original = text[i];
        for (const char *damage = " ,[]{}:*&~-\n\xFF"; *damage; damage++) {
            text[i] = *damage;
            qest_error error = {0};
            qest_config *config = qest_config_parse("f", text, sizeof text - 1, &error);
            ck_assert_msg(config || strtol(error.text + 2, NULL, 10) > 0, "%s", error.text);
            qest_config_free(config);
        }
        text[i] = original;
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("config");
    TCase *tests = test_case(suite, "loader");
    tcase_add_test(tests, defaults);
    tcase_add_test(tests, settings_and_units);
    tcase_add_test(tests, every_model_key);
    tcase_add_loop_test(tests, short_spellings, 0, COUNT(spellings));
    tcase_add_test(tests, kind_auto_leaves_open_what_is_left_out);
    tcase_add_test(tests, mistakes_name_place_and_cause);
    tcase_add_test(tests, limits_on_the_file);
    tcase_add_loop_test(tests, encodings_with_and_without_a_mark, 0, 2 * COUNT(encodings));
    tcase_add_test(tests, rules_and_names);
    tcase_add_test(tests, files);
    tcase_add_test(tests, estimators_from_their_tables);
    tcase_add_test(tests, examples_in_the_manual);
    tcase_add_test(tests, damaged_files_load_or_name_a_place);
    return suite;
}
