/* Decides which columns hold the time, the stream, the readings and the inputs. */
#ifndef QEST_COLUMNS_H
#define QEST_COLUMNS_H

#include "client/table/layout.h"

/* Columns, counted from 0. */
typedef struct {
    size_t count;
    size_t items[QEST_MAX_REPEATS];
} qest_column_list;

typedef struct {
    qest_column_list time; /* a date comes before its time of day */
    qest_column_list stream, values, inputs;
} qest_roles;

/* The error does not name the file. */
bool qest_roles_choose(qest_roles *roles, const qest_layout *layout, const qest_reader_settings *settings,
                       qest_error *error);

#endif
