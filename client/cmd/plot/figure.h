/* A picture in the units of the data, and the two ways to draw it. */
#ifndef QEST_FIGURE_H
#define QEST_FIGURE_H

#include "client/table/print.h"

enum { QEST_MAX_CURVES = 9, QEST_MAX_LAYERS = QEST_MAX_CURVES + 1, QEST_MAX_TICKS = 32, QEST_CAPTION = 400 };

/* In the order in which they are drawn. */
typedef enum {
    QEST_LAYER_CELLS, /* a box for each spot; any side may be infinite */
    QEST_LAYER_BAND,  /* between `low` and `high`, at `left` */
    QEST_LAYER_CURVE, /* through `low`, at `left`, where the two kinds below put marks */
    QEST_LAYER_OUTLIERS,
    QEST_LAYER_MISSING,
} qest_layer_kind;

typedef struct {
    double left, right, low, high;
} qest_spot;

typedef struct {
    qest_layer_kind kind;
    size_t pen;        /* of a band or a curve: below QEST_MAX_CURVES */
    const char *label; /* borrowed; NULL keeps it out of the legend */
    size_t count, capacity;
    qest_spot *spots;
} qest_layer;

typedef enum { QEST_AXIS_REAL, QEST_AXIS_WHOLE, QEST_AXIS_DATE } qest_axis_kind;

typedef struct {
    qest_axis_kind kind;
    double low, high;
    char label[QEST_CAPTION];
} qest_axis;

typedef struct {
    qest_axis across, up;
    size_t count;
    qest_layer layers[QEST_MAX_LAYERS];
    bool failed; /* memory ran short */
} qest_panel;

/* Starts zeroed. Its panels stand one above the other. */
typedef struct {
    char title[QEST_CAPTION];
    const char *note; /* borrowed, or NULL */
    size_t count;
    qest_panel panels[2];
} qest_figure;

/* Starts a layer, to which qest_panel_add then adds. It takes the place of a last layer that stayed empty. */
void qest_panel_begin(qest_panel *panel, qest_layer_kind kind, size_t pen, const char *label);
void qest_panel_add(qest_panel *panel, qest_spot spot);
void qest_figure_free(qest_figure *figure);

/* Widens the range by this share at each end, and gives it some length if it has none. */
void qest_axis_pad(qest_axis *axis, double share);

/* From 0 at the axis's low end to 1 at its high end, and held between them. */
double qest_axis_place(const qest_axis *axis, double value);

typedef struct {
    double place;
    char text[32];
} qest_tick;

/* Round values, about `wanted` of them or fewer. Returns how many. */
size_t qest_axis_ticks(const qest_axis *axis, size_t wanted, qest_tick ticks[QEST_MAX_TICKS]);

/* Sizes are in pixels for SVG, and in characters for text. */
void qest_figure_svg(const qest_figure *figure, size_t width, size_t height, qest_output *out);
void qest_figure_text(const qest_figure *figure, size_t width, size_t height, bool colour, qest_output *out);

#endif
