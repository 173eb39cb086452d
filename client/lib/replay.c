#include "client/lib/replay.h"

#include "client/lib/query.h"

#include <inttypes.h>

static bool ask(qest_replay *replay, qest_replay_slot *slot, qest_problem *problem)
{
    const qest_marks *marks = replay->marks;
    const qest_mark *mark = qest_marks_at(marks, slot->position);
    qest_range range = qest_range_all();
    range.filtered = marks->filtered && !replay->only_flushes;
    range.smoothed = marks->smoothed;
    range.after = mark->place;
    range.from_index = mark->floor;
    if (replay->only_flushes)
        range.from_index = range.to_index = qest_mark_seen(mark);
    if (!qest_client_ask_history(replay->client, marks->streams.keys[slot->position].bytes, &range, problem))
        return false;
    slot->id = replay->client->link.last_id;
    slot->expected = mark->next;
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
        if (!qest_marks_at(replay->marks, replay->position)->due)
            continue;
        qest_replay_slot *slot = slot_of(replay, 0);
        *slot = (qest_replay_slot){.position = (uint32_t)replay->position, .goal = UINT64_MAX};
        if (!ask(replay, slot, problem))
            return false;
    }
    return true;
}

static void tell_expired(qest_marks *marks, const qest_replay_slot *slot, const Qest__V1__Page *page)
{
    qest_mark *mark = qest_marks_at(marks, slot->position);
    uint64_t first = slot->first, unpublished = marks->filtered ? 0 : mark->lag;
    if (!first && !page->more && page->latest_index >= unpublished)
        first = page->latest_index - unpublished + 1;
    /* The smoothed index that a survey expects is too low soon after a reset. */
    if (first <= slot->expected || (!marks->filtered && page->oldest_index <= slot->expected))
        return;
    qest_marks_tell(marks, "the estimates of '%s' from index %" PRIu64 " to %" PRIu64 " have expired",
                    marks->streams.keys[slot->position].bytes, slot->expected, first - 1);
    if (first > mark->next)
        mark->next = first;
}

static bool take_page(qest_replay *replay, qest_replay_slot *slot, const Qest__V1__Page *page,
                      qest_problem *problem)
{
    const qest_mark *mark = qest_marks_at(replay->marks, slot->position);
    if (replay->only_flushes)
        return true;
    if (page->created != mark->created) {
        qest_marks_replace(replay->marks, slot->position, page->created);
        slot->goal = UINT64_MAX;
        return !page->created || ask(replay, slot, problem);
    }
    tell_expired(replay->marks, slot, page);
    if (slot->goal == UINT64_MAX)
        slot->goal = page->latest_index;
    return !page->more || qest_mark_seen(mark) > slot->goal || ask(replay, slot, problem);
}

static bool take_response(qest_replay *replay, qest_problem *problem)
{
    qest_link *link = &replay->client->link;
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
    qest_marks_replace(replay->marks, slot->position, 0);
    return true;
}

static bool is_owed(qest_replay *replay, const qest_estimate *estimate)
{
    qest_replay_slot *slot = replay->reading;
    qest_mark *mark = qest_marks_at(replay->marks, slot->position);
    if (estimate->created != mark->created) /* it is asked again, from the start, when the page ends */
        return false;
    if (!slot->first && qest_marks_leads(replay->marks, estimate))
        slot->first = estimate->index;
    return qest_marks_advance(replay->marks, mark, estimate) && !replay->only_flushes;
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
