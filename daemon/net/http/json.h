/* The API's objects as JSON. Each function adds `lead` and then a value, like those of proto/text/json.h. */
#ifndef QEST_HTTP_JSON_H
#define QEST_HTTP_JSON_H

#include "core/core.h"
#include "proto/text/json.h"

/* For messages, which may quote any bytes. Unless the text is UTF-8, each byte outside ASCII becomes a ?. */
void qest_http_json_string(qest_output *body, const char *lead, const char *text);

void qest_http_json_row(qest_output *body, const char *lead, const qest_entry *entry, const qest_row *row);
void qest_http_json_outputs(qest_output *body, const char *lead, const qest_model *model);

/* Leaves the object open, for more members. */
void qest_http_json_stream(qest_output *body, const char *lead, const qest_stream_summary *info);

#endif
