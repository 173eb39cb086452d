/* qest plot: a stream's readings and estimates as a picture. */
#include "client/cmd/commands.h"
#include "client/cmd/fallback.h"
#include "client/cmd/plot/density.h"
#include "client/cmd/plot/gather.h"
#include "client/cmd/plot/track.h"
#include "client/cmd/remote.h"
#include "engine/estimate/method.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { AUTO = -1, SVG, TEXT };
enum { SVG_WIDTH = 960, SVG_HEIGHT = 480, LEAST_PIXELS = 300 };
enum { COLUMNS = 80, LINES = 25, LEAST_COLUMNS = 40, LEAST_LINES = 10, MOST_LINES = 45, MOST_SIZE = 10000 };

typedef struct {
    const char *history, *output, *since, *until;
    uint64_t state, instant, width, height;
    int format;
    qest_words estimators;
    qest_models models;
    qest_feed_settings feed;
    qest_gathering gathering;

    qest_track *track;         /* without --density */
    qest_densities *densities; /* with it */
    uint64_t rows;
    size_t states;
    const char *note, *estimator;
} plot_command;

static const qest_usage usage = {
    "qest plot", "[FILE]",
    "Draws readings as cells, with filtered and smoothed curves and their 95% bands. It estimates from FILE\n"
    "(- is standard input) as qest run does, or with --history takes what the daemon has stored.",
    0, 1};

#define FIELD(name) offsetof(plot_command, name)

static const qest_flag flags[] = {
    {"history", 0, QEST_FLAG_TEXT, FIELD(history), "STREAM", "draw this stream's history, not a file", 0, 0},
    {"output", 'o', QEST_FLAG_TEXT, FIELD(output), "FILE", "write to this file", 0, 0},
    {"format", 0, QEST_FLAG_CHOICE, FIELD(format), "svg|text", "default: text on a terminal, else SVG", 0, 0},
    {"state", 0, QEST_FLAG_COUNT, FIELD(state), "N", "the state to draw (1)", 1, QEST_MAX_STATES},
    {"density", 0, QEST_FLAG_COUNT, FIELD(instant), "INDEX", "draw the densities at this reading", 1, 0},
    {"estimator", 0, QEST_FLAG_LIST, FIELD(estimators), "NAME", "such as gsf; repeats with --density", 0, 0},
    {"lag", 0, QEST_FLAG_TEXT, FIELD(models.lag), "N|all", "smooth with N later readings, or the whole file",
     0, 0},
    {"from", 0, QEST_FLAG_COUNT, FIELD(gathering.range.from_index), "INDEX", "the first reading to draw", 0,
     0},
    {"to", 0, QEST_FLAG_COUNT, FIELD(gathering.range.to_index), "INDEX", "the last reading to draw", 1, 0},
    {"since", 0, QEST_FLAG_TEXT, FIELD(since), "TIME", "the earliest time to draw", 0, 0},
    {"until", 0, QEST_FLAG_TEXT, FIELD(until), "TIME", "the latest time to draw", 0, 0},
    {"width", 0, QEST_FLAG_COUNT, FIELD(width), "N", "in pixels or characters", LEAST_COLUMNS, MOST_SIZE},
    {"height", 0, QEST_FLAG_COUNT, FIELD(height), "N", "in pixels or lines", LEAST_LINES, MOST_SIZE},
    {0},
};

static bool settle_source(plot_command *plot, bool has_file, qest_error *error)
{
    if (has_file == (plot->history != NULL))
        return qest_fail(error, "give either a FILE or --history STREAM");
    if (plot->history && (plot->estimators.count || plot->models.lag || plot->models.path ||
                          plot->models.name || plot->models.fit))
        return qest_fail(error,
                         "-c, -m, --fit, --estimator and --lag need a FILE: history is already estimated");
    if (plot->estimators.count > (plot->instant ? QEST_MAX_CURVES : 1))
        return qest_fail(error, "--estimator repeats only with --density, up to %d times", QEST_MAX_CURVES);
    const char *name = plot->history ? plot->history : plot->feed.reader.stream;
    const char *fault = name ? qest_name_fault(name, strlen(name)) : NULL;
    if (fault)
        return qest_fail(error, "the stream's name %s", fault);
    snprintf(plot->gathering.stream, sizeof plot->gathering.stream, "%s", name ? name : "");
    return true;
}

static bool settle_range(plot_command *plot, qest_error *error)
{
    qest_range *range = &plot->gathering.range;
    if ((plot->since && !qest_time_parse(plot->since, &range->from_time, error)) ||
        (plot->until && !qest_time_parse(plot->until, &range->to_time, error)))
        return false;
    if (plot->instant)
        range->from_index = range->to_index = plot->instant;
    return (range->from_index <= range->to_index && range->from_time <= range->to_time) ||
           qest_fail(error, "the range ends before it starts; check --from, --to, --since and --until");
}

static bool on_terminal(const plot_command *plot)
{
    return !plot->output && isatty(STDOUT_FILENO);
}

static bool settle_picture(plot_command *plot, qest_error *error)
{
    if (plot->output && strcmp(plot->output, "-") == 0)
        plot->output = NULL;
    const char *suffix = plot->output ? strrchr(plot->output, '.') : NULL;
    if (plot->format == AUTO && suffix && !strchr(suffix, '/') && strcasecmp(suffix, ".svg") != 0)
        return qest_fail(error, "-o writes SVG, so name the file .svg, or give --format");
    if (plot->format == AUTO)
        plot->format = on_terminal(plot) ? TEXT : SVG;
    uint64_t width = SVG_WIDTH, height = SVG_HEIGHT;
    if (plot->format == TEXT) {
        struct winsize window = {0};
        if (on_terminal(plot))
            ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
        width = window.ws_col ? (uint64_t)fmax(window.ws_col, LEAST_COLUMNS) : COLUMNS;
        height = window.ws_row ? (uint64_t)fmin(fmax(window.ws_row - 1, LEAST_LINES), MOST_LINES) : LINES;
    }
    plot->width = plot->width ? plot->width : width;
    plot->height = plot->height ? plot->height : height;
    return plot->format == TEXT || (plot->width >= LEAST_PIXELS && plot->height >= LEAST_PIXELS) ||
           qest_fail(error, "an SVG needs a --width and --height of at least %d", LEAST_PIXELS);
}

static void take_row(void *context, size_t estimator, const qest_model *model, const qest_row *row)
{
    plot_command *plot = context;
    if (plot->rows++ == 0) {
        plot->note = qest_projection_obstacle(model, plot->state - 1);
        plot->estimator =
            model && !plot->history ? model->method->name : "Gaussian of the stored mean and variance";
    }
    plot->states = row->states > plot->states ? row->states : plot->states;
    if (plot->track) {
        qest_track_add(plot->track, model, plot->gathering.step, row);
        return;
    }
    plot->densities->labels[estimator] =
        plot->estimators.count ? plot->estimators.items[estimator] : plot->estimator;
    qest_densities_add(plot->densities, estimator, model, plot->gathering.step, row);
}

static bool compose(const plot_command *plot, qest_figure *figure, qest_error *error)
{
    const char *stream = plot->gathering.stream;
    if (plot->rows == 0 && plot->instant)
        return qest_fail(error, "there is no reading %" PRIu64 " of '%s'", plot->instant, stream);
    if (plot->rows == 0)
        return qest_fail(error, "there are no readings of '%s' to draw; check the stream and the range",
                         stream);
    if (plot->states == 0)
        return qest_fail(error, "'%s' has no estimate to draw: its readings so far are missing", stream);
    if (plot->state > plot->states)
        return qest_fail(error, "--state is %" PRIu64 ", but '%s' has only %zu", plot->state, stream,
                         plot->states);
    figure->note = plot->note;
    if (plot->track) {
        snprintf(figure->title, sizeof figure->title, "%s", stream);
        qest_track_draw(plot->track, plot->format == TEXT, figure);
    } else {
        snprintf(figure->title, sizeof figure->title, "%s, at reading %" PRIu64, stream, plot->instant);
        qest_densities_draw(plot->densities, figure);
    }
    if (figure->count == 0)
        return qest_fail(error, "this state is known exactly, so it has no density");
    return !(figure->panels[0].failed || figure->panels[1].failed) || qest_fail(error, "out of memory");
}

static bool publish(const plot_command *plot, const qest_figure *figure, qest_error *error)
{
    const char *plain = getenv("NO_COLOR"), *terminal = getenv("TERM");
    bool colour = on_terminal(plot) && !(plain && *plain) && !(terminal && strcmp(terminal, "dumb") == 0);
    qest_output out = {0};
    if (plot->format == SVG)
        qest_figure_svg(figure, plot->width, plot->height, &out);
    else
        qest_figure_text(figure, plot->width, plot->height, colour, &out);
    if (!out.failure && plot->output && !freopen(plot->output, "w", stdout))
        out.failure = errno;
    if (!out.failure && (fwrite(out.bytes, 1, out.used, stdout) < out.used || fflush(stdout) != 0))
        out.failure = errno;
    free(out.bytes);
    return !out.failure || qest_fail(error, "cannot write %s: %s",
                                     plot->output ? plot->output : "the picture", strerror(out.failure));
}

/* What could be read is drawn, even if some of the input could not. */
static int draw(plot_command *plot, const char *path, const qest_client_options *options)
{
    int status = plot->history
                     ? qest_gather_history(&plot->gathering, options)
                     : qest_gather_file(&plot->gathering, path, plot->feed, plot->models, &plot->estimators);
    if (status == QEST_EXIT_USAGE || (status != QEST_EXIT_DONE && plot->rows == 0))
        return status;
    qest_figure figure = {0};
    qest_error error;
    if (!compose(plot, &figure, &error) || !publish(plot, &figure, &error)) {
        fprintf(stderr, "%s: %s\n", usage.name, error.text);
        status = QEST_EXIT_FAILED;
    }
    qest_figure_free(&figure);
    return status;
}

int qest_cmd_plot(int argc, char **argv)
{
    plot_command plot = {
        .state = 1, .format = AUTO, .gathering = {&usage, qest_range_all(), "", &plot, take_row, 0}};
    qest_client_options options = qest_client_defaults();
    const qest_flag_group groups[] = {
        {flags, &plot},
        {qest_model_flags, &plot.models},
        {qest_fallback_flags, &plot.models},
        {qest_reader_flags, &plot.feed.reader},
        {qest_feed_flags, &plot.feed},
        {qest_remote_flags, &options},
        {0},
    };
    qest_words operands = {0};
    int status;
    if (!qest_flags_parse(&usage, groups, argc, argv, &operands, &status))
        return status;
    qest_error error;
    if (!settle_source(&plot, operands.count > 0, &error) || !settle_range(&plot, &error) ||
        !settle_picture(&plot, &error))
        return qest_usage_error(&usage, "%s", error.text);

    if (plot.instant) {
        plot.feed.detail = qest_densities_detail();
        plot.densities = calloc(1, sizeof *plot.densities);
    } else { /* a character is two dots wide */
        plot.track = qest_track_new(plot.state - 1, plot.format == SVG ? plot.width : 2 * plot.width);
    }
    if (plot.densities)
        plot.densities->state = plot.state - 1;
    status = plot.track || plot.densities ? draw(&plot, operands.items[0], &options)
                                          : qest_remote_fail(&usage, &qest_remote_no_memory);
    free(plot.track);
    free(plot.densities);
    return status;
}
