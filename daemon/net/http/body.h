/* The text of a response as it is put together, and the JSON of the daemon's objects. */
#ifndef QEST_HTTP_BODY_H
#define QEST_HTTP_BODY_H

#include "core/core.h"
#include "proto/frame.h"

/* Starts zeroed. */
typedef struct {
    qest_buffer buffer;
    bool failed; /* memory ran short, and the text is incomplete */
} qest_body;

void qest_body_free(qest_body *body);

void qest_body_add(qest_body *body, const char *text);
void qest_body_print(qest_body *body, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Each of these adds `lead`, and then a JSON value. A number that is not finite is null. */
void qest_body_string(qest_body *body, const char *lead, const char *text);
void qest_body_number(qest_body *body, const char *lead, double number);
void qest_body_count(qest_body *body, const char *lead, uint64_t count);
void qest_body_row(qest_body *body, const char *lead, const qest_entry *entry, const qest_row *row);
void qest_body_outputs(qest_body *body, const char *lead, const qest_model *model);

/* Leaves the object open, for more members. */
void qest_body_stream(qest_body *body, const char *lead, const qest_stream_summary *info);

#endif
