/* The engine beside OpenCV and Orocos BFL, on one core. Every case runs once in each round, and each ratio is
 * taken within a round, so that a change in the machine's speed falls on both sides. */
#include "engine/estimate/method.h"
#include "engine/estimate/simulate.h"
#include "engine/stream/stream.h"
#include "tests/bench/peers.h"

#include <gsl/gsl_sort.h>
#include <limits.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ROUNDS = 11, BATCH = 1000, PARTICLES = 1000, AUTO_MOST_BYTES = 6144 };

typedef enum { OURS, OURS_PORTABLE, OURS_AVX2, OURS_WHOLE, OPENCV, BFL, BFL_SCALAR } runner;

typedef struct {
    runner who;
    const char *estimator;
    size_t states, streams, lag, count;

    qest_model *model;
    double *data, *truth;
    qest_stream **handles;
    double nanoseconds[ROUNDS], squared_error;
} bench_case;

enum {
    MANY,
    PORTABLE,
    AVX2,
    ONE,
    FOUR,
    LAG_10,
    LAG_100,
    AUTO,
    AUTO_PORTABLE,
    AUTO_10,
    AUTO_100,
    AUTO_1000,
    GSF,
    GSF_WHOLE,
    PF_WHOLE,
    PF,
    CV,
    CV_FOUR,
    BOOTSTRAP,
    BOOTSTRAP_SCALAR,
    CASES
};

static bench_case cases[CASES] = {
    [MANY] = {.who = OURS, "adf", 1, 1000, 0, 400000},
    [PORTABLE] = {.who = OURS_PORTABLE, "adf", 1, 1000, 0, 400000},
    [AVX2] = {.who = OURS_AVX2, "adf", 1, 1000, 0, 400000},
    [ONE] = {.who = OURS, "adf", 1, 1, 0, 200000},
    [FOUR] = {.who = OURS, "adf", 4, 1, 0, 100000},
    [LAG_10] = {.who = OURS, "adf", 1, 1000, 10, 400000},
    [LAG_100] = {.who = OURS, "adf", 1, 1000, 100, 400000},
    [AUTO] = {.who = OURS, "auto", 2, 1000, 10, 400000},
    [AUTO_PORTABLE] = {.who = OURS_PORTABLE, "auto", 2, 1000, 10, 400000},
    [AUTO_10] = {.who = OURS, "auto", 2, 40, 10, 200000},
    [AUTO_100] = {.who = OURS, "auto", 2, 40, 100, 200000},
    [AUTO_1000] = {.who = OURS, "auto", 2, 40, 1000, 200000},
    [GSF] = {.who = OURS, "gsf", 1, 1, 0, 10000},
    [GSF_WHOLE] = {.who = OURS_WHOLE, "gsf", 1, 1, 0, 2000},
    [PF_WHOLE] = {.who = OURS_WHOLE, "pf", 1, 1, 0, 2000},
    [PF] = {.who = OURS, "pf", 1, 1, 0, 2000},
    [CV] = {.who = OPENCV, "kf", 1, 1, 0, 10000},
    [CV_FOUR] = {.who = OPENCV, "kf", 4, 1, 0, 10000},
    [BOOTSTRAP] = {.who = BFL, "pf", 1, 1, 0, 300},
    [BOOTSTRAP_SCALAR] = {.who = BFL_SCALAR, "pf", 1, 1, 0, 300},
};

static const struct {
    const char *title;
    size_t ours, other;
    bool as_cost; /* the ratio is ours over the other, and should be small */
    double target;
} ratios[] = {
    {"`adf` filter, 1000 streams: speed over OpenCV", MANY, CV, false, 100},
    {"The same: speed over our portable path", MANY, PORTABLE, false, 4},
    {"The same with AVX2: speed over our portable path", AVX2, PORTABLE, false, 0},
    {"`adf` filter, one stream: speed over OpenCV", ONE, CV, false, 25},
    {"The same with 4 states", FOUR, CV_FOUR, false, 10},
    {"`adf` with lag 10, 1000 streams: cost over the filter", LAG_10, MANY, true, 3},
    {"With lag 100: cost over lag 10", LAG_100, LAG_10, true, 3},
    {"`auto` with lag 10, 1000 streams: cost over `adf`'s", AUTO, LAG_10, true, 13},
    {"The same: speed over our portable path", AUTO, AUTO_PORTABLE, false, 0},
    {"`auto` with lag 100, 40 streams: cost over lag 10", AUTO_100, AUTO_10, true, 1.25},
    {"With lag 1000: cost over lag 10", AUTO_1000, AUTO_10, true, 1.25},
    {"`gsf` filter: cost over OpenCV", GSF, CV, true, 2},
    {"`gsf` whole-record smoother: cost over `pf`'s", GSF_WHOLE, PF_WHOLE, true, 1.0 / 3},
    {"`pf` filter, 1000 particles: speed over BFL", PF, BOOTSTRAP, false, 20},
    {"The same, with BFL on bare doubles in place of its vectors", PF, BOOTSTRAP_SCALAR, false, 0},
};

static void *must(void *pointer)
{
    if (!pointer) {
        fputs("out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
    return pointer;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * (double)time.tv_sec + (double)time.tv_nsec;
}

/* The paper's model. Further states are quicker copies of its one. */
static qest_model *paper_model(const bench_case *self)
{
    size_t n = self->states;
    qest_model *model = must(qest_model_new(QEST_DISCRETE, n, 1, 1));
    for (size_t i = 0; i < n; i++) {
        model->A[i * n + i] = 0.9 - 0.1 * (double)i;
        model->B[i] = 1.2;
        model->C[i] = 2.2;
        model->Q[i * n + i] = model->x0[i] = 1;
        model->P0[i * n + i] = 0.01;
    }
    *model->D = 0.75;
    *model->R = 0.5;
    model->has_x0 = model->has_P0 = true;
    model->quantizers->form = QEST_QUANTIZER_UNIFORM;
    model->quantizers->step = 8;
    qest_model_set_method(model, qest_method_find(self->estimator));
    return model;
}

static qest_model *make_model(const bench_case *self)
{
    qest_model *model =
        strcmp(self->estimator, "auto") == 0 ? must(qest_model_new(QEST_AUTO, 0, 1, 0)) : paper_model(self);
    model->lag = self->lag;
    if (self->who == OURS_PORTABLE || (self->who == OURS_AVX2 && model->simd > QEST_SIMD_AVX2))
        model->simd = self->who == OURS_AVX2 ? QEST_SIMD_AVX2 : QEST_SIMD_PORTABLE;
    qest_error error;
    return must(qest_model_prepare(model, &error) ? model : NULL);
}

static size_t next_turn(const bench_case *self, size_t turn)
{
    return turn + 1 < self->streams ? turn + 1 : 0;
}

static void simulate_model(bench_case *self)
{
    double *states = must(calloc(self->streams, self->states * sizeof(double)));
    qest_simulator *simulator = must(qest_simulator_new(self->model, 1));
    qest_random random = {1};
    for (size_t i = 0; i < self->streams; i++)
        qest_simulator_start(simulator, &random, states + i * self->states);
    for (size_t i = 0, turn = 0; i < self->count; i++, turn = next_turn(self, turn))
        qest_simulator_step(simulator, &random, states + turn * self->states, self->truth + i,
                            self->data + 2 * i);
    qest_simulator_free(simulator);
    free(states);
}

/* Thermometers in tenths of a degree, each swinging at its own pace, with noise of about half a step. Most
 * readings differ from the one before, so `auto` has no rest. */
static void simulate_thermometers(bench_case *self)
{
    qest_random random = {1};
    for (size_t i = 0, turn = 0, second = 0; i < self->count;
         i++, turn = next_turn(self, turn), second += !turn) {
        double value = 20 + 3 * sin((double)turn + (double)second / (double)(20 + turn % 40));
        self->data[2 * i] = round(10 * value + 0.5 * qest_random_normal(&random)) / 10;
    }
}

static void prepare(bench_case *self)
{
    self->model = make_model(self);
    self->data = must(calloc(self->count, 2 * sizeof(double)));
    self->truth = must(calloc(self->count + self->states, sizeof(double)));
    self->handles = must(calloc(self->streams, sizeof(qest_stream *)));
    for (size_t i = 0; i < self->streams; i++)
        self->handles[i] = must((self->who == OURS_WHOLE ? qest_stream_new_whole : qest_stream_new)(
            self->model, "bench", (uint32_t)i));
    (self->model->kind == QEST_AUTO ? simulate_thermometers : simulate_model)(self);
}

/* Through the call that the daemon makes, rows and all. The time to lay out each batch is left out. */
static double run_ours(bench_case *self, qest_engine *engine, qest_rows *rows)
{
    qest_reading readings[BATCH];
    qest_outcome outcomes[BATCH];
    double taken = 0;
    int64_t time = 0;
    for (size_t i = 0; i < self->streams; i++)
        qest_stream_clear(self->handles[i]);
    for (size_t at = 0, turn = 0; at < self->count; at += BATCH) {
        for (size_t i = 0; i < BATCH; i++, turn = next_turn(self, turn), time += turn ? 0 : 1000000000)
            readings[i] = (qest_reading){self->handles[turn], time, self->data + 2 * (at + i)};
        rows->used = 0;
        double start = now();
        qest_engine_feed(engine, BATCH, readings, outcomes, rows);
        taken += now() - start;
    }
    if (self->who != OURS_WHOLE)
        return taken;
    rows->used = 0;
    double start = now();
    qest_stream_flush(engine, self->handles[0], rows);
    return taken + now() - start;
}

/* A peer that is fast because it is wrong would be no yardstick. */
static void check_peer(const bench_case *self, double mean)
{
    if (!(fabs(mean - self->truth[self->count - 1]) < 6)) {
        fprintf(stderr, "a peer lost the state: %g against %g\n", mean, self->truth[self->count - 1]);
        exit(EXIT_FAILURE);
    }
}

static double run(bench_case *self, qest_engine *engine, qest_rows *rows)
{
    if (self->who < OPENCV)
        return run_ours(self, engine, rows);
    const qest_model *model = self->model;
    peer_model peer = {model->states, model->A,  model->B,  model->C,  model->Q,
                       model->x0,     model->P0, *model->D, *model->R, model->quantizers->step};
    double start = now();
    check_peer(self, self->who == OPENCV
                         ? peer_opencv(&peer, self->count, self->data)
                         : peer_bfl(&peer, self->who == BFL_SCALAR, PARTICLES, self->count, self->data));
    return now() - start;
}

/* Sorts the values. */
static double median(double values[ROUNDS])
{
    gsl_sort(values, 1, ROUNDS);
    return values[ROUNDS / 2];
}

static double median_time(size_t which)
{
    double copy[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++)
        copy[round] = cases[which].nanoseconds[round];
    return median(copy);
}

static void print_ratios(void)
{
    puts("| Work | Ours, ns | The other, ns | Ratio: median (least to most) | Target "
         "|\n|---|---|---|---|---|");
    for (size_t i = 0; i < sizeof ratios / sizeof *ratios; i++) {
        double each[ROUNDS];
        for (size_t round = 0; round < ROUNDS; round++) {
            double cost =
                cases[ratios[i].ours].nanoseconds[round] / cases[ratios[i].other].nanoseconds[round];
            each[round] = ratios[i].as_cost ? cost : 1 / cost;
        }
        double ratio = median(each), target = ratios[i].target;
        printf("| %s | %.*f | %.*f | %.3g (%.3g to %.3g) | ", ratios[i].title,
               median_time(ratios[i].ours) < 100, median_time(ratios[i].ours),
               median_time(ratios[i].other) < 100, median_time(ratios[i].other), ratio, each[0],
               each[ROUNDS - 1]);
        if (target > 0)
            printf("at %s %.3g%s", ratios[i].as_cost ? "most" : "least", target,
                   (ratios[i].as_cost ? ratio <= target : ratio >= target) ? "" : ": **missed**");
        puts(" |");
    }
}

static void print_sizes(void)
{
    size_t size = qest_stream_size(cases[AUTO].model);
    printf("\nBytes a stream at lag 10: `adf` %zu, `auto` %zu (at most %d%s).\n",
           qest_stream_size(cases[LAG_10].model), size, AUTO_MOST_BYTES,
           size <= AUTO_MOST_BYTES ? "" : ": **missed**");
}

/* On the same readings, the distance of each smoother's means from those of `grid`, over its mean variance.
 */
static void print_accuracy(qest_engine *engine, qest_rows *rows)
{
    static bench_case runs[] = {{.who = OURS_WHOLE, "grid", 1, 1, 0, BATCH},
                                {.who = OURS_WHOLE, "gsf", 1, 1, 0, BATCH},
                                {.who = OURS_WHOLE, "pf", 1, 1, 0, BATCH}};
    double exact[BATCH] = {0}, variance = 0;
    for (size_t k = 0; k < 3; k++) {
        prepare(&runs[k]);
        run_ours(&runs[k], engine, rows);
        for (const qest_row *row = NULL; (row = qest_rows_next(rows, row));) {
            if (k == 0) {
                exact[row->index - 1] = row->values[0];
                variance += row->values[1];
            }
            runs[k].squared_error += pow(row->values[0] - exact[row->index - 1], 2);
        }
    }
    printf("\nExcess of the whole-record smoothers over the exact mean squared error: `gsf` %.2g%%, `pf` "
           "%.2g%%.\n",
           100 * runs[1].squared_error / variance, 100 * runs[2].squared_error / variance);
}

int main(void)
{
    /* Or the whole-record cases would pay for page faults in every round, `pf` most of all. */
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    qest_engine *engine = must(qest_engine_new());
    qest_rows rows = {0};
    for (size_t i = 0; i < CASES; i++) {
        prepare(&cases[i]);
        run(&cases[i], engine, &rows);
    }
    for (size_t round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < CASES; i++)
            cases[i].nanoseconds[round] = run(&cases[i], engine, &rows) / (double)cases[i].count;
    printf("Time per reading, over %d rounds, with %s.\n\n", ROUNDS, qest_simd_name(qest_simd_best()));
    print_ratios();
    print_sizes();
    print_accuracy(engine, &rows);
    return EXIT_SUCCESS;
}
