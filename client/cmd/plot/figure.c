#include "client/cmd/plot/figure.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR };

void qest_panel_begin(qest_panel *panel, qest_layer_kind kind, size_t pen, const char *label)
{
    if (panel->count == 0 || panel->layers[panel->count - 1].count > 0)
        panel->count++;
    panel->layers[panel->count - 1] = (qest_layer){.kind = kind, .pen = pen, .label = label};
}

void qest_panel_add(qest_panel *panel, qest_spot spot)
{
    qest_layer *layer = &panel->layers[panel->count - 1];
    if (layer->count == layer->capacity) {
        qest_spot *spots = reallocarray(layer->spots, 2 * layer->capacity + 64, sizeof *spots);
        panel->failed |= !spots;
        if (!spots)
            return;
        layer->spots = spots;
        layer->capacity = 2 * layer->capacity + 64;
    }
    layer->spots[layer->count++] = spot;
}

void qest_figure_free(qest_figure *figure)
{
    for (size_t i = 0; i < figure->count; i++)
        for (size_t j = 0; j < figure->panels[i].count; j++)
            free(figure->panels[i].layers[j].spots);
}

void qest_axis_pad(qest_axis *axis, double share)
{
    if (!(axis->low <= axis->high))
        axis->low = axis->high = 0;
    double length = axis->high - axis->low, least = 1e-14 * fabs(axis->high);
    double margin = length > least ? share * length : fmax(1, least);
    axis->low -= margin;
    axis->high += margin;
}

double qest_axis_place(const qest_axis *axis, double value)
{
    return fmin(fmax((value - axis->low) / (axis->high - axis->low), 0), 1);
}

static double round_step(double least)
{
    double power = pow(10, floor(log10(least))), digit = least / power;
    return power * (digit <= 1 ? 1 : digit <= 2 ? 2 : digit <= 5 ? 5 : 10);
}

static double clock_step(double least)
{
    static const int steps[] = {1,   2,   5,    10,   15,   30,    60,    120,  300,
                                600, 900, 1800, 3600, 7200, 10800, 21600, 43200};
    for (size_t i = 0; least > 0.5 && i < sizeof steps / sizeof *steps; i++)
        if (least <= steps[i])
            return steps[i];
    return least < 1 ? round_step(least) : DAY * round_step(least / DAY);
}

static void format_date(qest_tick *tick, double seconds, double step)
{
    time_t whole = (time_t)floor(seconds + fmin(step, 1) / 2);
    struct tm date;
    gmtime_r(&whole, &date);
    if (step >= DAY)
        strftime(tick->text, sizeof tick->text, "%Y-%m-%d", &date);
    else if (step >= HOUR)
        strftime(tick->text, sizeof tick->text, "%m-%d %H:%M", &date);
    else if (step >= MINUTE)
        strftime(tick->text, sizeof tick->text, "%H:%M", &date);
    else if (step >= 1)
        strftime(tick->text, sizeof tick->text, "%H:%M:%S", &date);
    else
        snprintf(tick->text, sizeof tick->text, ":%02d.%06ld", date.tm_sec,
                 lround(fmax(seconds - (double)whole, 0) * 1e6));
}

size_t qest_axis_ticks(const qest_axis *axis, size_t wanted, qest_tick ticks[QEST_MAX_TICKS])
{
    double least = (axis->high - axis->low) / fmin(fmax((double)wanted, 2), QEST_MAX_TICKS - 1);
    double step = axis->kind == QEST_AXIS_DATE ? clock_step(least) : round_step(least);
    if (axis->kind == QEST_AXIS_WHOLE)
        step = fmax(step, 1);
    double first = ceil(axis->low / step), largest = fmax(fabs(axis->low), fabs(axis->high));
    int digits = (int)fmin(fmax(log10(largest / step) + 2, 9), 16);
    size_t count = 0;
    for (; count < QEST_MAX_TICKS && (first + (double)count) * step <= axis->high; count++) {
        double value = (first + (double)count) * step;
        ticks[count].place = qest_axis_place(axis, value);
        if (axis->kind == QEST_AXIS_DATE)
            format_date(&ticks[count], value, step);
        else
            snprintf(ticks[count].text, sizeof ticks[count].text, "%.*g", digits, value);
    }
    return count;
}
