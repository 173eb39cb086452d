/* Estimates a room's temperature from readings in whole degrees, a minute apart, with no daemon.
 *
 *     cc engine.c $(pkg-config --cflags --libs qestengine) -o engine
 *     ./engine 20 20 21 20 21 21 */
#include <qest/engine.h>

#include <stdio.h>
#include <stdlib.h>

#define MINUTE INT64_C(60000000000)

static qest_model *make_model(void)
{
    qest_model *model = qest_model_new(QEST_LEVEL, 1, 1, 0);
    if (!model) {
        fputs("out of memory\n", stderr);
        return NULL;
    }
    model->q = 1e-4;
    model->R[0] = 0.002;
    model->quantizers[0].form = QEST_QUANTIZER_UNIFORM;
    model->quantizers[0].step = 1;
    model->lag = 3;
    qest_model_set_method(model, qest_method_find("adf"));

    qest_error error;
    if (qest_model_prepare(model, &error))
        return model;
    fprintf(stderr, "%s\n", error.text);
    qest_model_free(model);
    return NULL;
}

static bool feed(qest_engine *engine, qest_stream *stream, int64_t time, const char *text, qest_rows *rows)
{
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end) {
        fprintf(stderr, "'%s' is not a number\n", text);
        return false;
    }
    qest_reading reading = {.stream = stream, .time = time, .data = &value};
    qest_outcome outcome;
    qest_engine_feed(engine, 1, &reading, &outcome, rows);
    if (outcome.verdict != QEST_ACCEPTED)
        fprintf(stderr, "%s: %s\n", text, qest_verdict_text(outcome.verdict));
    return outcome.verdict == QEST_ACCEPTED;
}

static void print(const qest_rows *rows)
{
    puts("kind,index,mean,variance");
    for (const qest_row *row = qest_rows_next(rows, NULL); row; row = qest_rows_next(rows, row))
        if (row->states > 0)
            printf("%s,%llu,%.17g,%.17g\n", qest_row_kind_name(row->kind), (unsigned long long)row->index,
                   row->values[0], qest_row_covariance(row)[0]);
}

int main(int argc, char **argv)
{
    qest_model *model = make_model();
    if (!model)
        return 1;
    qest_engine *engine = qest_engine_new();
    qest_stream *stream = qest_stream_new(model, "room", 0);
    qest_rows rows = {0};
    bool complete = true;

    if (engine && stream) {
        for (int i = 1; i < argc; i++)
            complete = feed(engine, stream, i * MINUTE, argv[i], &rows) && complete;
        qest_stream_flush(engine, stream, &rows);
        print(&rows);
    }
    if (!engine || !stream || rows.failed) {
        fputs("out of memory\n", stderr);
        complete = false;
    }
    qest_rows_free(&rows);
    qest_stream_free(stream);
    qest_engine_free(engine);
    qest_model_free(model);
    return complete ? 0 : 1;
}
