/* A configuration is refused with a message that names the file, or its models run and its text loads again.
 * Input: the file. */
#include "config/loader/config.h"

#include "engine/estimate/method.h"
#include "tests/fuzz/script.h"
#include "tests/fuzz/targets.h"

#include <string.h>

#define PATH "fuzz.yaml"

/* Larger models only slow the search. Cost is as qest_method_cost gives it, and size is in bytes. */
enum { MOST_MODELS = 4, MOST_COST = 100000, MOST_SIZE = 1 << 20 };

static void run(const qest_model *model)
{
    static const uint8_t script[] = "m0.1.0d3.1l1.8s8p2g0f0";
    qest_engine *engine = fuzz_engine_new();
    qest_stream *stream = qest_stream_new(model, "fuzz", 0);
    REQUIRE(stream);
    qest_rows rows = {0};
    int64_t clock = 0;
    fuzz_script_play(engine, stream, script, sizeof script - 1, &clock, &rows);
    fuzz_rows_check(&rows);
    qest_rows_free(&rows);
    qest_stream_free(stream);
    qest_engine_free(engine);
}

int fuzz_config(const uint8_t *bytes, size_t size)
{
    qest_error error = {0};
    qest_config *config = qest_config_parse(PATH, (const char *)bytes, size, &error);
    if (!config) {
        REQUIRE(strncmp(error.text, PATH ":", strlen(PATH ":")) == 0);
        return 0;
    }
    qest_config *again = qest_config_parse(PATH, config->text, strlen(config->text), &error);
    REQUIRE(again && qest_config_same_streams(config, again));
    qest_config_free(again);
    for (size_t i = 0; i < config->model_count && i < MOST_MODELS; i++)
        if (qest_method_cost(config->models[i]) <= MOST_COST &&
            qest_stream_size(config->models[i]) <= MOST_SIZE)
            run(config->models[i]);
    qest_config_free(config);
    return 0;
}
