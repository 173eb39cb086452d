#include "core/history.h"

enum { PAGE_BYTES = 1 << 20 };

qest_history_range qest_history_all(void)
{
    return (qest_history_range){.kinds = 1U << QEST_FILTERED | 1U << QEST_SMOOTHED,
                                .to_index = UINT64_MAX,
                                .from_time = INT64_MIN,
                                .to_time = INT64_MAX};
}

static bool is_later(qest_history_place place, qest_history_place other)
{
    if (place.seen != other.seen)
        return place.seen > other.seen;
    return place.kind != other.kind ? place.kind > other.kind : place.index > other.index;
}

qest_row *qest_history_offer(qest_history_search *search, const qest_row *head)
{
    qest_history_range *range = &search->range;
    qest_history_place place = {head->index + head->lag, head->kind, head->index};
    if (!is_later(place, range->after) || !(range->kinds >> head->kind & 1) ||
        head->index < range->from_index || head->index > range->to_index || head->time < range->from_time ||
        head->time > range->to_time)
        return NULL;
    size_t size = qest_row_size(head->states, head->channels);
    qest_row *row = NULL;
    search->full = (range->limit && search->count == range->limit) ||
                   search->rows->used >= (search->most_bytes ? search->most_bytes : PAGE_BYTES) ||
                   !(row = qest_rows_add(search->rows, size));
    if (!row)
        return NULL;
    *row = *head;
    row->size = (uint32_t)size;
    row->tag = search->tag;
    range->after = place;
    search->count++;
    return row;
}
