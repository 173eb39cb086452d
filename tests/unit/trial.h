/* Running the engine in tests: the reference models and their exact posteriors, and a record of estimates.
 * Any failure here fails the test. */
#ifndef QEST_TEST_TRIAL_H
#define QEST_TEST_TRIAL_H

#include "engine/estimate/method.h"
#include "engine/stream/stream.h"

enum { REFERENCE_LENGTH = 300, REFERENCE_MODELS = 4 };

/* "paper", "binary", "saturating", "slow" */
extern const char *const reference_names[REFERENCE_MODELS];

typedef struct {
    double mean[REFERENCE_LENGTH], deviation[REFERENCE_LENGTH];
} exact_posterior;

typedef struct {
    double data[REFERENCE_LENGTH][2]; /* y, u */
    double truth[REFERENCE_LENGTH];
    exact_posterior filtered, lag10, smoothed;
} reference_record;

/* The model is prepared, and is the caller's to free. */
qest_model *reference_model(const char *name, const char *estimator);
void reference_load(const char *name, reference_record *record);

/* A level, trend or acceleration; step 0 means no quantizer. */
qest_model *kinematic_model(qest_model_kind kind, double q, double R, double step, const char *estimator);

/* Kind auto, with nothing given but the lag. */
qest_model *auto_model(size_t lag);

/* For a test that loops over the estimators, by their positions. One that needs no particular model goes on
 * to method_count() itself, which stands for kind auto. */
int method_count(void);
bool method_is_auto(int position);
const char *method_name(int position);

void model_prepare(qest_model *model);
void model_set_option(qest_model *model, const char *name, double value);

/* Gives the estimator few particles, points or components, and prepares the model. */
void model_make_cheap(qest_model *model);

/* One stream, and all that it has published. */
typedef struct {
    qest_engine *engine;
    qest_stream *stream;
    qest_rows rows;
} trial;

trial trial_start(const qest_model *model, bool whole);
void trial_end(trial *run);
void trial_end_with_model(trial *run, qest_model *model); /* frees both */

/* `seconds` may be NAN for no time. */
qest_outcome trial_feed(trial *run, double seconds, const double *data);

/* Feeds rows of channels + inputs values, a second apart, expecting all to be accepted, and then flushes. */
trial trial_run(const qest_model *model, bool whole, size_t count, const double *data);

/* The last row published of this kind and index. It lasts until the next reading or flush. */
const qest_row *trial_row(const trial *run, qest_row_kind kind, uint64_t index);
double row_deviation(const qest_row *row, size_t state);

/* Whether its rows are, byte for byte, those of `other` from `offset` bytes on. */
bool trial_published(const trial *run, const trial *other, size_t offset);

/* Requires every row to have an estimate, with finite moments and a covariance that is one. */
void trial_expect_sound(const trial *run);

/* The mean squared distance of the first state from the exact mean, over the mean exact variance. */
double trial_excess(const trial *run, qest_row_kind kind, const exact_posterior *exact);

/* The mean relative error of the first state's standard deviation. */
double trial_deviation_error(const trial *run, qest_row_kind kind, const exact_posterior *exact);

/* An estimator's errors against a yardstick, as the two functions above measure them. */
typedef struct {
    double excess[2], deviation[2]; /* filtered, smoothed */
} trial_score;

/* Prints the score if QEST_FIGURES is set. */
void trial_score_print(const trial_score *score, const char *name, const char *estimator);

/* Requires an excess under 0.5%, and deviations within 5%. */
void trial_score_expect_near_exact(trial_score score);

#endif
