/* When an allocation fails, its own or libyaml's, the loader says so or gives the right result, and leaks
 * nothing. */
#include "config/loader/config.h"
#include "engine/estimate/method.h"
#include "tests/unit/failing_allocator.h"

#define MODELS                                                                                               \
    "models:\n"                                                                                              \
    "  a: &a {kind: trend, q: 1e-3, R: 1, quantizer: 0.5, missing: [-127], outliers: {sigma: 5}}\n"          \
    "  b: {<<: *a, estimator: {type: gsf, nodes: 4}}\n"                                                      \
    "  c: {A: 1, C: [[1], [2]], Q: 1, R: [1, 2], period: 2s, quantizer: {thresholds: [0], levels: [0, "      \
    "1]}}\n"
#define ONE_MODEL "models: {a: {kind: level, q: 1, R: 1}}\n"

/* Between them, these have every section. */
static const char *const texts[] = {
    MODELS "streams: [{match: \"a.*\", model: a}, {match: '*', model: b}]\n"
           "listen_http: 127.0.0.1:80\nstate_dir: state\nlimits: {memory: 1GiB}\nretention: {age: 2d}\n",
    "tls: {certificate: a.pem, key: a.key, client_ca: ca.pem}\n"
    "tokens: [{name: a, file: a.token, send: [a, b]}, {name: b, credential: b, admin: '*'}]\n"
    "certificates: [{name: c, read: c}]\nanonymous: {read: d}\n" ONE_MODEL,
    "mqtt:\n  broker: localhost:1883\n  publish: {streams: '*', discovery: true}\n"
    "  subscribe: [{topic: a/+}, {topic: b/+, fields: [c, d], time: t, stream: '{1}.{field}'}]\n" ONE_MODEL,
    "cluster: {servers: ['nats://localhost:1', 'nats://localhost:2'], node: a, user: u, password_file: "
    "p}\n" ONE_MODEL,
};

static const char *bytes; /* NULL to load a file */
static size_t size;
static qest_config *usual;
static qest_error error;

static void require_no_memory(void)
{
    REQUIRE(allocation_failed() && strstr(error.text, " memory"), error.text);
}

static void load(void)
{
    qest_config *config = bytes ? qest_config_parse("etc/qest.yaml", bytes, size, &error)
                                : qest_config_load("config/qest.yaml", &error);
    if (!config) {
        require_no_memory();
    } else if (!usual) {
        usual = config;
    } else {
        REQUIRE(qest_config_same_streams(config, usual) && config->model_count == usual->model_count &&
                    strcmp(config->text, usual->text) == 0 && !config->mqtt == !usual->mqtt &&
                    config->access.tokens.count == usual->access.tokens.count &&
                    config->cluster.servers.count == usual->cluster.servers.count,
                "another configuration");
        for (size_t i = 0; i < config->model_count; i++)
            REQUIRE(config->models[i]->fingerprint == usual->models[i]->fingerprint, "another model");
        qest_config_free(config);
    }
}

static void load_with_failures(const char *given, size_t given_size)
{
    bytes = given;
    size = given_size;
    usual = NULL;
    fail_each_allocation(load);
    qest_config_free(usual);
}

START_TEST(every_section)
{
    load_with_failures(texts[_i], strlen(texts[_i]));
}
END_TEST

START_TEST(a_file)
{
    load_with_failures(NULL, 0);
}
END_TEST

START_TEST(another_encoding)
{
    static const uint16_t text[] = u"\uFEFFmodels: {a: {kind: level, q: 1, R: 1}}";
    load_with_failures((const char *)text, sizeof text - sizeof *text);
}
END_TEST

static void set_estimator(void)
{
    qest_model *model = usual->models[0];
    qest_model_set_method(model, qest_method_find("adf"));
    bool set = qest_config_set_estimator(model, "{type: gsf, nodes: 7}", &error);
    if (!set)
        require_no_memory();
    REQUIRE(model->method == qest_method_find(set ? "gsf" : "adf") && model->options[0] == (set ? 7 : 0),
            "a model half changed");
}

START_TEST(an_estimator)
{
    usual = qest_config_parse("qest.yaml", MODELS, strlen(MODELS), &error);
    ck_assert_msg(usual, "%s", error.text);
    fail_each_allocation(set_estimator);
    qest_config_free(usual);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("config allocation");
    TCase *tests = test_case(suite, "each fails in turn");
    tcase_add_loop_test(tests, every_section, 0, sizeof texts / sizeof *texts);
    tcase_add_test(tests, a_file);
    tcase_add_test(tests, another_encoding);
    tcase_add_test(tests, an_estimator);
    return suite;
}
