#include "client/cmd/holdback.h"

#include "engine/estimate/model.h"

#include <stdlib.h>
#include <string.h>

struct qest_held {
    qest_held *next;
    uint64_t index, seen; /* the row was published after reading number `seen` */
    _Alignas(qest_row) uint8_t row[];
};

static void pass_first(qest_holdback *held, qest_held **list)
{
    qest_held *first = *list;
    *list = first->next;
    held->pass(held->context, (const qest_row *)first->row);
    free(first);
}

/* Passes on the smoothed rows before this index, and the filtered ones that then have none ahead of them. */
static void release(qest_holdback *held, uint64_t index)
{
    for (;;) {
        if (held->filtered && (!held->smoothed || held->filtered->seen <= held->smoothed->seen)) {
            pass_first(held, &held->filtered);
        } else if (held->smoothed && held->smoothed->index < index) {
            if (held->latest == held->smoothed)
                held->latest = NULL;
            pass_first(held, &held->smoothed);
        } else {
            return;
        }
    }
}

static void hold_smoothed(qest_holdback *held, qest_held *copy)
{
    bool continues = held->latest && held->latest->seen == copy->seen;
    /* The first smoothed row after a reading is the oldest that the stream can still improve on. */
    if (!continues)
        release(held, copy->index);
    qest_held **place = continues ? &held->latest->next : &held->smoothed;
    copy->next = *place;
    if (*place && (*place)->index == copy->index) {
        copy->next = (*place)->next;
        free(*place);
    }
    *place = held->latest = copy;
}

bool qest_holdback_add(qest_holdback *held, const qest_row *row)
{
    qest_held *copy = malloc(sizeof *copy + row->size);
    if (!copy)
        return false;
    *copy = (qest_held){.index = row->index, .seen = row->index + row->lag};
    memcpy(copy->row, row, row->size);
    if (row->kind == QEST_SMOOTHED) {
        hold_smoothed(held, copy);
        return true;
    }
    *(held->filtered ? &held->end->next : &held->filtered) = copy;
    held->end = copy;
    release(held, row->index > QEST_MAX_LAG ? row->index - QEST_MAX_LAG : 0);
    return true;
}

void qest_holdback_drain(qest_holdback *held)
{
    release(held, UINT64_MAX);
}
