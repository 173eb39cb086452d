/* A stream goes on bit for bit from its snapshot, and a damaged snapshot is refused or does no harm.
 * Input: a digit each for the model and the estimator, then three lines: a script to play before saving,
 * one to play after restoring, and edits to the snapshot. Editing a real snapshot keeps the corpus useful
 * when the format or a fingerprint changes. */
#include "engine/stream/snapshot.h"

#include "config/loader/config.h"
#include "engine/estimate/method.h"
#include "engine/stream/bytes.h"
#include "tests/fuzz/script.h"
#include "tests/fuzz/targets.h"

#include <string.h>

/* Bytes. A grid over two states is so slow that longer scripts would take most of the search's time. */
enum { LONGEST_SCRIPT = 32, LONGEST_PLANE_SCRIPT = 4 };

static const char *const models[] = {
    "kind: level, q: 0.1, R: 0.05, quantizer: 1, outliers: {patience: 2}, lag: 3",
    "A: 0.9, B: 1, C: [[1], [2]], Q: 1, R: 0.5, x0: 0, P0: 1, quantizer: {step: 2, max: 4}, lag: 2",
    "kind: trend, q: 1, R: 1, quantizer: 1, lag: 2",
    "kind: level, q: 1, R: 0.1, quantizer: 1, wrap: 16, on_change: true, lag: 0",
    "kind: auto, lag: 2",
    "kind: auto, R: 0, quantizer: {step: 2, max: 8}, outliers: true, on_change: true, lag: 1",
    "kind: auto, wrap: 16, outliers: false, lag: 0",
};

/* NULL if the estimator does not take this model. */
static qest_config *configure(size_t model, size_t method)
{
    size_t method_count = 1;
    while (qest_method_at(method_count))
        method_count++;
    const qest_method *chosen = qest_method_at(method % method_count);
    const char *options = qest_method_option(chosen, "particles") >= 0 ? ", particles: 16"
                          : qest_method_option(chosen, "points") >= 0  ? ", points: 17"
                                                                       : "";
    const char *keys = models[model % (sizeof models / sizeof *models)];
    bool is_auto = strstr(keys, "kind: auto") != NULL;
    char text[512];
    int size = is_auto ? snprintf(text, sizeof text, "models: {m: {%s}}", keys)
                       : snprintf(text, sizeof text, "models: {m: {%s, estimator: {type: %s%s}}}", keys,
                                  chosen->name, options);
    qest_error error;
    qest_config *config = qest_config_parse("fuzz.yaml", text, (size_t)size, &error);
    REQUIRE(config || !(is_auto || keys == models[0]));
    return config;
}

typedef struct {
    const uint8_t *bytes;
    size_t size;
} input_bytes;

static input_bytes take_script(input_bytes *input, size_t longest)
{
    const uint8_t *end = memchr(input->bytes, '\n', input->size);
    size_t size = end ? (size_t)(end - input->bytes) : input->size, taken = size + (end != NULL);
    input_bytes script = {input->bytes, size < longest ? size : longest};
    *input = (input_bytes){input->bytes + taken, input->size - taken};
    return script;
}

/* An edit is three bytes: a distance from the end in words, more of it in bytes, and what to do there. Most
 * of a snapshot is doubles, so most edits put an awkward one. Returns the size that is left. */
static size_t edit(uint8_t *snapshot, size_t size, input_bytes edits)
{
    static const double awkward[] = {0,     -1,     0.5,    1,        2,         3,     17,
                                     1000,  -1e9,   1e9,    1e19,     1e100,     1e308, -1e308,
                                     1e-30, 1e-300, 5e-324, INFINITY, -INFINITY, NAN};
    enum { CUT = 0, LAST_DOUBLE = 127 };
    for (size_t at = 0; at + 3 <= edits.size && size; at += 3) {
        size_t distance = 1 + (sizeof(double) * edits.bytes[at] + edits.bytes[at + 1] + 7) % size;
        uint8_t action = edits.bytes[at + 2], *place = snapshot + size - distance;
        if (action == CUT)
            size -= distance;
        else if (action > LAST_DOUBLE)
            *place ^= (uint8_t)(action << (action & 1));
        else if (distance >= sizeof(double))
            qest_put_doubles(place, 1, &awkward[action % (sizeof awkward / sizeof *awkward)]);
    }
    return size;
}

static qest_restoration copy_stream(qest_engine *engine, const qest_stream *from, qest_stream *to,
                                    input_bytes edits)
{
    uint8_t *saved = malloc(qest_stream_save_bound(from));
    REQUIRE(saved);
    size_t size = edit(saved, (size_t)(qest_stream_save(from, saved) - saved), edits);
    /* No room to spare, so that reading past the end is caught. */
    uint8_t *exact = realloc(saved, size ? size : 1);
    REQUIRE(exact);
    qest_restoration result = qest_stream_restore(engine, to, exact, size);
    free(exact);
    return result;
}

static qest_rows go_on(qest_engine *engine, qest_stream *stream, input_bytes script, int64_t clock)
{
    qest_rows rows = {0};
    qest_stream_set_detail(stream, 0);
    qest_stream_latest(engine, stream, &rows);
    fuzz_script_play(engine, stream, script.bytes, script.size, &clock, &rows);
    qest_stream_flush(engine, stream, &rows);
    return rows;
}

int fuzz_snapshot(const uint8_t *bytes, size_t size)
{
    qest_config *config = size < 2 ? NULL : configure(bytes[0] & 15, bytes[1] & 15);
    if (!config)
        return 0;
    input_bytes edits = {bytes + 2, size - 2};
    bool plane = config->models[0]->states > 1 && config->models[0]->method == qest_method_find("grid");
    size_t longest = plane ? LONGEST_PLANE_SCRIPT : LONGEST_SCRIPT;
    input_bytes before = take_script(&edits, longest), after = take_script(&edits, longest);
    qest_engine *engine = fuzz_engine_new();
    qest_stream *original = qest_stream_new(config->models[0], "fuzz", 0);
    qest_stream *restored = qest_stream_new(config->models[0], "fuzz", 0);
    REQUIRE(original && restored);

    int64_t clock = 0;
    qest_rows past = {0};
    fuzz_script_play(engine, original, before.bytes, before.size, &clock, &past);
    fuzz_rows_check(&past);
    qest_restoration result = copy_stream(engine, original, restored, edits);
    REQUIRE(result != QEST_RESTORE_DAMAGED || qest_stream_health(restored).index == 0);
    qest_rows rows = go_on(engine, restored, after, clock);
    if (edits.size == 0) {
        qest_rows expected = go_on(engine, original, after, clock);
        fuzz_rows_check(&expected);
        REQUIRE(result == QEST_RESTORED);
        REQUIRE(rows.used == expected.used);
        REQUIRE(rows.used == 0 || memcmp(rows.bytes, expected.bytes, rows.used) == 0);
        qest_rows_free(&expected);
    }

    qest_rows_free(&rows);
    qest_rows_free(&past);
    qest_stream_free(restored);
    qest_stream_free(original);
    qest_engine_free(engine);
    qest_config_free(config);
    return 0;
}
