/* An estimate as named fields. The client's tables, the HTTP API and MQTT all get their keys from the one
 * list in qest_estimate_walk, so a field added there appears in each. docs/offline.md defines them. */
#ifndef QEST_TEXT_ESTIMATE_H
#define QEST_TEXT_ESTIMATE_H

#include "proto/text/json.h"

#include <math.h>

/* One estimate. It borrows all that it points to. */
typedef struct {
    const char *stream, *kind, *status;
    uint64_t index, lag;
    int64_t time;            /* nanoseconds; INT64_MIN if there is none */
    size_t states, channels; /* `states` is 0 before a stream's first value */
    const double *values;    /* as in the engine's rows: the mean, the covariance, then the readings */
    size_t levels;           /* quantiles for each state */
    const double *quantiles; /* states x levels */
} qest_estimate_view;

/* Which fields an output has. Those that an estimate lacks are NAN. */
typedef struct {
    size_t states, channels, levels;
    const char *const *quantile_names; /* states x levels */
    bool with_value;                   /* repeat x1 and sd1 as `value` and `sd`, as MQTT does */
} qest_estimate_shape;

/* Tables for people choose a field's alignment and digits by its type. Those from STATE on are numbers. */
typedef enum {
    QEST_FIELD_TEXT,
    QEST_FIELD_COUNT,
    QEST_FIELD_TIME,
    QEST_FIELD_STATE, /* a mean or a quantile */
    QEST_FIELD_DEVIATION,
    QEST_FIELD_READING,
} qest_field_type;

typedef struct {
    const char *name;
    size_t ordinal; /* follows the name, as in x1, unless it is 0 */
    qest_field_type type;
    union {
        const char *text;
        uint64_t count;
        int64_t time;
        double number;
    };
    size_t state; /* from 0: the one that a QEST_FIELD_STATE is about */
} qest_estimate_field;

static inline double qest_view_deviation(const qest_estimate_view *view, size_t state)
{
    return state < view->states ? sqrt(view->values[view->states + state * (view->states + 1)]) : NAN;
}

/* Calls `visit` for each field that is a single value, in order. It is inline so that the visitor can be too:
 * writing these fields is most of the work of `qest run`. */
static inline void qest_estimate_walk(const qest_estimate_view *view, const qest_estimate_shape *shape,
                                      void (*visit)(void *context, const qest_estimate_field *field),
                                      void *context)
{
#define FIELD(key, position, kind, ...)                                                                      \
    visit(context, &(qest_estimate_field){                                                                   \
                       .name = (key), .ordinal = (position), .type = QEST_FIELD_##kind, __VA_ARGS__})
    size_t known = view->states;
    FIELD("stream", 0, TEXT, .text = view->stream);
    FIELD("kind", 0, TEXT, .text = view->kind);
    FIELD("index", 0, COUNT, .count = view->index);
    FIELD("time", 0, TIME, .time = view->time);
    FIELD("lag", 0, COUNT, .count = view->lag);
    FIELD("status", 0, TEXT, .text = view->status);
    if (shape->with_value) {
        FIELD("value", 0, STATE, .number = known ? view->values[0] : NAN);
        FIELD("sd", 0, DEVIATION, .number = qest_view_deviation(view, 0));
    }
    for (size_t i = 0; i < shape->states; i++)
        FIELD("x", i + 1, STATE, .number = i < known ? view->values[i] : NAN, .state = i);
    for (size_t i = 0; i < shape->states; i++)
        FIELD("sd", i + 1, DEVIATION, .number = qest_view_deviation(view, i));
    for (size_t i = 0; i < shape->channels; i++)
        FIELD("y", shape->channels == 1 ? 0 : i + 1, READING,
              .number = i < view->channels ? view->values[known + known * known + i] : NAN);
    for (size_t i = 0; i < shape->states; i++)
        for (size_t j = 0; j < shape->levels; j++)
            FIELD(shape->quantile_names[i * shape->levels + j], 0, STATE, .state = i,
                  .number = i < known && j < view->levels ? view->quantiles[i * view->levels + j] : NAN);
#undef FIELD
}

/* Adds an object with the fields and `covariance`, and leaves it open for the caller's own members. */
void qest_json_estimate(qest_output *output, const qest_estimate_view *view, const qest_estimate_shape *shape,
                        qest_number_style *style);

#endif
