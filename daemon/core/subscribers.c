/* Each entry remembers the subscriptions that match it, and catches up lazily, trying only those made since
 * it last looked. So a row costs no matching, and a new subscription one match per active stream. */
#include "core/array.h"
#include "core/table.h"
#include "engine/estimate/method.h"
#include "engine/stream/name.h"

#include <stdlib.h>
#include <string.h>

/* An entry lists at most this many, which bounds its memory. */
enum { MOST_LISTED = 64, KEPT_PENDING = 64 };

/* A subscription's `detail`, beside those of qest_stream_set_detail. */
enum { DETAIL_SHAPE = 4 };

struct qest_subscription {
    qest_selection selection;
    uint32_t serial, place;
    uint8_t detail;
    uint8_t levels[QEST_MAX_QUANTILES];
    qest_list link;

    const qest_row **pending; /* during one publication */
    size_t pending_count, pending_capacity;
    bool touched, lost;
    qest_subscription *next_touched;
    char pattern[];
};

/* Serials may wrap. */
static bool is_after(uint32_t serial, uint32_t other)
{
    return (int32_t)(serial - other) > 0;
}

static qest_subscription *subscription_of(qest_list *link)
{
    return qest_owner_of(link, qest_subscription, link);
}

/* Subscriptions share places among the levels, so that each quantile is computed once. */
static bool claim_level(qest_subscribers *all, double level, uint8_t *place)
{
    size_t found = QEST_MAX_QUANTILES;
    for (size_t i = QEST_MAX_QUANTILES; i-- > 0;) {
        if (all->level_users[i] && all->levels[i] == level) {
            found = i;
            break;
        }
        if (!all->level_users[i])
            found = i;
    }
    if (found == QEST_MAX_QUANTILES)
        return false;
    all->levels[found] = level;
    all->level_users[found]++;
    *place = (uint8_t)found;
    return true;
}

static void release_levels(qest_subscribers *all, const qest_subscription *subscription, size_t count)
{
    for (size_t i = 0; i < count; i++)
        all->level_users[subscription->levels[i]]--;
}

static bool claim_levels(qest_subscribers *all, qest_subscription *subscription, qest_error *error)
{
    const qest_selection *selection = &subscription->selection;
    for (size_t i = 0; i < selection->quantile_count; i++) {
        double level = selection->quantiles[i];
        bool valid = level > 0 && level < 1;
        if (valid && i < QEST_MAX_QUANTILES && claim_level(all, level, &subscription->levels[i]))
            continue;
        release_levels(all, subscription, i);
        if (!valid)
            return qest_fail(error, "a quantile's probability must be between 0 and 1, not %g", level);
        return qest_fail(error, "all subscribers together may ask for at most %d different quantiles",
                         QEST_MAX_QUANTILES);
    }
    return true;
}

size_t qest_subscription_bytes(const qest_subscription *subscription)
{
    return sizeof *subscription + strlen(subscription->pattern) + 1 + KEPT_PENDING * sizeof(qest_row *);
}

qest_subscription *qest_subscribers_add(qest_subscribers *all, const qest_selection *selection,
                                        qest_error *error)
{
    size_t place = all->count < all->size ? 0 : all->size, size = strlen(selection->pattern) + 1;
    while (place < all->size && all->places[place])
        place++;
    qest_subscription *subscription = calloc(1, sizeof *subscription + size);
    if (!subscription)
        return NULL;
    subscription->selection = *selection;
    if (!qest_array_reserve(all->places, all->capacity, place + 1) ||
        !claim_levels(all, subscription, error)) {
        free(subscription);
        return NULL;
    }
    memcpy(subscription->pattern, selection->pattern, size);
    subscription->detail = selection->shape ? DETAIL_SHAPE
                                            : (selection->quantile_count ? QEST_DETAIL_QUANTILES : 0) |
                                                  (selection->components ? QEST_DETAIL_COMPONENTS : 0);
    subscription->serial = ++all->serial;
    subscription->place = (uint32_t)place;
    qest_list_init(&subscription->link);
    qest_list_append(&all->by_serial, &subscription->link);
    all->places[place] = subscription;
    all->size += place == all->size;
    all->count++;
    all->detailed += subscription->detail != 0;
    return subscription;
}

void qest_subscribers_remove(qest_subscribers *all, qest_subscription *subscription)
{
    release_levels(all, subscription, subscription->selection.quantile_count);
    qest_list_remove(&subscription->link);
    all->places[subscription->place] = NULL;
    all->serial++;
    all->count--;
    all->detailed -= subscription->detail != 0;
    free(subscription->pending);
    free(subscription);
}

const uint8_t *qest_subscription_levels(const qest_subscription *subscription)
{
    return subscription->levels;
}

size_t qest_subscribers_levels(const qest_subscribers *all, double levels[QEST_MAX_QUANTILES])
{
    size_t count = 0;
    for (size_t i = 0; i < QEST_MAX_QUANTILES; i++) {
        levels[i] = all->level_users[i] ? all->levels[i] : 0.5;
        count = all->level_users[i] ? i + 1 : count;
    }
    return count;
}

static const uint32_t *listed(const qest_matches *matches)
{
    return matches->count > QEST_NEAR_MATCHES ? matches->far : matches->near;
}

void qest_matches_free(qest_matches *matches)
{
    if (matches->count > QEST_NEAR_MATCHES)
        free(matches->far);
    matches->count = 0;
}

static bool selects(const qest_subscription *subscription, const qest_entry *entry)
{
    const qest_selection *selection = &subscription->selection;
    return qest_pattern_matches(subscription->pattern, entry->name) &&
           (!selection->permits || selection->permits(selection->context, entry->name));
}

static void catch_up(qest_subscribers *all, qest_entry *entry)
{
    qest_matches *matches = &entry->matches;
    uint32_t places[MOST_LISTED];
    size_t count = 0;
    unsigned detail = 0;
    for (size_t i = 0; i < matches->count; i++) {
        const qest_subscription *known = all->places[listed(matches)[i]];
        if (known && !is_after(known->serial, matches->checked)) {
            places[count++] = known->place;
            detail |= known->detail;
        }
    }
    bool from_scratch = matches->crowded || matches->checked == 0;
    for (qest_list *link = all->by_serial.previous; link != &all->by_serial; link = link->previous) {
        const qest_subscription *candidate = subscription_of(link);
        if (!from_scratch && !is_after(candidate->serial, matches->checked))
            break;
        if (!selects(candidate, entry))
            continue;
        if (count < MOST_LISTED)
            places[count] = candidate->place;
        count++;
        detail |= candidate->detail;
    }

    qest_matches_free(matches);
    *matches = (qest_matches){.checked = all->serial, .detail = (uint8_t)detail, .crowded = true};
    uint32_t *kept = matches->near;
    if (count > QEST_NEAR_MATCHES)
        kept = matches->far = count <= MOST_LISTED ? malloc(count * sizeof *kept) : NULL;
    if (kept) {
        memcpy(kept, places, count * sizeof *kept);
        matches->count = (uint16_t)count;
        matches->crowded = false;
    }
}

static const qest_matches *matches_of(qest_subscribers *all, qest_entry *entry)
{
    if (entry->matches.checked != all->serial)
        catch_up(all, entry);
    return &entry->matches;
}

unsigned qest_subscribers_detail(qest_subscribers *all, qest_entry *entry)
{
    unsigned detail = matches_of(all, entry)->detail;
    const qest_method *method = entry->model ? entry->model->method : NULL;
    if (detail & DETAIL_SHAPE && method && method->describe)
        detail |= method->sampled ? QEST_DETAIL_QUANTILES : QEST_DETAIL_COMPONENTS;
    return detail & ~(unsigned)DETAIL_SHAPE;
}

static inline void offer(qest_subscription *subscription, const qest_row *row, qest_subscription **touched)
{
    if (!(subscription->selection.kinds >> row->kind & 1))
        return;
    if (!subscription->touched) {
        subscription->touched = true;
        subscription->next_touched = *touched;
        *touched = subscription;
    }
    if (qest_array_reserve(subscription->pending, subscription->pending_capacity,
                           subscription->pending_count + 1))
        subscription->pending[subscription->pending_count++] = row;
    else
        subscription->lost = true;
}

static void deliver(qest_subscription *subscription, bool wanted, bool lost, bool many)
{
    if (wanted)
        subscription->selection.deliver(subscription->selection.context, subscription->pending_count,
                                        lost || subscription->lost ? NULL : subscription->pending);
    subscription->touched = subscription->lost = false;
    subscription->pending_count = 0;
    if (many && subscription->pending_capacity > KEPT_PENDING) {
        free(subscription->pending);
        subscription->pending = NULL;
        subscription->pending_capacity = 0;
    }
}

void qest_subscribers_publish(qest_table *table, const qest_rows *rows, uint32_t serial)
{
    qest_subscribers *all = &table->subscribers;
    qest_subscription *touched = NULL;
    size_t count = 0;
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row)); count++) {
        if (all->count == 0)
            continue;
        qest_entry *entry = table->by_tag[row->tag];
        const qest_matches *matches = matches_of(all, entry);
        for (size_t i = 0; i < matches->count; i++)
            offer(all->places[listed(matches)[i]], row, &touched);
        for (qest_list *link = all->by_serial.next; matches->crowded && link != &all->by_serial;
             link = link->next)
            if (selects(subscription_of(link), entry))
                offer(subscription_of(link), row, &touched);
    }
    all->rows += count;
    for (; touched; touched = touched->next_touched)
        deliver(touched, !is_after(touched->serial, serial), rows->failed, all->count > MOST_LISTED);
}

void qest_subscribers_announce_deletion(qest_subscribers *all, const qest_entry *entry)
{
    qest_list *head = &all->by_serial;
    for (qest_list *link = head->next; link != head; link = link->next) {
        const qest_selection *selection = &subscription_of(link)->selection;
        if (selection->deleted)
            selection->deleted(selection->context, entry->tag);
    }
}

bool qest_subscribers_want(qest_subscribers *all, qest_entry *entry)
{
    const qest_matches *matches = matches_of(all, entry);
    return matches->count || matches->crowded;
}

void qest_subscribers_announce_loss(qest_subscribers *all, const char *name)
{
    qest_list *head = &all->by_serial;
    for (qest_list *link = head->next; link != head; link = link->next)
        if (!name || qest_pattern_matches(subscription_of(link)->pattern, name))
            deliver(subscription_of(link), true, true, false);
}
