/* JSON values. Each function adds `lead`, which is any text, such as a comma and a key, and then its value.
 * Jansson would write 21.3 as 21.300000000000001, and could not hold a time to the nanosecond. */
#ifndef QEST_TEXT_JSON_H
#define QEST_TEXT_JSON_H

#include "proto/text/output.h"

/* qest_format_number or qest_format_number_g. */
typedef size_t qest_number_style(char *out, double number);

/* A byte that is not UTF-8 becomes U+FFFD. */
void qest_json_string(qest_output *output, const char *lead, const char *text);
void qest_json_count(qest_output *output, const char *lead, uint64_t count);

/* Nanoseconds as seconds. INT64_MIN, which stands for no time, is null. */
void qest_json_time(qest_output *output, const char *lead, int64_t time);

/* A number that is not finite is null. Where no style is given, it is qest_format_number. */
void qest_json_number(qest_output *output, const char *lead, double number);
void qest_json_styled(qest_output *output, const char *lead, double number, qest_number_style *style);
void qest_json_vector(qest_output *output, const char *lead, size_t count, const double *values);

/* A square matrix, as an array of rows; null if its size is 0. */
void qest_json_matrix(qest_output *output, const char *lead, size_t size, const double *values,
                      qest_number_style *style);

#endif
