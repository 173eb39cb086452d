/* The parts of `qest compare`: the trials, and the ranking made from their scores. */
#ifndef QEST_COMPARE_H
#define QEST_COMPARE_H

#include "client/table/writer.h"
#include "engine/estimate/model.h"

enum { QEST_SCORED_KINDS = 2 }; /* QEST_FILTERED and QEST_SMOOTHED */
enum { QEST_MAX_TRIAL_THREADS = 1024 };

/* Each is a mean over the readings of one run, and over the states scored. */
typedef enum {
    QEST_MEASURE_ERROR,    /* squared */
    QEST_MEASURE_VARIANCE, /* as the estimator reported it */
    QEST_MEASURE_COVERAGE, /* 1 where the truth lay within 1.96 standard deviations */
    QEST_MEASURE_TIME,     /* nanoseconds of the thread's CPU time */
    QEST_MEASURES
} qest_measure;

/* How one estimator did in one run. */
typedef struct {
    double measures[QEST_SCORED_KINDS][QEST_MEASURES];
    uint64_t restarts;
    uint64_t changes; /* readings that differ from the one before */
} qest_trial_score;

typedef struct {
    char *label;
    qest_model *model;        /* with this estimator */
    qest_model *unlagged;     /* the same at lag 0, for timing the filter alone */
    qest_trial_score *scores; /* one per run */
} qest_candidate;

/* Whoever fills this in owns what its candidates point to. */
typedef struct {
    const qest_model *model;
    size_t runs, steps, threads;
    uint64_t seed;
    int64_t interval;                /* nanoseconds between readings */
    bool whole;                      /* smooth with the whole run, not with the model's lag */
    size_t first_state, state_count; /* those scored, from 0 */
    size_t candidate_count;
    qest_candidate candidates[QEST_MAX_REPEATS];
} qest_comparison;

/* Fills in every candidate's scores, with a progress bar. Only the times depend on the number of threads. */
bool qest_comparison_run(const qest_comparison *comparison, qest_error *error);

/* Prints the filters in order of their error, then the smoothers. */
bool qest_comparison_print(const qest_comparison *comparison, qest_format format, qest_error *error);

#endif
