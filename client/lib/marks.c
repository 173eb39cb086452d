#include "client/lib/marks.h"

#include "client/lib/problem.h"
#include "client/lib/query.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void qest_marks_tell(const qest_marks *marks, const char *format, ...)
{
    char text[sizeof(qest_problem) + 64];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (marks->on_notice)
        marks->on_notice(marks->context, text);
}

bool qest_marks_find(qest_marks *marks, const char *stream, uint32_t *position)
{
    size_t before = marks->streams.count;
    if (!qest_keys_intern(&marks->streams, stream, strlen(stream), position))
        return false;
    if (marks->streams.count > before) {
        uint64_t floor = marks->from_index;
        *qest_marks_at(marks, *position) = (qest_mark){.floor = floor, .next = floor ? floor : 1};
    }
    return true;
}

void qest_mark_renew(qest_mark *mark, int64_t created)
{
    if (mark->created)
        *mark = (qest_mark){.retired = mark->created, .next = 1, .lag = mark->lag};
    mark->created = created;
}

void qest_marks_replace(qest_marks *marks, uint32_t position, int64_t created)
{
    qest_mark *mark = qest_marks_at(marks, position);
    if (mark->created)
        qest_marks_tell(marks,
                        "'%s' was deleted or forgotten; any estimates after its index %" PRIu64 " are gone",
                        marks->streams.keys[position].bytes, qest_mark_seen(mark));
    qest_mark_renew(mark, created);
}

/* To the last row that the stream's latest reading yielded. */
static void move_to_latest(const qest_marks *marks, qest_mark *mark, const qest_stream_info *info)
{
    uint64_t smoothed = info->index > info->lag ? info->index - info->lag : 0;
    mark->place = smoothed ? (qest_place){smoothed, mark->lag, QEST_KIND_SMOOTHED}
                           : (qest_place){info->index, 0, QEST_KIND_FILTERED};
    mark->next = (marks->filtered ? info->index : smoothed) + 1;
}

static void note_stream(void *context, const qest_stream_info *info)
{
    qest_marks *marks = context;
    uint32_t position = 0;
    if (!qest_marks_find(marks, info->name, &position)) {
        marks->failed = true;
        return;
    }
    qest_mark *mark = qest_marks_at(marks, position);
    if (mark->created != info->created)
        qest_marks_replace(marks, position, info->created);
    mark->listed = true;
    mark->lag = (uint32_t)info->lag;
    uint64_t seen = qest_mark_seen(mark);
    if (info->index < seen) {
        qest_marks_tell(marks,
                        "'%s' went back from index %" PRIu64 " to %" PRIu64 ", as after a restored backup",
                        info->name, seen, info->index);
        move_to_latest(marks, mark, info);
    }
    switch (marks->survey) {
    case QEST_SURVEY_START:
        move_to_latest(marks, mark, info);
        mark->due = marks->smoothed && info->lag > 0 && info->index > 0;
        break;
    case QEST_SURVEY_SKIP:
        if (info->index > seen)
            qest_marks_tell(marks, "missed the estimates of '%s' from index %" PRIu64 " to %" PRIu64,
                            info->name, seen + 1, info->index);
        move_to_latest(marks, mark, info);
        break;
    case QEST_SURVEY_BEHIND:
        mark->due = info->index > seen && info->index >= mark->floor;
        break;
    case QEST_SURVEY_SETTLE:
        /* A list shows neither flushes nor readings that are queued, so each stream has to be asked. */
        mark->due = !mark->settled;
        mark->settled = true;
        break;
    }
}

bool qest_marks_survey(qest_marks *marks, qest_client *client, const char *pattern, qest_survey survey,
                       qest_problem *problem)
{
    marks->survey = survey;
    for (size_t i = 0; i < marks->streams.count; i++)
        qest_marks_at(marks, i)->listed = qest_marks_at(marks, i)->due = false;
    if (!qest_client_list(client, pattern, note_stream, marks, problem))
        return false;
    if (marks->failed)
        return qest_report_no_memory(problem);
    for (uint32_t i = 0; i < marks->streams.count; i++)
        if (!qest_marks_at(marks, i)->listed)
            qest_marks_replace(marks, i, 0);
    return true;
}

void qest_marks_unsettle(qest_marks *marks)
{
    for (size_t i = 0; i < marks->streams.count; i++) {
        qest_marks_at(marks, i)->settled = false;
        qest_marks_at(marks, i)->retired = 0;
    }
}

static bool is_later(qest_place place, qest_place other)
{
    if (place.index + place.lag != other.index + other.lag)
        return place.index + place.lag > other.index + other.lag;
    return place.kind != other.kind ? place.kind > other.kind : place.index > other.index;
}

bool qest_marks_advance(const qest_marks *marks, qest_mark *mark, const qest_estimate *estimate)
{
    qest_place place = qest_place_of(estimate);
    if (estimate->index < mark->floor || !is_later(place, mark->place))
        return false;
    mark->place = place;
    if (qest_marks_leads(marks, estimate) && estimate->index >= mark->next)
        mark->next = estimate->index + 1;
    return true;
}
