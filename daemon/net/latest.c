#include "net/latest.h"

#include "engine/estimate/random.h"

#include <stdlib.h>
#include <string.h>

/* Bytes of unsent output past which a subscriber starts to skip rows. */
enum { SKIP_BACKLOG = 64 << 10 };

static qest_row **place_of(const qest_latest *latest, uint32_t tag, uint8_t kind)
{
    size_t mask = latest->capacity - 1, at = qest_random_scramble((uint64_t)tag << 2 | kind) & mask;
    while (latest->places[at] && (latest->places[at]->tag != tag || latest->places[at]->kind != kind))
        at = (at + 1) & mask;
    return &latest->places[at];
}

static bool grow(qest_latest *latest)
{
    qest_latest grown = *latest;
    grown.capacity = latest->capacity ? 2 * latest->capacity : 16;
    grown.bytes += (grown.capacity - latest->capacity) * sizeof(qest_row *);
    grown.places = calloc(grown.capacity, sizeof(qest_row *));
    if (!grown.places)
        return false;
    for (size_t i = 0; i < latest->capacity; i++)
        if (latest->places[i])
            *place_of(&grown, latest->places[i]->tag, latest->places[i]->kind) = latest->places[i];
    free(latest->places);
    *latest = grown;
    return true;
}

static bool put(qest_latest *latest, const qest_row *row)
{
    if (2 * latest->count >= latest->capacity && !grow(latest))
        return false;
    qest_row **place = place_of(latest, row->tag, row->kind);
    size_t held = *place ? (*place)->size : 0;
    qest_row *copy = *place && held == row->size ? *place : realloc(*place, row->size);
    if (!copy)
        return false;
    latest->count += held == 0;
    latest->bytes += row->size - held;
    *place = memcpy(copy, row, row->size);
    return true;
}

bool qest_latest_is_behind(const qest_latest *latest, const qest_connection *connection)
{
    size_t backlog = qest_connection_backlog(connection);
    return latest->count || backlog > SKIP_BACKLOG ||
           backlog > qest_core_config(connection->core)->limits.subscriber_buffer;
}

bool qest_latest_hold(qest_latest *latest, qest_connection *connection, size_t count,
                      const qest_row *const *rows)
{
    qest_core *core = connection->core;
    bool held = true;
    for (size_t i = 0; held && i < count; i++)
        held = put(latest, rows[i]);
    size_t more = latest->bytes > latest->charged ? latest->bytes - latest->charged : 0;
    if (!held || latest->bytes > qest_core_config(core)->limits.subscriber_buffer ||
        (more && !qest_core_charge(core, more))) {
        qest_latest_clear(latest, core);
        return false;
    }
    latest->charged += more;
    qest_connection_wake(connection);
    return true;
}

void qest_latest_forget(qest_latest *latest, uint32_t tag)
{
    for (uint8_t kind = QEST_FILTERED; latest->count && kind <= QEST_SMOOTHED; kind++) {
        qest_row *row = *place_of(latest, tag, kind);
        if (row)
            row->index = 0;
    }
}

size_t qest_latest_gather(qest_latest *latest)
{
    size_t count = 0;
    for (size_t i = 0; i < latest->capacity; i++) {
        qest_row *row = latest->places[i];
        latest->places[i] = NULL;
        if (row && row->index)
            latest->places[count++] = row;
        else
            free(row);
    }
    return count;
}

void qest_latest_clear(qest_latest *latest, qest_core *core)
{
    qest_core_refund(core, latest->charged);
    for (size_t i = 0; i < latest->capacity; i++)
        free(latest->places[i]);
    free(latest->places);
    *latest = (qest_latest){0};
}
