/* The trials of `qest compare`. A trial is one estimator on one simulated run, and any thread may take it. */
#include "client/cmd/compare.h"
#include "client/table/progress.h"
#include "engine/estimate/matrix.h"
#include "engine/estimate/method.h"
#include "engine/estimate/simulate.h"
#include "engine/stream/stream.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { BATCH = 256 }; /* readings between two looks at the clock */
static const double NORMAL_975 = 1.959963984540054;

typedef struct {
    const qest_comparison *comparison;
    const qest_simulator *simulator;
    pthread_mutex_t lock; /* guards the rest */
    size_t taken, finished;
    double cost_finished, cost_total; /* by the estimators' own rough figures */
    qest_progress progress;
    size_t failed; /* the earliest trial to fail, or SIZE_MAX */
    qest_error error;
} trial_queue;

typedef struct {
    const qest_comparison *comparison;
    qest_engine *engine;
    qest_rows rows;
    double *truth, *data; /* of the run at hand, step by step */
    char name[QEST_MAX_MODEL_NAME + 32];
    size_t scored[QEST_SCORED_KINDS]; /* estimates in the score so far */
    qest_error error;
} workspace;

static double thread_nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return 1e9 * (double)now.tv_sec + (double)now.tv_nsec;
}

/* An output anywhere between the outer thresholds, or in one cell of a quantizer that has no two ends. */
static double draw_output(const qest_quantizer *quantizer, qest_random *random)
{
    double share = qest_random_uniform(random);
    if (quantizer->form == QEST_QUANTIZER_NONE)
        return 0;
    if (quantizer->form == QEST_QUANTIZER_TABLE)
        return (1 - share) * quantizer->thresholds[0] + share * quantizer->thresholds[quantizer->count - 1];
    double first = quantizer->first, last = quantizer->last;
    if (!isfinite(first) || !isfinite(last)) {
        first = fmax(first + 1, fmin(0, last - 2));
        last = first + 1;
    }
    return quantizer->offset + quantizer->step * (first + share * (last - first));
}

/* A slow signal that always began at 0, the middle of a cell, would flatter whichever estimator stays there.
 */
static void scatter_start(const qest_model *model, qest_random *random, double *state)
{
    for (size_t channel = 0; channel < model->channels; channel++) {
        const double *C = model->C + channel * model->states;
        double norm = qest_dot(model->states, C, C);
        double move = draw_output(&model->quantizers[channel], random) - qest_dot(model->states, C, state);
        for (size_t i = 0; i < model->states && norm > 0; i++)
            state[i] += C[i] * move / norm;
    }
}

/* Seeds and names are those of `qest simulate --streams`, so a user can look at any run. */
static bool simulate_run(workspace *work, const qest_simulator *simulator, size_t run,
                         qest_trial_score *score)
{
    const qest_model *model = work->comparison->model;
    size_t width = model->channels + model->inputs;
    qest_random random = {qest_random_mix(work->comparison->seed, run)};
    double state[QEST_MAX_STATES];
    snprintf(work->name, sizeof work->name, "%s.%zu", model->name, run + 1);
    qest_simulator_start(simulator, &random, state);
    if (!model->has_x0)
        scatter_start(model, &random, state);
    for (size_t step = 0; step < work->comparison->steps; step++) {
        double *data = work->data + step * width;
        if (!qest_simulator_step(simulator, &random, state, work->truth + step * model->states, data))
            return qest_fail(&work->error,
                             "model '%s' is unstable, and overflows at step %zu; ask for fewer --steps",
                             model->name, step + 1);
        score->changes += step && memcmp(data, data - width, model->channels * sizeof *data) != 0;
    }
    return true;
}

static void score_row(workspace *work, const qest_row *row, qest_trial_score *score)
{
    const qest_comparison *comparison = work->comparison;
    const qest_model *model = comparison->model;
    const double *truth = work->truth + (row->index - 1) * model->states;
    double *measures = score->measures[row->kind];
    for (size_t i = comparison->first_state; i < comparison->first_state + comparison->state_count; i++) {
        double miss = row->values[i] - truth[i], variance = qest_row_covariance(row)[i * model->states + i];
        if (i == 0 && model->wrap > 0 && qest_kind_is_kinematic(model->kind))
            miss = remainder(miss, model->wrap);
        measures[QEST_MEASURE_ERROR] += miss * miss;
        measures[QEST_MEASURE_VARIANCE] += variance;
        measures[QEST_MEASURE_COVERAGE] += fabs(miss) <= NORMAL_975 * sqrt(variance);
        work->scored[row->kind]++;
    }
}

/* Adds the engine's rows to `score`, unless that is NULL, and discards them. */
static bool take_rows(workspace *work, qest_trial_score *score)
{
    for (const qest_row *row = NULL; score && (row = qest_rows_next(&work->rows, row));)
        if (row->states)
            score_row(work, row, score);
    work->rows.used = 0;
    return !work->rows.failed || qest_fail(&work->error, "out of memory");
}

/* Feeds the whole run, and adds the nanoseconds that the engine took to *spent. */
static bool feed(workspace *work, qest_stream *stream, qest_trial_score *score, double *spent)
{
    const qest_comparison *comparison = work->comparison;
    size_t width = comparison->model->channels + comparison->model->inputs;
    qest_reading readings[BATCH];
    qest_outcome outcomes[BATCH];
    for (size_t step = 0; step < comparison->steps; step += BATCH) {
        size_t count = comparison->steps - step < BATCH ? comparison->steps - step : BATCH;
        for (size_t i = 0; i < count; i++)
            readings[i] = (qest_reading){stream, (int64_t)(step + i) * comparison->interval,
                                         work->data + (step + i) * width};
        double start = thread_nanoseconds();
        qest_engine_feed(work->engine, count, readings, outcomes, &work->rows);
        *spent += thread_nanoseconds() - start;
        for (size_t i = 0; i < count; i++)
            if (outcomes[i].verdict != QEST_ACCEPTED)
                return qest_fail(&work->error, "reading %zu of %s was refused: %s; ask for fewer --steps",
                                 step + i + 1, work->name, qest_verdict_text(outcomes[i].verdict));
        if (!take_rows(work, score))
            return false;
    }
    return true;
}

static bool time_filter(workspace *work, const qest_model *unlagged, double *spent)
{
    qest_stream *stream = qest_stream_new(unlagged, work->name, 0);
    *spent = 0;
    bool done = stream ? feed(work, stream, NULL, spent) : qest_fail(&work->error, "out of memory");
    qest_stream_free(stream);
    return done;
}

static bool estimate_run(workspace *work, const qest_candidate *candidate, qest_trial_score *score)
{
    bool whole = work->comparison->whole;
    qest_stream *stream = (whole ? qest_stream_new_whole : qest_stream_new)(candidate->model, work->name, 0);
    if (!stream)
        return qest_fail(&work->error, "out of memory; try a shorter --lag");
    memset(work->scored, 0, sizeof work->scored);
    double spent[QEST_SCORED_KINDS] = {0};
    bool done = feed(work, stream, score, &spent[QEST_FILTERED]);
    if (done) {
        double start = thread_nanoseconds();
        qest_stream_flush(work->engine, stream, &work->rows);
        spent[QEST_SMOOTHED] = spent[QEST_FILTERED] + thread_nanoseconds() - start;
        score->restarts = qest_stream_health(stream).restarts;
        done = take_rows(work, score);
    }
    qest_stream_free(stream);
    /* With a fixed lag, smoothing is mixed in with the feeding. */
    if (done && !whole && candidate->model->lag)
        done = time_filter(work, candidate->unlagged, &spent[QEST_FILTERED]);
    for (size_t kind = 0; kind < QEST_SCORED_KINDS; kind++) {
        for (size_t i = 0; i < QEST_MEASURES; i++)
            score->measures[kind][i] *= work->scored[kind] ? 1 / (double)work->scored[kind] : NAN;
        score->measures[kind][QEST_MEASURE_TIME] = spent[kind] / (double)work->comparison->steps;
    }
    return done;
}

static bool take_trial(trial_queue *queue, size_t *trial)
{
    const qest_comparison *comparison = queue->comparison;
    pthread_mutex_lock(&queue->lock);
    *trial = queue->taken++;
    bool wanted = queue->failed == SIZE_MAX && *trial < comparison->runs * comparison->candidate_count;
    pthread_mutex_unlock(&queue->lock);
    return wanted;
}

/* `failure` is NULL if the trial went well. */
static void finish_trial(trial_queue *queue, size_t trial, const qest_error *failure)
{
    const qest_comparison *comparison = queue->comparison;
    pthread_mutex_lock(&queue->lock);
    if (failure && trial < queue->failed) {
        queue->failed = trial;
        queue->error = *failure;
    }
    queue->cost_finished += qest_method_cost(comparison->candidates[trial / comparison->runs].model);
    qest_progress_update(&queue->progress, queue->cost_finished / queue->cost_total, ++queue->finished);
    pthread_mutex_unlock(&queue->lock);
}

/* Trials go estimator by estimator, so that a quick one is not timed in the cache that a slow one left. */
static void *work_through(void *argument)
{
    trial_queue *queue = argument;
    const qest_comparison *comparison = queue->comparison;
    const qest_model *model = comparison->model;
    workspace work = {.comparison = comparison,
                      .engine = qest_engine_new(),
                      .truth = calloc(comparison->steps, model->states * sizeof(double)),
                      .data = calloc(comparison->steps, (model->channels + model->inputs) * sizeof(double)),
                      .error.text = "out of memory; ask for fewer --steps or --threads"};
    for (size_t trial = 0; take_trial(queue, &trial);) {
        const qest_candidate *candidate = &comparison->candidates[trial / comparison->runs];
        size_t run = trial % comparison->runs;
        qest_trial_score score = {0};
        bool done = work.engine && work.truth && work.data &&
                    simulate_run(&work, queue->simulator, run, &score) &&
                    estimate_run(&work, candidate, &score);
        candidate->scores[run] = score;
        finish_trial(queue, trial, done ? NULL : &work.error);
    }
    qest_rows_free(&work.rows);
    qest_engine_free(work.engine);
    free(work.truth);
    free(work.data);
    return NULL;
}

bool qest_comparison_run(const qest_comparison *comparison, qest_error *error)
{
    qest_simulator *simulator = qest_simulator_new(comparison->model, (uint64_t)comparison->interval);
    if (!simulator)
        return qest_fail(error, "out of memory");
    trial_queue queue = {.comparison = comparison,
                         .simulator = simulator,
                         .lock = PTHREAD_MUTEX_INITIALIZER,
                         .progress = qest_progress_start("trials"),
                         .failed = SIZE_MAX};
    for (size_t i = 0; i < comparison->candidate_count; i++)
        queue.cost_total += (double)comparison->runs * qest_method_cost(comparison->candidates[i].model);

    /* This thread works too, so one that cannot be started only costs time. */
    pthread_t threads[QEST_MAX_TRIAL_THREADS];
    size_t started = 0;
    while (started + 1 < comparison->threads &&
           pthread_create(&threads[started], NULL, work_through, &queue) == 0)
        started++;
    work_through(&queue);
    while (started)
        pthread_join(threads[--started], NULL);

    qest_progress_clear(&queue.progress);
    qest_simulator_free(simulator);
    *error = queue.error;
    return queue.failed == SIZE_MAX;
}
