/* A figure in Braille characters, each of which has two by four dots. It can be read without colour. */
#include "client/cmd/plot/figure.h"

#include <errno.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { PLAIN = 0, FAINT = 2, RED = 31, BAND_DOT_SPACING = 3 };

/* Select Graphic Rendition codes. */
static const uint8_t pens[QEST_MAX_CURVES] = {33, 94, 32, 35, 39, 36, 93, 95, 91};

typedef struct {
    uint8_t dots, ink;
    char letter; /* hides the dots */
    bool shaded;
} glyph;

typedef struct {
    const qest_panel *panel;
    long columns, rows;
    glyph *glyphs;
    bool colour;
    bool numbered; /* there are several curves, so each has its number at its peak */
    uint8_t ink;   /* that the terminal has now */
    qest_output *out;
} canvas;

static long dot_across(const canvas *sheet, double value)
{
    return lround(qest_axis_place(&sheet->panel->across, value) * (double)(2 * sheet->columns - 1));
}

static long dot_down(const canvas *sheet, double value)
{
    return lround((1 - qest_axis_place(&sheet->panel->up, value)) * (double)(4 * sheet->rows - 1));
}

static glyph *glyph_at(const canvas *sheet, long x, long y)
{
    return &sheet->glyphs[y / 4 * sheet->columns + x / 2];
}

static uint8_t ink_of(const qest_layer *layer)
{
    if (layer->kind == QEST_LAYER_CURVE)
        return pens[layer->pen];
    return layer->kind == QEST_LAYER_OUTLIERS ? RED : layer->kind == QEST_LAYER_MISSING ? PLAIN : FAINT;
}

static void stroke(const canvas *sheet, const qest_layer *layer, bool upper)
{
    static const uint8_t bits[2][4] = {{0x01, 0x02, 0x04, 0x40}, {0x08, 0x10, 0x20, 0x80}};
    for (size_t i = 0; i < layer->count; i++) {
        const qest_spot *to = &layer->spots[i], *from = i ? to - 1 : to;
        long x0 = dot_across(sheet, from->left), y0 = dot_down(sheet, upper ? from->high : from->low);
        long dx = dot_across(sheet, to->left) - x0, dy = dot_down(sheet, upper ? to->high : to->low) - y0;
        bool dotted = layer->kind == QEST_LAYER_BAND;
        long steps = dotted || labs(dx) > labs(dy) ? labs(dx) : labs(dy);
        for (long step = dotted && i; step <= steps; step++) {
            double share = steps ? (double)step / (double)steps : 0;
            long x = x0 + lround(share * (double)dx), y = y0 + lround(share * (double)dy);
            if (dotted && x % BAND_DOT_SPACING)
                continue;
            glyph_at(sheet, x, y)->dots |= bits[x % 2][y % 4];
            glyph_at(sheet, x, y)->ink = ink_of(layer);
        }
    }
}

static void stamp(const canvas *sheet, const qest_layer *layer, const qest_spot *spot, char letter)
{
    *glyph_at(sheet, dot_across(sheet, spot->left), dot_down(sheet, spot->low)) =
        (glyph){.ink = ink_of(layer), .letter = letter};
}

static void paint(const canvas *sheet, const qest_layer *layer)
{
    const qest_spot *peak = layer->spots;
    for (size_t i = 0; i < layer->count; i++) {
        const qest_spot *spot = &layer->spots[i];
        peak = spot->low > peak->low ? spot : peak;
        if (layer->kind >= QEST_LAYER_OUTLIERS)
            stamp(sheet, layer, spot, layer->kind == QEST_LAYER_OUTLIERS ? 'x' : '?');
        if (layer->kind != QEST_LAYER_CELLS)
            continue;
        for (long y = dot_down(sheet, spot->high); y <= dot_down(sheet, spot->low); y++)
            for (long x = dot_across(sheet, spot->left); x <= dot_across(sheet, spot->right); x++)
                glyph_at(sheet, x, y)->shaded = true;
    }
    if (layer->kind == QEST_LAYER_BAND || layer->kind == QEST_LAYER_CURVE)
        stroke(sheet, layer, false);
    if (layer->kind == QEST_LAYER_BAND)
        stroke(sheet, layer, true);
    if (layer->kind == QEST_LAYER_CURVE && sheet->numbered && layer->count > 0)
        stamp(sheet, layer, peak, (char)('1' + layer->pen));
}

static void set_ink(canvas *sheet, uint8_t ink)
{
    if (sheet->colour && ink != sheet->ink)
        qest_output_print(sheet->out, "\033[0;%dm", ink);
    sheet->ink = ink;
}

static void print_legend(canvas *sheet)
{
    static const char *const keys[] = {"░", "⠂⠂", "⠒⠒", "x", "?"};
    qest_output_add_visible(sheet->out, sheet->panel->up.label);
    for (size_t i = 0; i < sheet->panel->count; i++) {
        const qest_layer *layer = &sheet->panel->layers[i];
        if (!layer->label || layer->count == 0)
            continue;
        set_ink(sheet, ink_of(layer));
        if (layer->kind == QEST_LAYER_CURVE && sheet->numbered)
            qest_output_print(sheet->out, "  %zu ", layer->pen + 1);
        else
            qest_output_print(sheet->out, "  %s ", keys[layer->kind]);
        set_ink(sheet, PLAIN);
        qest_output_add_visible(sheet->out, layer->label);
    }
    qest_output_add(sheet->out, "\n", 1);
}

static void print_row(canvas *sheet, long row)
{
    for (long column = 0; column < sheet->columns; column++) {
        const glyph *one = &sheet->glyphs[row * sheet->columns + column];
        const char braille[] = {'\xe2', (char)(0xa0 | one->dots >> 6), (char)(0x80 | (one->dots & 0x3f))};
        set_ink(sheet, one->letter || one->dots ? one->ink : FAINT);
        if (one->letter)
            qest_output_add(sheet->out, &one->letter, 1);
        else if (one->dots)
            qest_output_add(sheet->out, braille, sizeof braille);
        else
            qest_output_add_string(sheet->out, one->shaded ? "░" : " ");
    }
    set_ink(sheet, PLAIN);
    qest_output_add(sheet->out, "\n", 1);
}

/* A label that would touch its neighbour, or pass the edge, is left out. */
static void print_foot(const canvas *sheet, int margin)
{
    qest_tick ticks[QEST_MAX_TICKS];
    size_t count = qest_axis_ticks(&sheet->panel->across, (size_t)sheet->columns / 12, ticks);
    long at[QEST_MAX_TICKS], written = 0;
    for (size_t i = 0; i < count; i++)
        at[i] = lround(ticks[i].place * (double)(2 * sheet->columns - 1)) / 2;
    qest_output_print(sheet->out, "%*s└", margin, "");
    size_t next = 0;
    for (long column = 0; column < sheet->columns; column++) {
        bool ticked = next < count && at[next] <= column;
        qest_output_add_string(sheet->out, ticked ? "┬" : "─");
        next += ticked;
    }
    qest_output_add(sheet->out, "\n", 1);
    for (size_t i = 0; i < count; i++) {
        long size = (long)strlen(ticks[i].text), end = margin + 1 + at[i] + (size + 1) / 2;
        if (end - size <= written || end > margin + 1 + sheet->columns)
            continue;
        qest_output_print(sheet->out, "%*s", (int)(end - written), ticks[i].text);
        written = end;
    }
    qest_output_add(sheet->out, "\n", 1);
}

static void print_panel(canvas *sheet, int margin)
{
    const qest_panel *panel = sheet->panel;
    size_t curves = 0;
    for (size_t i = 0; i < panel->count; i++)
        curves += panel->layers[i].kind == QEST_LAYER_CURVE;
    sheet->numbered = curves > 1;
    for (size_t i = 0; i < panel->count; i++)
        paint(sheet, &panel->layers[i]);
    print_legend(sheet);
    qest_tick ticks[QEST_MAX_TICKS];
    size_t count = qest_axis_ticks(&panel->up, (size_t)sheet->rows / 2 + 1, ticks);
    for (long row = 0; row < sheet->rows; row++) {
        const char *label = "";
        for (size_t i = 0; i < count; i++)
            if (lround((1 - ticks[i].place) * (double)(4 * sheet->rows - 1)) / 4 == row)
                label = ticks[i].text;
        qest_output_print(sheet->out, "%*s%s", margin, label, *label ? "┤" : "│");
        print_row(sheet, row);
    }
    print_foot(sheet, margin);
}

void qest_figure_text(const qest_figure *figure, size_t width, size_t height, bool colour, qest_output *out)
{
    /* Text takes three lines for the whole figure, and three more for each panel. */
    long rows = (long)fmax(floor((double)(height - 3) / (double)figure->count) - 3, 4);
    size_t margin = 4;
    for (size_t i = 0; i < figure->count; i++) {
        qest_tick ticks[QEST_MAX_TICKS];
        for (size_t j = qest_axis_ticks(&figure->panels[i].up, (size_t)rows / 2 + 1, ticks); j-- > 0;)
            margin = strlen(ticks[j].text) > margin ? strlen(ticks[j].text) : margin;
    }
    qest_output_add_visible(out, figure->title);
    qest_output_add(out, "\n", 1);
    for (size_t i = 0; i < figure->count; i++) {
        canvas sheet = {&figure->panels[i], (long)(width - margin - 1), rows, .colour = colour, .out = out};
        sheet.glyphs = calloc((size_t)(sheet.columns * rows), sizeof(glyph));
        if (sheet.glyphs)
            print_panel(&sheet, (int)margin);
        else
            out->failure = ENOMEM;
        free(sheet.glyphs);
    }
    qest_output_print(out, "%*s%s\n", (int)margin + 1, "", figure->panels[0].across.label);
    if (figure->note)
        qest_output_print(out, "%s\n", figure->note);
}
