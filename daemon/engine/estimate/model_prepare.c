/* Validates a model, and derives its dynamics and its fingerprint. */
#include "engine/estimate/matrix.h"
#include "engine/estimate/methods.h"
#include "engine/estimate/random.h"

#include <gsl/gsl_eigen.h>
#include <math.h>
#include <string.h>

/* How far a correlation matrix may be from symmetric, or an eigenvalue of it below 0: room for rounding. */
#define COVARIANCE_TOLERANCE 1e-9

/* The workspace is on the stack, since GSL aborts the program by default when it cannot allocate one. */
static double smallest_eigenvalue(size_t n, double *symmetric)
{
    double values[QEST_MAX_STATES], diagonal[QEST_MAX_STATES], subdiagonal[QEST_MAX_STATES];
    gsl_eigen_symm_workspace workspace = {.size = n, .d = diagonal, .sd = subdiagonal};
    gsl_matrix_view matrix = gsl_matrix_view_array(symmetric, n, n);
    gsl_vector_view eigenvalues = gsl_vector_view_array(values, n);
    gsl_eigen_symm(&matrix.matrix, &eigenvalues.vector, &workspace);
    return gsl_vector_min(&eigenvalues.vector);
}

/* Works on correlations, so that the states' units do not matter. */
static bool check_covariance(const char *key, size_t n, double *P, qest_error *error)
{
    double correlation[QEST_MAX_MATRIX];
    for (size_t i = 0; i < n; i++)
        if (P[i * n + i] < 0)
            return qest_fail_key(error, key,
                                 "%s is not positive semi-definite: the variance in row %zu is %g", key,
                                 i + 1, P[i * n + i]);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++) {
            double scale = sqrt(P[i * n + i]) * sqrt(P[j * n + j]), entry = P[i * n + j];
            if (fabs(entry - P[j * n + i]) > COVARIANCE_TOLERANCE * scale)
                return qest_fail_key(
                    error, key,
                    "%s is not symmetric: row %zu, column %zu is %g but row %zu, column %zu is %g", key,
                    j + 1, i + 1, P[j * n + i], i + 1, j + 1, entry);
            if (fabs(entry) > (1 + COVARIANCE_TOLERANCE) * scale)
                return qest_fail_key(
                    error, key,
                    "%s is not positive semi-definite: the covariance %g of states %zu and %zu "
                    "is more than their variances allow (%.9g)",
                    key, entry, j + 1, i + 1, scale);
            P[j * n + i] = entry;
            correlation[i * n + j] = correlation[j * n + i] = scale > 0 ? entry / scale : 0;
        }
    double smallest = smallest_eigenvalue(n, correlation);
    return smallest >= -COVARIANCE_TOLERANCE ||
           qest_fail_key(error, key,
                         "%s is not positive semi-definite: its correlations have an eigenvalue of %.3g", key,
                         smallest);
}

static bool check_at_least_zero(const char *key, double value, qest_error *error)
{
    return (value >= 0 && isfinite(value)) ||
           qest_fail_key(error, key, "%s must be 0 or more, not %g", key, value);
}

/* Kind auto learns what is NAN. */
static bool is_learned(const qest_model *model, double value)
{
    return model->kind == QEST_AUTO && isnan(value);
}

static bool check_matrices(qest_model *model, qest_error *error)
{
    size_t n = model->states, channels = model->channels, inputs = model->inputs;
    const struct {
        const char *key;
        size_t count;
        const double *values;
    } matrices[] = {{"A", n * n, model->A},        {"B", n * inputs, model->B},
                    {"C", channels * n, model->C}, {"D", channels * inputs, model->D},
                    {"Q", n * n, model->Q},        {"x0", n, model->x0},
                    {"P0", n * n, model->P0}};
    for (size_t i = 0; i < sizeof matrices / sizeof *matrices; i++)
        if (!qest_all_finite(matrices[i].count, matrices[i].values))
            return qest_fail_key(error, matrices[i].key, "%s must be finite", matrices[i].key);
    for (size_t channel = 0; channel < channels; channel++)
        if (!(is_learned(model, model->R[channel]) || check_at_least_zero("R", model->R[channel], error)) ||
            !qest_quantizer_prepare(&model->quantizers[channel], error)) {
            error->channel = channel;
            return false;
        }
    return check_covariance("Q", n, model->Q, error) && check_covariance("P0", n, model->P0, error);
}

static bool check_settings(const qest_model *model, qest_error *error)
{
    if (!check_at_least_zero("q", model->q, error) || !check_at_least_zero("period", model->period, error) ||
        !(is_learned(model, model->wrap) || check_at_least_zero("wrap", model->wrap, error)))
        return false;
    if (model->period > 0 && model->kind != QEST_DISCRETE)
        return qest_fail_key(error, "period",
                             "period is for discrete models; this kind runs from timestamps");
    if (model->period > 0 && model->period < 1e-9)
        return qest_fail_key(error, "period", "period must be at least a nanosecond");
    if (model->on_change && !qest_model_is_timed(model))
        return qest_fail_key(error, "on_change",
                             "on_change needs timestamps to matter: set a period or a kind");
    if (model->lag > QEST_MAX_LAG)
        return qest_fail_key(error, "lag", "lag must be at most %d, not %zu", QEST_MAX_LAG, model->lag);
    if (model->sentinel_count > QEST_MAX_SENTINELS)
        return qest_fail_key(error, "missing", "missing takes at most %d values", QEST_MAX_SENTINELS);
    if (!is_learned(model, model->outlier_sigma) &&
        !(model->outlier_sigma >= 0 && isfinite(model->outlier_sigma)))
        return qest_fail_key(error, "outliers", "outliers sigma must be more than 0, not %g",
                             model->outlier_sigma);
    if (model->outlier_patience < 2 || model->outlier_patience > QEST_MAX_PATIENCE)
        return qest_fail_key(error, "outliers", "outliers patience must be from 2 to %d, not %zu",
                             QEST_MAX_PATIENCE, model->outlier_patience);
    return true;
}

static bool check_option(const qest_option *option, double value, qest_error *error)
{
    if (isnan(value) && isnan(option->fallback))
        return true;
    double min = option->min, max = option->max;
    if (option->type == QEST_OPTION_FLAG || option->type == QEST_OPTION_CHOICE) {
        min = 0;
        max = option->type == QEST_OPTION_FLAG ? 1 : -1;
        for (size_t i = 0; option->type == QEST_OPTION_CHOICE && option->choices[i]; i++)
            max++;
    }
    if (option->type != QEST_OPTION_REAL && value != floor(value))
        return qest_fail_key(error, option->name, "%s must be a whole number, not %g", option->name, value);
    if (!(value >= min))
        return qest_fail_key(error, option->name, "%s must be at least %.15g, not %.15g", option->name, min,
                             value);
    return value <= max || qest_fail_key(error, option->name, "%s must be at most %.15g, not %.15g",
                                         option->name, max, value);
}

static bool check_method(const qest_model *model, qest_error *error)
{
    const qest_method *method = model->method;
    if ((model->kind == QEST_AUTO) != (method == &qest_method_auto))
        return qest_fail_key(
            error, "estimator",
            "kind auto has an estimator of its own; any other needs a model, such as `qest fit` prints");
    for (size_t i = 0; method->options && method->options[i].name; i++)
        if (!check_option(&method->options[i], model->options[i], error))
            return false;
    return !method->check || method->check(model, error);
}

/* A chain of integrators, with the noise on the last. */
static void derive_kinematics(qest_model *model)
{
    size_t n = model->states;
    memset(model->A, 0, n * n * sizeof *model->A);
    memset(model->Q, 0, n * n * sizeof *model->Q);
    for (size_t i = 0; i + 1 < n; i++)
        model->A[i * n + i + 1] = 1;
    model->Q[n * n - 1] = model->q;
}

static uint64_t mix_numbers(uint64_t hash, size_t count, const double *numbers)
{
    for (size_t i = 0; i < count; i++) {
        double number = numbers[i] + 0.0; /* -0 is 0 */
        uint64_t bits = 0;
        memcpy(&bits, &number, sizeof bits);
        hash = qest_random_mix(hash, isnan(number) ? 1 : bits);
    }
    return qest_random_mix(hash, count);
}

static uint64_t mix_quantizer(uint64_t hash, const qest_quantizer *quantizer)
{
    hash = qest_random_mix(hash, quantizer->form);
    if (quantizer->form == QEST_QUANTIZER_NONE)
        return hash;
    if (quantizer->form == QEST_QUANTIZER_TABLE)
        return mix_numbers(mix_numbers(hash, quantizer->count, quantizer->thresholds), quantizer->count + 1,
                           quantizer->levels);
    const double grid[] = {quantizer->step, quantizer->offset, quantizer->floor, quantizer->first,
                           quantizer->last};
    return mix_numbers(hash, sizeof grid / sizeof *grid, grid);
}

/* For a setting that came after fingerprints were first stored. At its default it leaves the hash alone. */
static uint64_t mix_later_setting(uint64_t hash, const char *name, double value, double fallback)
{
    if (value == fallback || (isnan(value) && isnan(fallback)))
        return hash;
    return mix_numbers(qest_random_hash(hash, name, strlen(name)), 1, &value);
}

static uint64_t mix_options(uint64_t hash, const qest_model *model)
{
    enum { STORED_OPTIONS = 8 }; /* stored fingerprints cover this many, with 0 for those not in use */
    double original[STORED_OPTIONS];
    memcpy(original, model->options, sizeof original);
    const qest_option *options = model->method->options;
    size_t first_later = qest_method_original_options(model->method);
    for (size_t i = 0; options && options[i].name; i++)
        if (i >= first_later) {
            hash = mix_later_setting(hash, options[i].name, model->options[i], options[i].fallback);
            if (i < STORED_OPTIONS)
                original[i] = 0;
        }
    return mix_numbers(hash, STORED_OPTIONS, original);
}

/* Snapshots carry the fingerprint, and a stream starts afresh when it differs. So nothing here may change or
 * move, and each new setting goes through mix_later_setting. */
static uint64_t fingerprint(const qest_model *model)
{
    size_t n = model->states;
    const double settings[] = {model->kind,     model->has_x0,        model->has_P0,           model->period,
                               model->lag,      model->outlier_sigma, model->outlier_patience, model->wrap,
                               model->on_change};
    uint64_t hash = qest_random_hash(0, model->method->name, strlen(model->method->name));
    hash = mix_numbers(hash, sizeof settings / sizeof *settings, settings);
    hash = mix_options(hash, model);
    hash = mix_numbers(hash, model->sentinel_count, model->sentinels);
    hash = mix_numbers(hash, n * n, model->A);
    hash = mix_numbers(hash, n * model->inputs, model->B);
    hash = mix_numbers(hash, model->channels * n, model->C);
    hash = mix_numbers(hash, model->channels * model->inputs, model->D);
    hash = mix_numbers(hash, n * n, model->Q);
    hash = mix_numbers(hash, model->channels, model->R);
    hash = mix_numbers(hash, n, model->x0);
    hash = mix_numbers(hash, n * n, model->P0);
    for (size_t channel = 0; channel < model->channels; channel++)
        hash = mix_quantizer(hash, &model->quantizers[channel]);
    return hash;
}

bool qest_model_prepare(qest_model *model, qest_error *error)
{
    if (!check_settings(model, error))
        return false;
    if (qest_kind_is_kinematic(model->kind))
        derive_kinematics(model);
    if (!check_matrices(model, error) || !check_method(model, error))
        return false;
    double root[QEST_MAX_MATRIX];
    model->noise_rank = qest_matrix_root(model->states, model->Q, root).rank;
    model->fingerprint = fingerprint(model);
    return true;
}
