/* A figure as a self-contained SVG document. */
#include "client/cmd/plot/figure.h"

#include <math.h>
#include <stdlib.h>

/* Sizes of the parts around the panels, in pixels. */
enum { TITLE = 34, LEGEND = 26, FOOT = 46, NOTE = 18, RIGHT = 36, LETTER = 7 };

static const char *const pens[QEST_MAX_CURVES] = {"#d9730d", "#1565c0", "#1b8a5a", "#b5338a", "#222222",
                                                  "#00a0b0", "#8a6d1b", "#6f4bd8", "#d02f2f"};

typedef struct {
    const qest_panel *panel;
    double left, top, width, height;
    qest_output *out;
} frame;

static double across(const frame *box, double value)
{
    return box->left + box->width * qest_axis_place(&box->panel->across, value);
}

static double up(const frame *box, double value)
{
    return box->top + box->height * (1 - qest_axis_place(&box->panel->up, value));
}

static void add_escaped(qest_output *out, const char *text)
{
    qest_output visible = {0};
    qest_output_add_visible(&visible, text);
    for (size_t i = 0; i < visible.used; i++) {
        const char *at = visible.bytes + i;
        /* U+FFFE and U+FFFF are UTF-8, but XML has no way to write them. */
        if (visible.used - i >= 3 && memcmp(at, "\xef\xbf", 2) == 0 && (unsigned char)at[2] >= 0xbe) {
            qest_output_add_string(out, "\ufffd");
            i += 2;
        } else if (*at == '<' || *at == '>' || *at == '&') {
            qest_output_print(out, "&#%d;", *at);
        } else {
            qest_output_add(out, at, 1);
        }
    }
    free(visible.bytes);
}

static void add_text(qest_output *out, double x, double y, const char *attributes, const char *text)
{
    qest_output_print(out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
    add_escaped(out, text);
    qest_output_add_string(out, "</text>\n");
}

/* Opens a path, up to its data. */
static void open_path(qest_output *out, const qest_layer *layer, const char *class)
{
    qest_output_print(out, "<path class=\"%s\" ", class);
    if (layer->kind == QEST_LAYER_CELLS)
        qest_output_add_string(out, "fill=\"#7b8794\" fill-opacity=\".2\"");
    else if (layer->kind == QEST_LAYER_BAND)
        qest_output_print(out, "fill=\"%s\" fill-opacity=\".2\"", pens[layer->pen]);
    else
        qest_output_print(out,
                          "fill=\"none\" stroke=\"%s\" stroke-width=\"1.5\" stroke-linejoin=\"round\" "
                          "stroke-linecap=\"round\"",
                          layer->kind == QEST_LAYER_CURVE      ? pens[layer->pen]
                          : layer->kind == QEST_LAYER_OUTLIERS ? "#c62828"
                                                               : "#56606b");
    qest_output_add_string(out, " d=\"");
}

static void add_mark(qest_output *out, qest_layer_kind kind, double x, double y)
{
    qest_output_print(out, "M%.2f %.2f%s", x, y, kind == QEST_LAYER_OUTLIERS ? "m-4-4l8 8m0-8l-8 8" : "v-8");
}

static void add_layer(const frame *box, const qest_layer *layer)
{
    static const char *const classes[] = {"cells", "band", "curve", "outliers", "missing"};
    qest_output *out = box->out;
    open_path(out, layer, classes[layer->kind]);
    for (size_t i = 0; i < layer->count; i++) {
        const qest_spot *spot = &layer->spots[i];
        double x = across(box, spot->left), y = up(box, spot->low);
        if (layer->kind == QEST_LAYER_CELLS) /* an exact reading is still seen */
            qest_output_print(out, "M%.2f %.2fH%.2fV%.2fH%.2fZ", x, y,
                              fmax(across(box, spot->right), x + 0.5), fmin(up(box, spot->high), y - 2), x);
        else if (layer->kind >= QEST_LAYER_OUTLIERS)
            add_mark(out, layer->kind, x, y);
        else
            qest_output_print(out, "%c%.2f %.2f%s", i ? 'L' : 'M', x, y, layer->count == 1 ? "h2" : "");
    }
    for (size_t i = layer->count; layer->kind == QEST_LAYER_BAND && i-- > 0;)
        qest_output_print(out, "L%.2f %.2f", across(box, layer->spots[i].left),
                          up(box, layer->spots[i].high));
    qest_output_add_string(out, "\"/>\n");
}

static void add_legend(const frame *box)
{
    double x = box->left, y = box->top - 12;
    for (const qest_layer *layer = box->panel->layers; layer < box->panel->layers + box->panel->count;
         layer++) {
        if (!layer->label || layer->count == 0)
            continue;
        open_path(box->out, layer, "key");
        if (layer->kind >= QEST_LAYER_OUTLIERS)
            add_mark(box->out, layer->kind, x + 10, layer->kind == QEST_LAYER_MISSING ? y + 4 : y);
        else
            qest_output_print(box->out, "M%.1f %.1f%s", x, y,
                              layer->kind == QEST_LAYER_CURVE ? "h16" : "m0-5h16v10h-16z");
        qest_output_add_string(box->out, "\"/>\n");
        add_text(box->out, x + 21, y + 4, "class=\"key\"", layer->label);
        x += 34 + LETTER * (double)strlen(layer->label);
    }
}

static void add_axes(const frame *box)
{
    qest_tick ticks[QEST_MAX_TICKS];
    double bottom = box->top + box->height;
    size_t count = qest_axis_ticks(&box->panel->up, (size_t)box->height / 40, ticks);
    for (size_t i = 0; i < count; i++) {
        double y = bottom - box->height * ticks[i].place;
        qest_output_print(box->out, "<path stroke=\"#e4e7eb\" d=\"M%.1f %.1fh%.1f\"/>", box->left, y,
                          box->width);
        add_text(box->out, box->left - 7, y, "class=\"up\" dy=\"4\" text-anchor=\"end\"", ticks[i].text);
    }
    count = qest_axis_ticks(&box->panel->across, (size_t)box->width / 90, ticks);
    for (size_t i = 0; i < count; i++) {
        double x = box->left + box->width * ticks[i].place;
        qest_output_print(box->out, "<path stroke=\"#9aa5b1\" d=\"M%.1f %.1fv4\"/>", x, bottom);
        add_text(box->out, x, bottom + 18, "class=\"across\" text-anchor=\"middle\"", ticks[i].text);
    }
    qest_output_print(box->out, "<path fill=\"none\" stroke=\"#9aa5b1\" d=\"M%.1f %.1fV%.1fh%.1f\"/>\n",
                      box->left, box->top, bottom, box->width);
    add_text(box->out, box->left + box->width / 2, bottom + 36, "text-anchor=\"middle\"",
             box->panel->across.label);
    add_text(box->out, -(box->top + box->height / 2), 18, "transform=\"rotate(-90)\" text-anchor=\"middle\"",
             box->panel->up.label);
}

void qest_figure_svg(const qest_figure *figure, size_t width, size_t height, qest_output *out)
{
    qest_output_print(out,
                      "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%zu\" height=\"%zu\" "
                      "viewBox=\"0 0 %zu %zu\" role=\"img\" font-family=\"sans-serif\" font-size=\"12\" "
                      "fill=\"#323f4b\">\n<title>",
                      width, height, width, height);
    add_escaped(out, figure->title);
    qest_output_add_string(out, "</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n");
    double pitch = ((double)height - TITLE - (figure->note ? NOTE : 0)) / (double)figure->count;
    double tall = pitch - LEGEND - FOOT, left = 64;
    for (size_t i = 0; i < figure->count; i++) {
        qest_tick ticks[QEST_MAX_TICKS];
        for (size_t j = qest_axis_ticks(&figure->panels[i].up, (size_t)tall / 40, ticks); j-- > 0;)
            left = fmax(left, 36 + LETTER * (double)strlen(ticks[j].text));
    }
    add_text(out, left, 24, "font-size=\"16\" font-weight=\"bold\"", figure->title);
    for (size_t i = 0; i < figure->count; i++) {
        frame box = {&figure->panels[i],           left, TITLE + LEGEND + pitch * (double)i,
                     (double)width - left - RIGHT, tall, out};
        qest_output_add_string(out, "<g>\n");
        add_axes(&box);
        add_legend(&box);
        for (size_t j = 0; j < box.panel->count; j++)
            if (box.panel->layers[j].count > 0)
                add_layer(&box, &box.panel->layers[j]);
        qest_output_add_string(out, "</g>\n");
    }
    if (figure->note)
        add_text(out, left, (double)height - 8, "font-style=\"italic\"", figure->note);
    qest_output_add_string(out, "</svg>\n");
}
