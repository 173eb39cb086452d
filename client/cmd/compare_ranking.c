/* The table of `qest compare`. Runs are independent and readings are not, so errors come from the runs. */
#include "client/cmd/compare.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

typedef struct {
    double mean, se;
} statistic;

typedef struct {
    const qest_candidate *candidate;
    statistic error;
} standing;

typedef struct {
    const qest_comparison *comparison;
    qest_writer *writer;
    bool rounded; /* for people */
    qest_row_kind kind;
} ranking;

/* The mean and standard error of a measure or, with a `baseline`, of its run-by-run difference from that
 * candidate's. */
static statistic summarise(const ranking *table, qest_measure measure, const qest_candidate *candidate,
                           const qest_candidate *baseline)
{
    size_t runs = table->comparison->runs;
    long double mean = 0, squares = 0; /* a diverged estimator's squared errors are squared again */
    for (size_t run = 0; run < runs; run++) {
        long double value = candidate->scores[run].measures[table->kind][measure];
        if (baseline)
            value -= baseline->scores[run].measures[table->kind][measure];
        if (isinf(value))
            return (statistic){(double)value, NAN};
        long double change = value - mean;
        mean += change / (long double)(run + 1);
        squares += change * (value - mean);
    }
    long double pairs = (long double)runs * (long double)(runs - 1);
    return (statistic){(double)mean, runs > 1 ? (double)sqrtl(squares / pairs) : NAN};
}

static int by_error(const void *left, const void *right)
{
    const standing *one = left, *other = right;
    double error = fmin(one->error.mean, INFINITY), other_error = fmin(other->error.mean, INFINITY);
    if (error != other_error)
        return error < other_error ? -1 : 1;
    return (one->candidate > other->candidate) - (one->candidate < other->candidate);
}

static void write_figure(const ranking *table, double figure, int digits)
{
    char text[32];
    snprintf(text, sizeof text, "%.*g", digits, figure);
    qest_writer_number(table->writer, table->rounded ? strtod(text, NULL) : figure);
}

static void write_statistic(const ranking *table, statistic figure, int digits)
{
    write_figure(table, figure.mean, digits);
    write_figure(table, figure.se, 2);
}

/* In a table, a share of the best error goes to four places: 3e-07 would look larger than 0.02. */
static double share_of(const ranking *table, double part, double whole)
{
    double share = part == 0 ? 0 : part / whole;
    return table->rounded ? round(share * 1e4) / 1e4 : share;
}

static void write_standing(const ranking *table, size_t rank, const standing *own, const standing *best)
{
    const qest_candidate *candidate = own->candidate;
    statistic excess = summarise(table, QEST_MEASURE_ERROR, candidate, best->candidate);
    excess.mean = share_of(table, excess.mean, best->error.mean);
    excess.se = share_of(table, excess.se, best->error.mean);
    uint64_t restarts = 0;
    for (size_t run = 0; run < table->comparison->runs; run++)
        restarts += candidate->scores[run].restarts;

    qest_writer_text(table->writer, qest_row_kind_name(table->kind));
    qest_writer_count(table->writer, rank);
    qest_writer_text(table->writer, candidate->label);
    write_statistic(table, own->error, 4);
    write_statistic(table, excess, 3);
    write_statistic(table, summarise(table, QEST_MEASURE_COVERAGE, candidate, NULL), 3);
    write_figure(table, own->error.mean / summarise(table, QEST_MEASURE_VARIANCE, candidate, NULL).mean, 3);
    write_statistic(table, summarise(table, QEST_MEASURE_TIME, candidate, NULL), 3);
    qest_writer_count(table->writer, restarts);
    qest_writer_end_row(table->writer);
}

static void write_kind(ranking *table, qest_row_kind kind)
{
    const qest_comparison *comparison = table->comparison;
    standing standings[QEST_MAX_REPEATS];
    table->kind = kind;
    for (size_t i = 0; i < comparison->candidate_count; i++) {
        const qest_candidate *candidate = &comparison->candidates[i];
        standings[i] = (standing){candidate, summarise(table, QEST_MEASURE_ERROR, candidate, NULL)};
    }
    qsort(standings, comparison->candidate_count, sizeof *standings, by_error);
    for (size_t i = 0, rank = 1; i < comparison->candidate_count; i++) {
        if (i && standings[i].error.mean != standings[i - 1].error.mean)
            rank = i + 1;
        write_standing(table, rank, &standings[i], &standings[0]);
    }
}

bool qest_comparison_print(const qest_comparison *comparison, qest_format format, qest_error *error)
{
    static const char *const columns[] = {"kind",   "rank",      "estimator", "mse",         "mse_se",
                                          "excess", "excess_se", "coverage",  "coverage_se", "mse_to_var",
                                          "ns",     "ns_se",     "restarts"};
    ranking table = {.comparison = comparison,
                     .writer = qest_writer_new(format, sizeof columns / sizeof *columns, columns),
                     .rounded = format == QEST_FORMAT_TABLE ||
                                (format == QEST_FORMAT_AUTO && isatty(STDOUT_FILENO))};
    if (!table.writer)
        return qest_fail(error, "out of memory");
    write_kind(&table, QEST_FILTERED);
    if (comparison->candidates[0].model->lag)
        write_kind(&table, QEST_SMOOTHED);
    return qest_writer_close(table.writer, error);
}
