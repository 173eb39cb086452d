#include "client/lib/offsets.h"

#include "client/lib/problem.h"
#include "client/lib/query.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

void qest_offsets_tell(const qest_offsets *offsets, const char *format, ...)
{
    char text[sizeof(qest_problem) + 64];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (offsets->on_notice)
        offsets->on_notice(offsets->context, text);
}

bool qest_offsets_find(qest_offsets *offsets, const char *stream, uint32_t *position)
{
    size_t before = offsets->streams.count;
    if (!qest_keys_intern(&offsets->streams, stream, strlen(stream), position))
        return false;
    if (offsets->streams.count > before) {
        uint64_t floor = offsets->from_index;
        *qest_offsets_at(offsets, *position) = (qest_offset){.floor = floor, .next = floor ? floor : 1};
    }
    return true;
}

void qest_offset_renew(qest_offset *offset, int64_t created)
{
    if (offset->created)
        *offset = (qest_offset){.retired = offset->created, .next = 1, .lag = offset->lag};
    offset->created = created;
}

void qest_offsets_replace(qest_offsets *offsets, uint32_t position, int64_t created)
{
    qest_offset *offset = qest_offsets_at(offsets, position);
    if (offset->created)
        qest_offsets_tell(offsets,
                          "'%s' was deleted or forgotten; any estimates after its index %" PRIu64 " are gone",
                          offsets->streams.keys[position].bytes, qest_offset_seen(offset));
    qest_offset_renew(offset, created);
}

/* Moves the offset to the last row that the stream's latest reading yielded. */
static void move_to_latest(const qest_offsets *offsets, qest_offset *offset, const qest_stream_info *info)
{
    uint64_t smoothed = info->index > info->lag ? info->index - info->lag : 0;
    offset->place = smoothed ? (qest_place){smoothed, offset->lag, QEST_KIND_SMOOTHED}
                             : (qest_place){info->index, 0, QEST_KIND_FILTERED};
    offset->next = (offsets->filtered ? info->index : smoothed) + 1;
}

static void note_stream(void *context, const qest_stream_info *info)
{
    qest_offsets *offsets = context;
    uint32_t position = 0;
    if (!qest_offsets_find(offsets, info->name, &position)) {
        offsets->failed = true;
        return;
    }
    qest_offset *offset = qest_offsets_at(offsets, position);
    if (offset->created != info->created)
        qest_offsets_replace(offsets, position, info->created);
    offset->listed = true;
    offset->lag = (uint32_t)info->lag;
    uint64_t seen = qest_offset_seen(offset);
    if (info->index < seen) {
        qest_offsets_tell(offsets,
                          "'%s' went back from index %" PRIu64 " to %" PRIu64 ", as after a restored backup",
                          info->name, seen, info->index);
        move_to_latest(offsets, offset, info);
    }
    switch (offsets->survey) {
    case QEST_SURVEY_START:
        move_to_latest(offsets, offset, info);
        offset->due = offsets->smoothed && info->lag > 0 && info->index > 0;
        break;
    case QEST_SURVEY_SKIP:
        if (info->index > seen)
            qest_offsets_tell(offsets, "missed the estimates of '%s' from index %" PRIu64 " to %" PRIu64,
                              info->name, seen + 1, info->index);
        move_to_latest(offsets, offset, info);
        break;
    case QEST_SURVEY_BEHIND:
        offset->due = info->index > seen && info->index >= offset->floor;
        break;
    case QEST_SURVEY_SETTLE:
        /* A list shows neither flushes nor queued readings, so each stream's history is queried. */
        offset->due = !offset->settled;
        offset->settled = true;
        break;
    }
}

bool qest_offsets_survey(qest_offsets *offsets, qest_client *client, const char *pattern, qest_survey survey,
                         qest_problem *problem)
{
    offsets->survey = survey;
    for (size_t i = 0; i < offsets->streams.count; i++)
        qest_offsets_at(offsets, i)->listed = qest_offsets_at(offsets, i)->due = false;
    if (!qest_client_list(client, pattern, note_stream, offsets, problem))
        return false;
    if (offsets->failed)
        return qest_report_no_memory(problem);
    for (uint32_t i = 0; i < offsets->streams.count; i++)
        if (!qest_offsets_at(offsets, i)->listed)
            qest_offsets_replace(offsets, i, 0);
    return true;
}

void qest_offsets_unsettle(qest_offsets *offsets)
{
    for (size_t i = 0; i < offsets->streams.count; i++) {
        qest_offsets_at(offsets, i)->settled = false;
        qest_offsets_at(offsets, i)->retired = 0;
    }
}

static bool is_later(qest_place place, qest_place other)
{
    if (place.index + place.lag != other.index + other.lag)
        return place.index + place.lag > other.index + other.lag;
    return place.kind != other.kind ? place.kind > other.kind : place.index > other.index;
}

bool qest_offsets_advance(const qest_offsets *offsets, qest_offset *offset, const qest_estimate *estimate)
{
    qest_place place = qest_place_of(estimate);
    if (estimate->index < offset->floor || !is_later(place, offset->place))
        return false;
    offset->place = place;
    if (qest_offsets_leads(offsets, estimate) && estimate->index >= offset->next)
        offset->next = estimate->index + 1;
    return true;
}
