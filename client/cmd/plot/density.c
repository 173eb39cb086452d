#include "client/cmd/plot/density.h"

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_randist.h>
#include <stdio.h>

#define OUTERMOST_SCORE 3.0 /* the quantiles' normal scores are evenly spread up to this */
#define MIXTURE_REACH 5.0   /* standard deviations of the whole, each way */
#define NARROWEST_BIN 0.25  /* standard deviations */
#define VISIBLE_SHARE 2e-3  /* of a curve's peak; lower tails do not widen the axis */

enum { LEVELS = 49 };

static double level(size_t i)
{
    return gsl_cdf_ugaussian_P(OUTERMOST_SCORE * (2 * (double)i / (LEVELS - 1) - 1));
}

qest_detail_settings qest_densities_detail(void)
{
    qest_detail_settings detail = {.components = true, .quantile_count = LEVELS};
    for (size_t i = 0; i < LEVELS; i++)
        detail.quantiles[i] = level(i);
    return detail;
}

static void add_point(qest_density *curve, double at, double height)
{
    curve->at[curve->count] = at;
    curve->height[curve->count++] = height;
}

/* The mean density between quantiles. Repeated particles crowd them, so a narrow gap joins the next. */
static void from_quantiles(qest_density *curve, const double *quantiles, double deviation)
{
    add_point(curve, quantiles[0], 0);
    for (size_t from = 0, to = 1; to < LEVELS; to++) {
        double width = quantiles[to] - quantiles[from];
        if (width <= NARROWEST_BIN * deviation)
            continue;
        add_point(curve, quantiles[from] + width / 2, (level(to) - level(from)) / width);
        from = to;
    }
    add_point(curve, quantiles[LEVELS - 1], 0);
}

static void from_mixture(qest_density *curve, const qest_row *row, size_t state)
{
    qest_row_detail detail = qest_row_detail_of(row);
    size_t n = row->states, diagonal = state * (n + 1);
    double mean = row->values[state], deviation = sqrt(qest_row_covariance(row)[diagonal]);
    for (size_t i = 0; deviation > 0 && i < QEST_DENSITY_POINTS; i++) {
        double at = mean + MIXTURE_REACH * deviation * (2 * (double)i / (QEST_DENSITY_POINTS - 1) - 1);
        double height = detail.components ? 0 : gsl_ran_gaussian_pdf(at - mean, deviation);
        for (size_t j = 0; j < detail.components; j++) {
            const double *component = detail.mixture + j * (1 + n + n * n);
            double variance = component[1 + n + diagonal];
            if (variance > 0)
                height += component[0] * gsl_ran_gaussian_pdf(at - component[1 + state], sqrt(variance));
        }
        add_point(curve, at, height);
    }
}

void qest_densities_add(qest_densities *all, size_t position, const qest_model *model, double step,
                        const qest_row *row)
{
    if (row->kind > QEST_SMOOTHED || all->state >= row->states)
        return;
    qest_density *curve = &all->curves[row->kind][position];
    qest_row_detail detail = qest_row_detail_of(row);
    curve->count = 0;
    if (detail.components == 0 && detail.levels == LEVELS)
        from_quantiles(curve, detail.quantiles + all->state * LEVELS,
                       sqrt(qest_row_covariance(row)[all->state * (row->states + 1U)]));
    else
        from_mixture(curve, row, all->state);
    all->cell_count = 0;
    for (size_t i = 0; row->status == QEST_OK && i < row->channels; i++)
        all->cell_count +=
            qest_projection_cell(model, step, row, i, all->state, &all->cells[all->cell_count]);
}

/* Returns the curve's peak. */
static double make_room(const qest_density *curve, qest_axis *across)
{
    double peak = 0;
    for (size_t i = 0; i < curve->count; i++)
        peak = fmax(peak, curve->height[i]);
    for (size_t i = 0; i < curve->count; i++)
        if (curve->height[i] >= VISIBLE_SHARE * peak) {
            across->low = fmin(across->low, curve->at[i]);
            across->high = fmax(across->high, curve->at[i]);
        }
    return peak;
}

void qest_densities_draw(const qest_densities *all, qest_figure *figure)
{
    qest_axis across = {QEST_AXIS_REAL, NAN, NAN, ""};
    snprintf(across.label, sizeof across.label, "x%zu", all->state + 1);
    double peaks[2] = {0};
    for (size_t kind = 0; kind < 2; kind++)
        for (size_t i = 0; i < QEST_MAX_CURVES; i++)
            peaks[kind] = fmax(peaks[kind], make_room(&all->curves[kind][i], &across));
    qest_axis_pad(&across, 0.04);
    for (size_t kind = 0; kind < 2; kind++) {
        if (peaks[kind] == 0)
            continue;
        qest_panel *panel = &figure->panels[figure->count++];
        panel->across = across;
        panel->up = (qest_axis){QEST_AXIS_REAL, 0, 1.05 * peaks[kind], ""};
        snprintf(panel->up.label, sizeof panel->up.label, "%s density",
                 qest_row_kind_name((qest_row_kind)kind));
        qest_panel_begin(panel, QEST_LAYER_CELLS, 0, "reading");
        for (size_t i = 0; i < all->cell_count; i++)
            qest_panel_add(panel, (qest_spot){all->cells[i].low, all->cells[i].high, 0, INFINITY});
        for (size_t i = 0; i < QEST_MAX_CURVES; i++) {
            const qest_density *curve = &all->curves[kind][i];
            if (curve->count > 0)
                qest_panel_begin(panel, QEST_LAYER_CURVE, i, all->labels[i]);
            for (size_t j = 0; j < curve->count; j++)
                if (curve->at[j] >= across.low && curve->at[j] <= across.high)
                    qest_panel_add(panel, (qest_spot){.left = curve->at[j], .low = curve->height[j]});
        }
    }
}
