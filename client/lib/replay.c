#include "client/lib/replay.h"

#include "client/lib/query.h"

#include <inttypes.h>

static bool request_page(qest_replay *replay, qest_replay_slot *slot, qest_problem *problem)
{
    const qest_offsets *offsets = replay->offsets;
    const qest_offset *offset = qest_offsets_at(offsets, slot->position);
    qest_range range = qest_range_all();
    range.filtered = offsets->filtered && !replay->only_flushes;
    range.smoothed = offsets->smoothed;
    range.after = offset->place;
    range.from_index = offset->floor;
    if (replay->only_flushes)
        range.from_index = range.to_index = qest_offset_seen(offset);
    if (!qest_client_queue_history(replay->client, offsets->streams.keys[slot->position].bytes, &range,
                                   problem))
        return false;
    slot->id = replay->client->link.last_id;
    slot->expected = offset->next;
    slot->first = 0;
    replay->busy++;
    return true;
}

static qest_replay_slot *slot_of(qest_replay *replay, uint64_t id)
{
    for (size_t i = 0; i < QEST_REPLAY_WINDOW; i++)
        if (replay->slots[i].id == id)
            return &replay->slots[i];
    return NULL;
}

static bool fill_window(qest_replay *replay, qest_problem *problem)
{
    for (; replay->busy < QEST_REPLAY_WINDOW && replay->position < replay->end; replay->position++) {
        if (!qest_offsets_at(replay->offsets, replay->position)->due)
            continue;
        qest_replay_slot *slot = slot_of(replay, 0);
        *slot = (qest_replay_slot){.position = (uint32_t)replay->position, .goal = UINT64_MAX};
        if (!request_page(replay, slot, problem))
            return false;
    }
    return true;
}

static void tell_expired(qest_offsets *offsets, const qest_replay_slot *slot, const Qest__V1__Page *page)
{
    qest_offset *offset = qest_offsets_at(offsets, slot->position);
    uint64_t first = slot->first, unpublished = offsets->filtered ? 0 : offset->lag;
    if (!first && !page->more && page->latest_index >= unpublished)
        first = page->latest_index - unpublished + 1;
    /* The smoothed index that a survey expects is too low soon after a reset. */
    if (first <= slot->expected || (!offsets->filtered && page->oldest_index <= slot->expected))
        return;
    qest_offsets_tell(offsets, "the estimates of '%s' from index %" PRIu64 " to %" PRIu64 " have expired",
                      offsets->streams.keys[slot->position].bytes, slot->expected, first - 1);
    if (first > offset->next)
        offset->next = first;
}

static bool take_page(qest_replay *replay, qest_replay_slot *slot, const Qest__V1__Page *page,
                      qest_problem *problem)
{
    const qest_offset *offset = qest_offsets_at(replay->offsets, slot->position);
    if (replay->only_flushes)
        return true;
    if (page->created != offset->created) {
        qest_offsets_replace(replay->offsets, slot->position, page->created);
        slot->goal = UINT64_MAX;
        return !page->created || request_page(replay, slot, problem);
    }
    tell_expired(replay->offsets, slot, page);
    if (slot->goal == UINT64_MAX)
        slot->goal = page->latest_index;
    return !page->more || qest_offset_seen(offset) > slot->goal || request_page(replay, slot, problem);
}

static bool take_response(qest_replay *replay, qest_problem *problem)
{
    qest_client_link *link = &replay->client->link;
    const Qest__V1__Response *response =
        qest_client_receive(replay->client, qest_clock_after(link->reply_seconds), problem);
    if (!response)
        return problem->code == QEST_PROBLEM_TIMEOUT &&
               qest_link_fail_silent(link, link->reply_seconds, problem);
    qest_replay_slot *slot = response->id ? slot_of(replay, response->id) : NULL;
    if (!slot)
        return qest_link_fail_protocol(link, "an answer that fits no request", problem);
    if (response->body_case == QEST__V1__RESPONSE__BODY_ESTIMATES) {
        replay->reading = slot;
        return qest_cursor_start(&replay->client->cursor, link, response->estimates, problem);
    }
    slot->id = 0;
    replay->busy--;
    if (response->body_case == QEST__V1__RESPONSE__BODY_PAGE)
        return take_page(replay, slot, response->page, problem);
    if (response->body_case != QEST__V1__RESPONSE__BODY_ERROR)
        return qest_link_fail_protocol(link, "an answer that is no history", problem);
    if (replay->only_flushes) /* trouble with one stream's history should not keep anyone from live rows */
        return true;
    qest_link_explain(response->error, problem);
    if (problem->code != QEST_PROBLEM_NOT_FOUND)
        return false;
    qest_offsets_replace(replay->offsets, slot->position, 0);
    return true;
}

static bool is_owed(qest_replay *replay, const qest_estimate *estimate)
{
    qest_replay_slot *slot = replay->reading;
    qest_offset *offset = qest_offsets_at(replay->offsets, slot->position);
    if (estimate->created != offset->created) /* the stream is read again from its start after this page */
        return false;
    if (!slot->first && qest_offsets_leads(replay->offsets, estimate))
        slot->first = estimate->index;
    return qest_offsets_advance(replay->offsets, offset, estimate) && !replay->only_flushes;
}

bool qest_replay_next(qest_replay *replay, const qest_estimate **estimate, qest_problem *problem)
{
    qest_cursor *cursor = &replay->client->cursor;
    for (;;) {
        while (replay->reading && cursor->row < cursor->rows) {
            *estimate = qest_cursor_next(cursor, &replay->client->link, problem);
            if (!*estimate || is_owed(replay, *estimate))
                return *estimate != NULL;
        }
        *estimate = NULL;
        /* Requests go out by the half window, which saves system calls. */
        if (replay->busy <= QEST_REPLAY_WINDOW / 2 && !fill_window(replay, problem))
            return false;
        if (replay->busy == 0)
            return true;
        if (!take_response(replay, problem))
            return false;
    }
}
