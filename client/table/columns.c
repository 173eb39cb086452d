#include "client/table/columns.h"

#include "config/loader/suggest.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

typedef struct {
    qest_roles *roles;
    const qest_layout *layout;
    qest_error *error;
    char listing[300];
} chooser;

static const char *list_columns(chooser *choice)
{
    const qest_layout *layout = choice->layout;
    char *out = choice->listing;
    size_t room = sizeof choice->listing;
    if (!layout->named) {
        snprintf(out, room, "there is no header, so columns go by number, 1 to %zu%s", layout->count,
                 layout->count == 2 && layout->delimiter == ','
                     ? " (if 21,5 is one number, give --decimal comma)"
                     : "");
        return out;
    }
    size_t used = (size_t)snprintf(out, room, "%sthe columns are",
                                   layout->doubtful ? "the header is not UTF-8 (try --encoding), and " : "");
    const char *gap = " ";
    for (size_t i = 0; i < layout->count; i++) {
        qest_table_cell name = qest_cell_of(layout->columns[i].name);
        if (used + (size_t)qest_cell_shown(name) + 32 > room) {
            snprintf(out + used, room - used, " and %zu more", layout->count - i);
            break;
        }
        if (name.size) {
            used += (size_t)snprintf(out + used, room - used, "%s'%.*s'", gap, QEST_SHOW_CELL(name));
            gap = ", ";
        }
    }
    return out;
}

static bool is_free(const qest_roles *roles, size_t column)
{
    const qest_column_list *lists[] = {&roles->time, &roles->stream, &roles->values, &roles->inputs};
    for (size_t i = 0; i < 4; i++)
        for (size_t j = 0; j < lists[i]->count; j++)
            if (lists[i]->items[j] == column)
                return false;
    return true;
}

static void append(qest_column_list *list, size_t column)
{
    list->items[list->count++] = column;
}

/* Counts the columns that fit the name best: exactly, else in any letter case, else without their unit. */
static size_t match(const chooser *choice, const char *name, bool only_free, size_t *column)
{
    size_t count = 0;
    qest_table_cell wanted = qest_cell_of(name);
    for (int looseness = 0; looseness < 3 && !count; looseness++)
        for (size_t i = 0; i < choice->layout->count; i++) {
            qest_table_cell heading = qest_cell_of(choice->layout->columns[i].name);
            heading = looseness == 2 ? qest_heading_stem(heading) : heading;
            if (heading.size == wanted.size &&
                (looseness ? strncasecmp : strncmp)(heading.text, wanted.text, wanted.size) == 0 &&
                (!only_free || is_free(choice->roles, i))) {
                *column = i;
                count++;
            }
        }
    return count;
}

static bool refuse_twins(const chooser *choice, const char *name, size_t count, const char *flag)
{
    return qest_fail(choice->error,
                     "%zu columns are called '%s'; give --%s a whole heading or a column's number", count,
                     name, flag);
}

static bool take_named(chooser *choice, const char *name, const char *flag, qest_column_list *list)
{
    size_t column = 0, count = match(choice, name, false, &column);
    if (count > 1)
        return refuse_twins(choice, name, count, flag);
    char *end = NULL;
    unsigned long number = strtoul(name, &end, 10);
    if (count || (!*end && number >= 1 && number <= choice->layout->count)) {
        append(list, count ? column : number - 1);
        return true;
    }
    qest_suggestion suggestion = {.given = name};
    for (size_t i = 0; i < choice->layout->count; i++)
        if (*choice->layout->columns[i].name)
            qest_suggestion_offer(&suggestion, choice->layout->columns[i].name);
    if (suggestion.nearest && *end)
        return qest_fail(choice->error, "no column '%s' for --%s; did you mean '%s'?", name, flag,
                         suggestion.nearest);
    return qest_fail(choice->error, "no column '%s' for --%s; %s", name, flag, list_columns(choice));
}

static bool take_all_named(chooser *choice, const qest_words *names, const char *flag, qest_column_list *list)
{
    for (size_t i = 0; i < names->count; i++)
        if (!take_named(choice, names->items[i], flag, list))
            return false;
    return true;
}

/* Fills an empty list with the first of the names that a column has. */
static bool take_usual(chooser *choice, const char *const *names, const char *flag, qest_column_list *list)
{
    for (; *names && !list->count; names++) {
        size_t column = 0, count = match(choice, *names, true, &column);
        if (count > 1)
            return refuse_twins(choice, *names, count, flag);
        if (count)
            append(list, column);
    }
    return true;
}

/* Fills an empty list with y, or else with y1, y2 and so on. */
static bool take_series(chooser *choice, const char *letter, const char *flag, qest_column_list *list)
{
    if (!take_usual(choice, (const char *const[]){letter, NULL}, flag, list))
        return false;
    if (list->count)
        return true;
    for (size_t number = 1; number <= QEST_MAX_REPEATS; number++) {
        char name[24];
        snprintf(name, sizeof name, "%s%zu", letter, number);
        size_t column = 0, count = match(choice, name, true, &column);
        if (count > 1)
            return refuse_twins(choice, name, count, flag);
        if (count && list->count && list->count + 1 != number)
            return qest_fail(choice->error, "there is a column %s but no %s%zu; name the columns with --%s",
                             name, letter, list->count + 1, flag);
        if (count && list->count + 1 == number)
            append(list, column);
    }
    return true;
}

static size_t count_holding(const chooser *choice, qest_content content, size_t *column)
{
    size_t count = 0;
    for (size_t i = 0; i < choice->layout->count; i++)
        if (choice->layout->columns[i].content == content && is_free(choice->roles, i)) {
            *column = i;
            count++;
        }
    return count;
}

static bool find_time(chooser *choice)
{
    static const char *const names[] = {
        "time", "timestamp", "datetime", "date time", "date_time", "date/time",    "_time",  "last_changed",
        "date", "time_s",    "time_ms",  "time_us",   "time_ns",   "timestamp_ms", "millis", NULL};
    const qest_column *columns = choice->layout->columns;
    qest_column_list *time = &choice->roles->time;
    if (!take_usual(choice, names, "time", time))
        return false;
    size_t column = 0, other = 0;
    if (!time->count) {
        size_t dated = count_holding(choice, QEST_HOLDS_INSTANT, &column) +
                       count_holding(choice, QEST_HOLDS_DAY, &column);
        if (dated > 1)
            return qest_fail(choice->error, "several columns hold dates; choose with --time: %s",
                             list_columns(choice));
        bool unix_first =
            !choice->layout->named && columns[0].content == QEST_HOLDS_UNIX_TIME && is_free(choice->roles, 0);
        if (!dated && count_holding(choice, QEST_HOLDS_CLOCK, &column) != 1) {
            if (!unix_first || choice->layout->count == 1)
                return true;
            column = 0;
        }
        append(time, column);
    }
    /* A day and a time of day belong together. 10.03.04 could be either, so its heading decides. */
    qest_content content = columns[time->items[0]].content;
    bool date_named =
        match(choice, "date", true, &other) == 1 && columns[other].content != QEST_HOLDS_INSTANT;
    if (date_named && content == QEST_HOLDS_NUMBER && columns[other].content == QEST_HOLDS_DAY)
        return qest_fail(choice->error,
                         "'%s' holds plain numbers beside the dates in '%s'; give --time for one of them, or "
                         "twice for both",
                         columns[time->items[0]].name, columns[other].name);
    if ((date_named && (content == QEST_HOLDS_CLOCK || content == QEST_HOLDS_DAY)) ||
        (content == QEST_HOLDS_CLOCK && count_holding(choice, QEST_HOLDS_DAY, &other) == 1)) {
        append(time, time->items[0]);
        time->items[0] = other;
    } else if (content == QEST_HOLDS_DAY && count_holding(choice, QEST_HOLDS_CLOCK, &other) == 1) {
        append(time, other);
    }
    return true;
}

static bool find_value(chooser *choice)
{
    static const char *const names[] = {"value", "_value", "state", NULL};
    qest_column_list *values = &choice->roles->values;
    if (!take_usual(choice, names, "value", values))
        return false;
    if (values->count)
        return true;
    size_t count = 0, column = 0;
    for (size_t i = 0; i < choice->layout->count; i++) {
        const qest_column *candidate = &choice->layout->columns[i];
        bool real = *candidate->name || (!choice->layout->named && (candidate->content || !count));
        if (real && is_free(choice->roles, i)) {
            column = i;
            count++;
        }
    }
    if (count != 1)
        return qest_fail(choice->error, "no column 'y'; say which holds the readings with --value: %s",
                         list_columns(choice));
    append(values, column);
    return true;
}

bool qest_roles_choose(qest_roles *roles, const qest_layout *layout, const qest_reader_settings *settings,
                       qest_error *error)
{
    static const char *const stream_names[] = {"stream", "entity_id", NULL};
    chooser choice = {.roles = roles, .layout = layout, .error = error};
    *roles = (qest_roles){0};
    if (!take_all_named(&choice, &settings->time, "time", &roles->time) ||
        !take_all_named(&choice, &settings->values, "value", &roles->values) ||
        !take_all_named(&choice, &settings->inputs, "input", &roles->inputs) ||
        (settings->stream_column &&
         !take_named(&choice, settings->stream_column, "stream-column", &roles->stream)))
        return false;
    size_t *time = roles->time.items, first = time[0];
    if (roles->time.count == 2 && layout->columns[first].content == QEST_HOLDS_CLOCK) {
        time[0] = time[1];
        time[1] = first;
    }
    if (roles->time.count == 1 && layout->named && first + 1 < layout->count &&
        !*layout->columns[first + 1].name && layout->columns[first].content == QEST_HOLDS_DAY &&
        layout->columns[first + 1].content == QEST_HOLDS_CLOCK)
        append(&roles->time, first + 1);
    if (!take_usual(&choice, stream_names, "stream-column", &roles->stream) ||
        !take_series(&choice, "y", "value", &roles->values) ||
        !take_series(&choice, "u", "input", &roles->inputs) || (!roles->time.count && !find_time(&choice)) ||
        !find_value(&choice))
        return false;
    if (settings->stream)
        roles->stream.count = 0;
    if (settings->interval > 0)
        roles->time.count = 0;
    return true;
}
