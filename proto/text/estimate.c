#include "proto/text/estimate.h"

#include "proto/text/format.h"

typedef struct {
    qest_output *output;
    qest_number_style *style;
    char separator; /* before the next member */
} object;

static inline void add_member(void *context, const qest_estimate_field *field)
{
    object *self = context;
    qest_output *output = self->output;
    size_t size = strlen(field->name);
    char *at = qest_output_room(output, size + QEST_NUMBER_SIZE);
    if (!at)
        return;
    *at++ = self->separator;
    *at++ = '"';
    memcpy(at, field->name, size);
    at += size;
    at += field->ordinal ? qest_format_count(at, field->ordinal) : 0;
    *at++ = '"';
    *at++ = ':';
    output->used = (size_t)(at - output->bytes);
    self->separator = ',';
    if (field->type == QEST_FIELD_TEXT)
        qest_json_string(output, "", field->text);
    else if (field->type == QEST_FIELD_COUNT)
        qest_json_count(output, "", field->count);
    else if (field->type == QEST_FIELD_TIME)
        qest_json_time(output, "", field->time);
    else
        qest_json_styled(output, "", field->number, self->style);
}

/* Flattened, so that each field's name and type are constants. */
__attribute__((flatten)) void qest_json_estimate(qest_output *output, const qest_estimate_view *view,
                                                 const qest_estimate_shape *shape, qest_number_style *style)
{
    qest_estimate_walk(view, shape, add_member, &(object){output, style, '{'});
    qest_output_add_string(output, ",\"covariance\":");
    qest_json_matrix(output, "", view->states, view->values + view->states, style);
}
