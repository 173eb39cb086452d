#include "client/cmd/plot/track.h"

#include <gsl/gsl_statistics_double.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define BAND_DEVIATIONS 1.959963984540054 /* 95% of a Gaussian */
#define EARLIEST_DATE 1e8                 /* seconds; smaller times count from the sensor's own origin */

enum { KINDS = 2 };

/* A range of values. Its ends are NAN while it is empty, which fmin and fmax pass over. */
typedef struct {
    double low, high;
} span;

typedef struct {
    span index, time; /* seconds */
    span mean[KINDS], band[KINDS], cells[QEST_MAX_CHANNELS];
    span outliers; /* infinite for those that have no place on the axis */
    span missing;
} bin;

struct qest_track {
    size_t state, capacity, count;
    uint64_t origin, stride; /* the first index, and the readings in a bin */
    int64_t latest;
    bool untimed; /* a time is absent, or goes back */
    bin bins[];
};

static const span nothing = {NAN, NAN};

static void cover(span *range, span more)
{
    *range = (span){fmin(range->low, more.low), fmax(range->high, more.high)};
}

static void clear(bin *one)
{
    *one = (bin){nothing, nothing, {nothing, nothing}, {nothing, nothing}, .outliers = nothing, nothing};
    for (size_t i = 0; i < QEST_MAX_CHANNELS; i++)
        one->cells[i] = nothing;
}

static void merge(bin *into, const bin *from)
{
    cover(&into->index, from->index);
    cover(&into->time, from->time);
    cover(&into->outliers, from->outliers);
    cover(&into->missing, from->missing);
    for (size_t i = 0; i < KINDS; i++) {
        cover(&into->mean[i], from->mean[i]);
        cover(&into->band[i], from->band[i]);
    }
    for (size_t i = 0; i < QEST_MAX_CHANNELS; i++)
        cover(&into->cells[i], from->cells[i]);
}

qest_track *qest_track_new(size_t state, size_t bins)
{
    qest_track *track = malloc(sizeof *track + bins * sizeof(bin));
    if (track)
        *track = (qest_track){.state = state, .capacity = bins, .stride = 1, .latest = INT64_MIN};
    return track;
}

static bin *bin_for(qest_track *track, uint64_t index)
{
    while ((index - track->origin) / track->stride >= track->capacity) {
        for (size_t i = 1; i < track->count; i++)
            if (i % 2)
                merge(&track->bins[i / 2], &track->bins[i]);
            else
                track->bins[i / 2] = track->bins[i];
        track->count = (track->count + 1) / 2;
        track->stride *= 2;
    }
    size_t position = (index - track->origin) / track->stride;
    while (track->count <= position)
        clear(&track->bins[track->count++]);
    return &track->bins[position];
}

static void add_readings(const qest_track *track, bin *one, const qest_model *model, double step,
                         const qest_row *row)
{
    span outlier = nothing;
    for (size_t i = 0; i < row->channels; i++) {
        qest_interval cell;
        if (!qest_projection_cell(model, step, row, i, track->state, &cell))
            continue;
        if (row->status != QEST_OUTLIER)
            cover(&one->cells[i], (span){cell.low, cell.high});
        else if (row->channels == 1) /* a row does not say which channel was at fault */
            outlier = (span){cell.value, cell.value};
    }
    if (row->status == QEST_OUTLIER)
        cover(&one->outliers, isnan(outlier.low) ? (span){INFINITY, INFINITY} : outlier);
    if (row->status == QEST_MISSING)
        one->missing = (span){-INFINITY, -INFINITY};
}

void qest_track_add(qest_track *track, const qest_model *model, double step, const qest_row *row)
{
    if (track->count == 0)
        track->origin = row->index;
    if (row->kind >= KINDS || row->index < track->origin)
        return;
    bin *one = bin_for(track, row->index);
    cover(&one->index, (span){(double)row->index, (double)row->index});
    cover(&one->time, (span){(double)row->time / 1e9, (double)row->time / 1e9});
    if (row->kind == QEST_FILTERED) {
        track->untimed |= row->time == QEST_NO_TIME || row->time < track->latest;
        track->latest = row->time;
        add_readings(track, one, model, step, row);
    }
    if (track->state >= row->states)
        return;
    double mean = row->values[track->state];
    double reach = BAND_DEVIATIONS * sqrt(qest_row_covariance(row)[track->state * (row->states + 1U)]);
    cover(&one->mean[row->kind], (span){mean, mean});
    cover(&one->band[row->kind], (span){mean - reach, mean + reach});
}

static bool by_time(const qest_track *track)
{
    return !track->untimed && (track->count == 1 || track->bins[0].time.low < (double)track->latest / 1e9);
}

static span place_of(const qest_track *track, size_t position)
{
    if (position >= track->count)
        return nothing;
    return by_time(track) ? track->bins[position].time : track->bins[position].index;
}

static double middle(span range)
{
    return (range.low + range.high) / 2;
}

/* A cell reaches half way to its neighbours, but not into a pause. */
static span reach_of(const qest_track *track, size_t position)
{
    span own = place_of(track, position);
    double before = own.low - place_of(track, position - 1).high;
    double after = place_of(track, position + 1).low - own.high;
    double most = isnan(before) && isnan(after) ? 1 : 2 * fmin(before, after);
    return (span){own.low - fmin(before, most) / 2, own.high + fmin(after, most) / 2};
}

static qest_axis axis_across(const qest_track *track)
{
    span all = nothing;
    for (size_t i = 0; i < track->count; i++)
        cover(&all, place_of(track, i));
    qest_axis axis = {QEST_AXIS_WHOLE, all.low, all.high, "reading"};
    if (by_time(track)) {
        time_t start = (time_t)all.low;
        struct tm date;
        axis.kind = all.low >= EARLIEST_DATE ? QEST_AXIS_DATE : QEST_AXIS_REAL;
        if (axis.kind == QEST_AXIS_DATE)
            strftime(axis.label, sizeof axis.label, "time (UTC), from %Y-%m-%d %H:%M",
                     gmtime_r(&start, &date));
        else
            snprintf(axis.label, sizeof axis.label, "time (s)");
    }
    qest_axis_pad(&axis, 0.5 / (double)track->count);
    return axis;
}

/* A vague start must not flatten the rest, so a band counts only up to a few times its usual width. */
static qest_axis axis_up(const qest_track *track)
{
    double *widths = calloc(track->count + 1, sizeof *widths);
    size_t count = 0;
    for (const bin *one = track->bins; widths && one < track->bins + track->count; one++)
        if (!isnan(one->band[QEST_FILTERED].low))
            widths[count++] = one->band[QEST_FILTERED].high - one->band[QEST_FILTERED].low;
    double most = count ? 2 * gsl_stats_median(widths, 1, count) : INFINITY;
    free(widths);
    span all = nothing;
    for (const bin *one = track->bins; one < track->bins + track->count; one++) {
        for (size_t i = 0; i < KINDS; i++)
            cover(&all, (span){fmax(one->band[i].low, one->mean[i].low - most),
                               fmin(one->band[i].high, one->mean[i].high + most)});
        for (size_t i = 0; i < QEST_MAX_CHANNELS; i++)
            if (isfinite(middle(one->cells[i])))
                cover(&all, one->cells[i]);
    }
    qest_axis axis = {QEST_AXIS_REAL, all.low, all.high, ""};
    snprintf(axis.label, sizeof axis.label, "x%zu", track->state + 1);
    qest_axis_pad(&axis, 0.04);
    return axis;
}

static void draw_cells(const qest_track *track, qest_panel *panel)
{
    qest_panel_begin(panel, QEST_LAYER_CELLS, 0, "readings");
    for (size_t i = 0; i < track->count; i++) {
        span reach = reach_of(track, i);
        for (const span *cell = track->bins[i].cells; cell < track->bins[i].cells + QEST_MAX_CHANNELS; cell++)
            if (!isnan(cell->low))
                qest_panel_add(panel, (qest_spot){reach.low, reach.high, cell->low, cell->high});
    }
}

static void draw_estimates(const qest_track *track, qest_row_kind kind, qest_panel *panel)
{
    qest_panel_begin(panel, QEST_LAYER_BAND, kind, "95% band");
    for (size_t i = 0; i < track->count; i++) {
        span band = track->bins[i].band[kind];
        if (!isnan(band.low))
            qest_panel_add(panel, (qest_spot){middle(place_of(track, i)), 0, band.low, band.high});
    }
    qest_panel_begin(panel, QEST_LAYER_CURVE, kind, qest_row_kind_name(kind));
    double last = 0;
    for (size_t i = 0; i < track->count; i++) {
        span mean = track->bins[i].mean[kind], place = place_of(track, i);
        if (isnan(mean.low))
            continue;
        bool rising = last <= middle(mean); /* the nearer extreme comes first */
        if (mean.low < mean.high)
            qest_panel_add(panel, (qest_spot){.left = place.low, .low = rising ? mean.low : mean.high});
        last = rising ? mean.high : mean.low;
        qest_panel_add(panel, (qest_spot){.left = place.high, .low = last});
    }
}

static void draw_marks(const qest_track *track, qest_layer_kind kind, qest_panel *panel)
{
    qest_panel_begin(panel, kind, 0, kind == QEST_LAYER_OUTLIERS ? "outlier" : "missing");
    for (size_t i = 0; i < track->count; i++) {
        span marks = kind == QEST_LAYER_OUTLIERS ? track->bins[i].outliers : track->bins[i].missing;
        if (!isnan(marks.low))
            qest_panel_add(panel, (qest_spot){.left = middle(place_of(track, i)), .low = marks.low});
        if (marks.low < marks.high)
            qest_panel_add(panel, (qest_spot){.left = middle(place_of(track, i)), .low = marks.high});
    }
}

void qest_track_draw(const qest_track *track, bool apart, qest_figure *figure)
{
    bool smoothed = false;
    for (size_t i = 0; i < track->count; i++)
        smoothed |= !isnan(track->bins[i].mean[QEST_SMOOTHED].low);
    figure->count = apart && smoothed ? KINDS : 1;
    for (size_t i = 0; i < figure->count; i++) {
        qest_panel *panel = &figure->panels[i];
        panel->across = axis_across(track);
        panel->up = axis_up(track);
        draw_cells(track, panel);
        draw_estimates(track, (qest_row_kind)i, panel);
        if (!apart)
            draw_estimates(track, QEST_SMOOTHED, panel);
        draw_marks(track, QEST_LAYER_OUTLIERS, panel);
        draw_marks(track, QEST_LAYER_MISSING, panel);
    }
}
