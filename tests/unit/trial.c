#include "tests/unit/trial.h"

#include "engine/estimate/matrix.h"

#include <check.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const reference_names[REFERENCE_MODELS] = {"paper", "binary", "saturating", "slow"};

int method_count(void)
{
    int count = 0;
    while (qest_method_at(count))
        count++;
    return count;
}

bool method_is_auto(int position)
{
    return position == method_count();
}

const char *method_name(int position)
{
    return method_is_auto(position) ? "auto" : qest_method_at(position)->name;
}

void model_prepare(qest_model *model)
{
    qest_error error;
    ck_assert_msg(qest_model_prepare(model, &error), "%s", error.text);
}

void model_set_option(qest_model *model, const char *name, double value)
{
    int position = qest_method_option(model->method, name);
    ck_assert_int_ge(position, 0);
    model->options[position] = value;
    model_prepare(model);
}

void model_make_cheap(qest_model *model)
{
    const char *const sizes[] = {"particles", "points", "components"};
    const double values[] = {24, 17, 3};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        if (qest_method_option(model->method, sizes[i]) >= 0)
            model_set_option(model, sizes[i], values[i]);
    model_prepare(model);
}

static qest_model *new_model(qest_model_kind kind, size_t inputs, double step, const char *estimator)
{
    qest_model *model = qest_model_new(kind, 1, 1, inputs);
    const qest_method *method = qest_method_find(estimator);
    ck_assert(model && method);
    qest_model_set_method(model, method);
    model->quantizers[0].form = step > 0 ? QEST_QUANTIZER_UNIFORM : QEST_QUANTIZER_NONE;
    model->quantizers[0].step = step;
    return model;
}

qest_model *kinematic_model(qest_model_kind kind, double q, double R, double step, const char *estimator)
{
    qest_model *model = new_model(kind, 0, step, estimator);
    model->q = q;
    model->R[0] = R;
    model_prepare(model);
    return model;
}

qest_model *auto_model(size_t lag)
{
    qest_model *model = qest_model_new(QEST_AUTO, 0, 1, 0);
    ck_assert_ptr_nonnull(model);
    model->lag = lag;
    model_prepare(model);
    return model;
}

static void use_one_bit(qest_quantizer *quantizer)
{
    quantizer->form = QEST_QUANTIZER_TABLE;
    quantizer->count = 1;
    quantizer->thresholds = calloc(1, sizeof(double));
    quantizer->levels = calloc(2, sizeof(double));
    ck_assert(quantizer->thresholds && quantizer->levels);
    quantizer->levels[0] = -1;
    quantizer->levels[1] = 1;
}

qest_model *reference_model(const char *name, const char *estimator)
{
    bool slow = strcmp(name, "slow") == 0;
    qest_model *model = new_model(QEST_DISCRETE, 1, slow ? 1 : 8, estimator);
    *model->A = slow ? 0.999 : 0.9;
    *model->B = slow ? 0 : 1.2;
    *model->C = slow ? 1 : 2.2;
    *model->D = slow ? 0 : 0.75;
    *model->Q = slow ? 0.0025 : 1;
    *model->R = slow ? 0.0025 : 0.5;
    *model->x0 = slow ? 0 : 1;
    *model->P0 = slow ? 1 : 0.01;
    model->has_x0 = model->has_P0 = true;
    if (strcmp(name, "binary") == 0)
        use_one_bit(model->quantizers);
    if (strcmp(name, "saturating") == 0)
        *model->quantizers = (qest_quantizer){.form = QEST_QUANTIZER_UNIFORM, .step = 2, .min = -4, .max = 4};
    model_prepare(model);
    return model;
}

void reference_load(const char *name, reference_record *record)
{
    char line[256];
    snprintf(line, sizeof line, "tests/reference/%s.csv", name);
    FILE *file = fopen(line, "r");
    ck_assert_msg(file && fgets(line, sizeof line, file), "cannot read the reference for %s", name);
    for (size_t i = 0; i < REFERENCE_LENGTH; i++) {
        double *columns[] = {&record->data[i][1],
                             &record->data[i][0],
                             &record->truth[i],
                             &record->filtered.mean[i],
                             &record->filtered.deviation[i],
                             &record->lag10.mean[i],
                             &record->lag10.deviation[i],
                             &record->smoothed.mean[i],
                             &record->smoothed.deviation[i]};
        char *at = fgets(line, sizeof line, file);
        ck_assert_ptr_nonnull(at);
        for (size_t column = 0; column < sizeof columns / sizeof *columns; column++)
            *columns[column] = strtod(at + (column > 0), &at);
    }
    fclose(file);
}

trial trial_start(const qest_model *model, bool whole)
{
    trial run = {
        qest_engine_new(), (whole ? qest_stream_new_whole : qest_stream_new)(model, "trial", 0), {0}};
    ck_assert(run.engine && run.stream);
    return run;
}

void trial_end(trial *run)
{
    qest_rows_free(&run->rows);
    qest_stream_free(run->stream);
    qest_engine_free(run->engine);
}

void trial_end_with_model(trial *run, qest_model *model)
{
    trial_end(run);
    qest_model_free(model);
}

qest_outcome trial_feed(trial *run, double seconds, const double *data)
{
    qest_reading reading = {run->stream, isnan(seconds) ? QEST_NO_TIME : llround(seconds * 1e9), data};
    qest_outcome outcome;
    qest_engine_feed(run->engine, 1, &reading, &outcome, &run->rows);
    return outcome;
}

trial trial_run(const qest_model *model, bool whole, size_t count, const double *data)
{
    trial run = trial_start(model, whole);
    for (size_t i = 0; i < count; i++)
        if (trial_feed(&run, (double)i, data + i * (model->channels + model->inputs)).verdict !=
            QEST_ACCEPTED)
            ck_abort_msg("reading %zu was refused", i + 1);
    qest_stream_flush(run.engine, run.stream, &run.rows);
    ck_assert(!run.rows.failed);
    return run;
}

const qest_row *trial_row(const trial *run, qest_row_kind kind, uint64_t index)
{
    const qest_row *found = NULL;
    for (const qest_row *row = NULL; (row = qest_rows_next(&run->rows, row));)
        if (row->kind == kind && row->index == index)
            found = row;
    if (!found)
        ck_abort_msg("no %s row has index %zu", qest_row_kind_name(kind), (size_t)index);
    return found;
}

double row_deviation(const qest_row *row, size_t state)
{
    return sqrt(qest_row_covariance(row)[state * row->states + state]);
}

bool trial_published(const trial *run, const trial *other, size_t offset)
{
    size_t size = run->rows.used;
    return size == other->rows.used - offset &&
           (size == 0 || memcmp(run->rows.bytes, other->rows.bytes + offset, size) == 0);
}

void trial_expect_sound(const trial *run)
{
    for (const qest_row *row = NULL; (row = qest_rows_next(&run->rows, row));) {
        size_t n = row->states;
        bool sound = n > 0 && qest_all_finite(n + n * n, row->values);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++) {
                const double *P = qest_row_covariance(row);
                sound &= P[i * n + j] == P[j * n + i] &&
                         P[i * n + j] * P[i * n + j] <= P[i * n + i] * P[j * n + j] * (1 + 1e-6) + 1e-30;
            }
        if (!sound)
            ck_abort_msg("%s row %zu is not a distribution", qest_row_kind_name(row->kind),
                         (size_t)row->index);
    }
}

double trial_excess(const trial *run, qest_row_kind kind, const exact_posterior *exact)
{
    double distance = 0, variance = 0;
    for (size_t i = 0; i < REFERENCE_LENGTH; i++) {
        distance += pow(trial_row(run, kind, i + 1)->values[0] - exact->mean[i], 2);
        variance += pow(exact->deviation[i], 2);
    }
    return distance / variance;
}

double trial_deviation_error(const trial *run, qest_row_kind kind, const exact_posterior *exact)
{
    double sum = 0;
    for (size_t i = 0; i < REFERENCE_LENGTH; i++)
        sum += fabs(row_deviation(trial_row(run, kind, i + 1), 0) / exact->deviation[i] - 1);
    return sum / REFERENCE_LENGTH;
}

void trial_score_print(const trial_score *score, const char *name, const char *estimator)
{
    if (getenv("QEST_FIGURES"))
        printf("%-18s %-4s excess %.4f%% / %.4f%%, sd %.2f%% / %.2f%%\n", name, estimator,
               100 * score->excess[0], 100 * score->excess[1], 100 * score->deviation[0],
               100 * score->deviation[1]);
    fflush(stdout);
}

void trial_score_expect_near_exact(trial_score score)
{
    for (size_t pass = 0; pass < 2; pass++) {
        ck_assert_double_lt(score.excess[pass], 0.005);
        ck_assert_double_lt(score.deviation[pass], 0.05);
    }
}
