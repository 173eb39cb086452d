/* A user's program, as it could be written against version 1.0. It prints all that it gets from the two
 * libraries, which must be the same with every later version. Its argument is a daemon's address. */
#include <qest.h>
#include <qest/engine.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define SECOND INT64_C(1000000000)
enum { LENGTH = 60, SAVED_AT = 6, FED = 12 };

static double readings[LENGTH];
static qest_error error;
static qest_problem problem;

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "cannot %s: %s%s\n", what, error.text, problem.text);
        exit(1);
    }
}

static void print_numbers(size_t count, const double *numbers)
{
    for (size_t i = 0; i < count; i++)
        printf(" %a", numbers[i]);
    putchar('\n');
}

static void print_rows(const qest_rows *rows)
{
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row));) {
        qest_row_detail detail = qest_row_detail_of(row);
        printf("%s %s %" PRIu64 " %" PRId64 " %u %u %u %g", qest_row_kind_name(row->kind),
               qest_row_status_name(row->status), row->index, row->time, row->tag, row->lag, row->size,
               qest_row_readings(row)[0]);
        print_numbers(row->states + (size_t)row->states * row->states, row->values);
        print_numbers(row->states * detail.levels, detail.quantiles);
    }
}

static void feed(qest_engine *engine, qest_stream *stream, int from, int to, qest_rows *rows)
{
    for (int i = from; i < to; i++) {
        qest_outcome outcome;
        qest_engine_feed(engine, 1, &(qest_reading){stream, i * SECOND, &readings[i]}, &outcome, rows);
        printf("%s %u\n", qest_verdict_word(outcome.verdict), outcome.notes);
    }
}

/* Frees the stream, and returns one that is restored from its snapshot. */
static qest_stream *save_and_restore(qest_engine *engine, qest_stream *stream)
{
    uint8_t *bytes = malloc(qest_stream_save_bound(stream));
    qest_stream *restored = qest_stream_new(qest_stream_model(stream), "room", 7);
    require(bytes && restored, "allocate");
    size_t size = (size_t)(qest_stream_save(stream, bytes) - bytes);
    for (size_t i = 0; i < size; i++)
        printf("%02x", bytes[i]);
    require(qest_stream_restore(engine, restored, bytes, size) == QEST_RESTORED, "restore");
    free(bytes);
    qest_stream_free(stream);
    return restored;
}

static void estimate(qest_engine *engine, const qest_method *method, qest_model_kind kind)
{
    qest_model *made = qest_model_new(kind, 0, 1, 0);
    require(made, "make a model");
    made->q = 0.01;
    made->R[0] = 0.05;
    made->quantizers[0].form = QEST_QUANTIZER_UNIFORM;
    made->quantizers[0].step = 1;
    qest_model_set_method(made, method);
    if (qest_method_option(method, "points") >= 0)
        made->options[qest_method_option(method, "points")] = 17;

    qest_model model = *made; /* a copy by value, with nothing of the library's after it */
    model.lag = 2;
    require(qest_model_prepare(&model, &error), "prepare");
    printf("%s %" PRIx64 " %d\n", method->name, model.fingerprint, qest_kind_is_kinematic(model.kind));

    qest_rows rows = {0};
    qest_stream *stream = qest_stream_new(&model, "room", 7);
    require(stream, "make a stream");
    feed(engine, stream, 0, SAVED_AT, &rows);
    stream = save_and_restore(engine, stream);
    qest_stream_set_detail(stream, QEST_DETAIL_QUANTILES);
    feed(engine, stream, SAVED_AT, FED, &rows);
    qest_stream_flush(engine, stream, &rows);
    require(qest_stream_predict(engine, stream, 20 * SECOND, &rows, &error), "predict");
    print_rows(&rows);
    qest_health health = qest_stream_health(stream);
    printf("%" PRIu64 " %" PRId64 " %" PRIu64 " %" PRIu64 " %s\n", health.index, health.time, health.missing,
           health.dropped, qest_health_name(health.fit));
    qest_rows_free(&rows);
    qest_stream_free(stream);
    qest_model_free(made);
}

static void fit(void)
{
    qest_fit_report report;
    qest_model *model =
        qest_fit_model(&(qest_series){LENGTH, 1, 0, NULL, readings},
                       &(qest_fit_hints){NAN, QEST_DISCRETE, qest_methods[0]}, &report, &error);
    require(model, "fit");
    printf("fitted %d %g %.3g %.3g %zu %.4g\n", model->kind, model->quantizers[0].step, model->q, model->R[0],
           report.readings, report.rivals[2]);
    qest_model_free(model);
}

static void print_estimate(void *context, const qest_estimate *got)
{
    (void)context;
    printf("%s %d %" PRIu64 " %" PRId64 " %a", got->stream, got->kind, got->index, got->time, got->mean[0]);
    print_numbers(got->states * got->states, got->covariance);
}

static void print_stream(void *context, const qest_stream_info *info)
{
    (void)context;
    printf("%s %s %s %zu %" PRIu64 " %" PRIu64 "\n", info->name, info->model, info->estimator, info->lag,
           info->index, info->restarts);
}

static void use_daemon(const char *server)
{
    qest_client_options options = qest_client_defaults();
    options.server = server;
    qest_subscriber *subscriber =
        qest_subscriber_open(&options, &(qest_interest){.pattern = "room", .filtered = true}, &problem);
    qest_producer *producer = qest_producer_open(&options, &problem);
    qest_client *client = qest_client_open(&options, &problem);
    require(subscriber && producer && client, "connect");
    for (int i = 0; i < FED; i++) {
        qest_sample sample = {.time = (i + 1) * SECOND, .values = &readings[i], .value_count = 1};
        require(qest_producer_add(producer, "room", &sample, &problem) &&
                    qest_producer_sync(producer, QEST_FOREVER, &problem),
                "send");
        const qest_estimate *got = qest_subscriber_next(subscriber, 60, &problem);
        require(got, "receive");
        print_estimate(NULL, got);
    }
    printf("accepted %" PRIu64 "\n", qest_producer_count(producer).accepted);
    require(qest_client_get(client, "room", QEST_UNTIMED, print_estimate, NULL, &problem) &&
                qest_client_list(client, "*", print_stream, NULL, &problem) &&
                qest_client_delete(client, "room", &problem),
            "query");
    require(!qest_client_flush(client, "room", &problem) && problem.code == QEST_PROBLEM_NOT_FOUND, "fail");
    qest_client_close(client);
    qest_producer_close(producer);
    qest_subscriber_close(subscriber);
}

int main(int argc, char **argv)
{
    require(argc == 2, "run without an address");
    for (int i = 0; i < LENGTH; i++)
        readings[i] = i == 4 ? NAN : round(20 + 3 * sin(i / 5.0) + 0.4 * sin(i * i));
    qest_engine *engine = qest_engine_new();
    require(engine, "make an engine");
    qest_engine_set_quantiles(engine, 2, (const double[]){0.1, 0.9});
    for (const qest_method *const *method = qest_methods; *method; method++) {
        estimate(engine, *method, QEST_LEVEL);
        estimate(engine, *method, QEST_TREND);
    }
    qest_engine_free(engine);
    fit();
    use_daemon(argv[1]);
    return 0;
}
