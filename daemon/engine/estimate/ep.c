/* Expectation propagation: the filter of `adf`, and a smoother that goes back over its approximations.
 *
 * `adf` replaces each cell with a Gaussian factor, a site, that fits the past alone. Here each site is fitted
 * again to the smoothed state with that site taken out, and the window is smoothed again, until they settle.
 */
#include "engine/estimate/gaussian.h"
#include "engine/estimate/rts.h"

#include <math.h>

enum { SWEEPS, DAMPING };

static const qest_option options[] = {
    [SWEEPS] = {.name = "sweeps", .type = QEST_OPTION_INTEGER, .fallback = 10, .min = 0, .max = 1000},
    [DAMPING] = {.name = "damping", .type = QEST_OPTION_REAL, .fallback = 0.4, .min = 0, .max = 0.99},
    {0},
};

/* Sweeps end once no site would move its output by more than this many deviations. */
#define SETTLED 0.003

/* A site holding more than this share of the precision cannot be taken out again without losing the rest. */
#define DOMINANT (1 - 1e-9)

/* The factor exp(pull s - precision s^2 / 2), where s is C x less the reading. */
typedef struct {
    double precision, pull;
} site;

/* Each reading has, in scratch: its mean and covariance, the mean's shift from its prediction, and its sites.
 */
static size_t record_size(const qest_model *model)
{
    return 2 * model->states + model->states * model->states + 2 * model->channels;
}

static site *sites_of(size_t n, double *record)
{
    return (site *)(record + 2 * n + n * n);
}

/* The belief is the prediction, from which a window's first reading is filtered again. */
static size_t belief_size(const qest_model *model)
{
    return model->states + model->states * model->states;
}

static size_t work_size(size_t n)
{
    return 4 * n * n + qest_link_size(n) + 2 * (n * n + n);
}

static size_t scratch_size(const qest_model *model, size_t window_length)
{
    return work_size(model->states) + window_length * record_size(model);
}

static double cost(const qest_model *model)
{
    double n = (double)model->states, reading = 60 * (double)model->channels + 8 * n * n * n;
    return (double)model->lag * (1 + model->options[SWEEPS] / 2) * reading;
}

static void filter(const qest_model *model, const qest_step *step, const double *from, double *to,
                   double *mean, double *covariance, double *scratch)
{
    (void)from;
    (void)scratch;
    size_t n = model->states;
    memcpy(to, mean, n * sizeof *to);
    memcpy(to + n, covariance, n * n * sizeof *to);
    qest_gaussian_filter(model, step, mean, covariance);
}

/* The site that gives a signal N(mean, variance) the moments it has within the cell. */
static site fit_site(const qest_model *model, const qest_cell *cell, double mean, double variance)
{
    double R = model->R[cell->channel], total = variance + R;
    qest_correction correction = qest_gaussian_truncate(model, cell, mean, total);
    double left = correction.variance / total, kept = R + variance * left;
    if (!(kept > 0))
        return (site){0, 0};
    double precision = (1 - left) / kept;
    return (site){precision, correction.shift / kept + precision * (mean - cell->value)};
}

static void apply_sites(const qest_model *model, const qest_step *step, bool first_pass, double *record)
{
    size_t n = model->states;
    double *P = record + n, *total = P + n * n, cross[QEST_MAX_STATES], shift[QEST_MAX_STATES];
    memset(total, 0, n * sizeof *total);
    for (size_t k = 0; k < step->cell_count; k++) {
        const qest_cell *cell = &step->cells[k];
        const double *C = model->C + cell->channel * n;
        site *factor = &sites_of(n, record)[k];
        bool exact = cell->low == cell->high;
        double R = exact ? model->R[cell->channel] : 0, variance = qest_gaussian_output(n, C, R, P, cross);
        double mean = qest_dot(n, C, record);
        bool known = variance < QEST_LEAST_VARIANCE;
        if (first_pass)
            *factor = exact || known ? (site){0, 0} : fit_site(model, cell, mean, variance);
        if (known)
            continue;
        double after = exact ? 0 : variance / (1 + factor->precision * variance);
        double move =
            exact ? cell->value - mean : after * (factor->pull - factor->precision * (mean - cell->value));
        qest_gaussian_update(n, C, R, cross, variance, (qest_correction){move, after}, record, P, shift);
        for (size_t i = 0; i < n; i++)
            total[i] += shift[i];
    }
}

static void forward(const qest_model *model, qest_window *window, bool first_pass, double *records,
                    double *work)
{
    size_t n = model->states, size = record_size(model);
    memcpy(records, window->belief(window, 0), belief_size(model) * sizeof *records);
    for (size_t i = 0; i < window->length; i++) {
        const qest_step *step = window->step(window, i);
        double *record = records + i * size;
        if (i > 0)
            qest_gaussian_predict(n, step, record - size, record - size + n, record, record + n, work);
        apply_sites(model, step, first_pass, record);
    }
}

/* Refits a reading's sites to its smoothed state, and returns the largest move that this causes. */
static double refit(const qest_model *model, const qest_step *step, double *record)
{
    size_t n = model->states;
    double cross[QEST_MAX_STATES], largest = 0, share = 1 - model->options[DAMPING];
    for (size_t k = 0; k < step->cell_count; k++) {
        const qest_cell *cell = &step->cells[k];
        const double *C = model->C + cell->channel * n;
        site *factor = &sites_of(n, record)[k];
        double variance = qest_gaussian_output(n, C, 0, record + n, cross),
               own = factor->precision * variance;
        if (cell->low == cell->high || variance < QEST_LEAST_VARIANCE || own > DOMINANT)
            continue;
        double mean = qest_dot(n, C, record) - cell->value;
        site fitted = fit_site(model, cell, cell->value + (mean - variance * factor->pull) / (1 - own),
                               variance / (1 - own));
        site change = {fitted.precision - factor->precision, fitted.pull - factor->pull};
        if (!isfinite(change.precision + change.pull))
            continue;
        largest = fmax(largest, fmax(fabs(change.pull - change.precision * mean) * sqrt(variance),
                                     fabs(change.precision) * variance / 2));
        factor->precision += share * change.precision;
        factor->pull += share * change.pull;
    }
    return largest;
}

/* Leaves each record smoothed, and its sites refitted. */
static double backward(const qest_model *model, qest_window *window, double *records, double *work)
{
    size_t n = model->states, size = record_size(model);
    double *link = work + 4 * n * n, *later = link + qest_link_size(n), *earlier = later + n * n + n,
           largest = 0;
    memcpy(later, records + (window->length - 1) * size + n, n * n * sizeof *later);
    memset(later + n * n, 0, n * sizeof *later);
    for (size_t i = window->length; i-- > 0;) {
        const qest_step *step = window->step(window, i);
        double *record = records + i * size;
        for (size_t j = 0; j < n; j++)
            record[j] += later[n * n + j];
        memcpy(record + n, later, n * n * sizeof *record);
        largest = fmax(largest, refit(model, step, record));
        if (i == 0)
            break;
        qest_link_make(n, step->A, step->Q, record - size + n, record + n + n * n, link, work);
        qest_link_apply(n, link, later, earlier, work);
        memcpy(later, earlier, (n * n + n) * sizeof *later);
    }
    return largest;
}

static void smooth(const qest_model *model, qest_window *window, double *scratch)
{
    double *records = scratch + work_size(model->states);
    for (int sweep = 0; sweep <= model->options[SWEEPS]; sweep++) {
        forward(model, window, sweep == 0, records, scratch);
        if (backward(model, window, records, scratch) < SETTLED)
            break;
    }
    for (size_t i = 0; i < window->wanted; i++) {
        const double *record = records + i * record_size(model);
        window->emit(window, i, record, record + model->states, NULL);
    }
}

const qest_method qest_method_ep = {
    .name = "ep",
    .summary = "adf, with the lag window refined by expectation propagation",
    .options = options,
    .belief_size = belief_size,
    .scratch_size = scratch_size,
    .cost = cost,
    .filter = filter,
    .smooth = smooth,
};
