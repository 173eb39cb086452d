/* Who hears which rows. Each entry remembers the subscriptions that match it, and catches up lazily, trying
 * only those made since it last looked. So a row costs no matching, and a new subscription one match for each
 * stream that speaks. */
#include "core/internal.h"
#include "engine/stream/name.h"

#include <stdlib.h>
#include <string.h>

/* An entry lists at most this many, which bounds its memory. */
enum { MOST_LISTED = 64, KEPT_PENDING = 64 };

struct qest_subscription {
    qest_selection interest;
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
static bool claim_level(qest_subscriptions *all, double level, uint8_t *place)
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

static void release_levels(qest_subscriptions *all, const qest_subscription *subscription, size_t count)
{
    for (size_t i = 0; i < count; i++)
        all->level_users[subscription->levels[i]]--;
}

static bool claim_levels(qest_subscriptions *all, qest_subscription *subscription, qest_error *error)
{
    const qest_selection *interest = &subscription->interest;
    for (size_t i = 0; i < interest->quantile_count; i++) {
        double level = interest->quantiles[i];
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

static size_t footprint(const char *pattern)
{
    return sizeof(qest_subscription) + strlen(pattern) + 1 + KEPT_PENDING * sizeof(qest_row *);
}

qest_subscription *qest_core_subscribe(qest_core *core, const qest_selection *interest, qest_error *error)
{
    qest_subscriptions *all = &core->subscriptions;
    size_t place = all->count < all->size ? 0 : all->size, size = strlen(interest->pattern) + 1;
    while (place < all->size && all->table[place])
        place++;
    qest_subscription *subscription = calloc(1, sizeof *subscription + size);
    qest_error_set(error, NULL, "the daemon has no memory left for subscriptions (limits.memory)");
    if (!subscription || !qest_array_reserve(all->table, all->capacity, place + 1) ||
        !qest_core_charge(core, footprint(interest->pattern))) {
        free(subscription);
        return NULL;
    }
    subscription->interest = *interest;
    if (!claim_levels(all, subscription, error)) {
        qest_core_refund(core, footprint(interest->pattern));
        free(subscription);
        return NULL;
    }
    memcpy(subscription->pattern, interest->pattern, size);
    subscription->detail = (interest->quantile_count ? QEST_DETAIL_QUANTILES : 0) |
                           (interest->components ? QEST_DETAIL_COMPONENTS : 0);
    subscription->serial = ++all->serial;
    subscription->place = (uint32_t)place;
    qest_list_init(&subscription->link);
    qest_list_append(&all->by_serial, &subscription->link);
    all->table[place] = subscription;
    all->size += place == all->size;
    all->count++;
    all->detailed += subscription->detail != 0;
    return subscription;
}

void qest_core_unsubscribe(qest_core *core, qest_subscription *subscription)
{
    qest_subscriptions *all = &core->subscriptions;
    release_levels(all, subscription, subscription->interest.quantile_count);
    qest_list_remove(&subscription->link);
    all->table[subscription->place] = NULL;
    all->serial++;
    all->count--;
    all->detailed -= subscription->detail != 0;
    qest_core_refund(core, footprint(subscription->pattern));
    free(subscription->pending);
    free(subscription);
}

const uint8_t *qest_subscription_levels(const qest_subscription *subscription)
{
    return subscription->levels;
}

size_t qest_audience_levels(const qest_core *core, double levels[QEST_MAX_QUANTILES])
{
    size_t count = 0;
    for (size_t i = 0; i < QEST_MAX_QUANTILES; i++) {
        levels[i] = core->subscriptions.level_users[i] ? core->subscriptions.levels[i] : 0.5;
        count = core->subscriptions.level_users[i] ? i + 1 : count;
    }
    return count;
}

static const uint32_t *listed(const qest_audience *audience)
{
    return audience->count > QEST_NEAR_LISTENERS ? audience->far : audience->near;
}

void qest_audience_free(qest_audience *audience)
{
    if (audience->count > QEST_NEAR_LISTENERS)
        free(audience->far);
    audience->count = 0;
}

static bool selects(const qest_subscription *subscription, const qest_entry *entry)
{
    const qest_selection *interest = &subscription->interest;
    return qest_pattern_matches(subscription->pattern, entry->name) &&
           (!interest->permits || interest->permits(interest->context, entry->name));
}

static void catch_up(qest_subscriptions *all, qest_entry *entry)
{
    qest_audience *audience = &entry->audience;
    uint32_t places[MOST_LISTED];
    size_t count = 0;
    unsigned detail = 0;
    for (size_t i = 0; i < audience->count; i++) {
        const qest_subscription *known = all->table[listed(audience)[i]];
        if (known && !is_after(known->serial, audience->checked)) {
            places[count++] = known->place;
            detail |= known->detail;
        }
    }
    bool from_scratch = audience->crowded || audience->checked == 0;
    for (qest_list *link = all->by_serial.previous; link != &all->by_serial; link = link->previous) {
        const qest_subscription *candidate = subscription_of(link);
        if (!from_scratch && !is_after(candidate->serial, audience->checked))
            break;
        if (!selects(candidate, entry))
            continue;
        if (count < MOST_LISTED)
            places[count] = candidate->place;
        count++;
        detail |= candidate->detail;
    }

    qest_audience_free(audience);
    *audience = (qest_audience){.checked = all->serial, .detail = (uint8_t)detail, .crowded = true};
    uint32_t *kept = audience->near;
    if (count > QEST_NEAR_LISTENERS)
        kept = audience->far = count <= MOST_LISTED ? malloc(count * sizeof *kept) : NULL;
    if (kept) {
        memcpy(kept, places, count * sizeof *kept);
        audience->count = (uint16_t)count;
        audience->crowded = false;
    }
}

static const qest_audience *audience_of(qest_subscriptions *all, qest_entry *entry)
{
    if (entry->audience.checked != all->serial)
        catch_up(all, entry);
    return &entry->audience;
}

unsigned qest_audience_detail(qest_core *core, qest_entry *entry)
{
    return audience_of(&core->subscriptions, entry)->detail;
}

static inline void touch(qest_subscription *subscription, qest_subscription **touched)
{
    if (!subscription->touched) {
        subscription->touched = true;
        subscription->next_touched = *touched;
        *touched = subscription;
    }
}

static inline void offer(qest_subscription *subscription, const qest_row *row, qest_subscription **touched)
{
    if (!(subscription->interest.kinds >> row->kind & 1))
        return;
    touch(subscription, touched);
    if (qest_array_reserve(subscription->pending, subscription->pending_capacity,
                           subscription->pending_count + 1))
        subscription->pending[subscription->pending_count++] = row;
    else
        subscription->lost = true;
}

static void deliver(qest_subscription *subscription, bool wanted, bool lost, bool many)
{
    if (wanted)
        subscription->interest.deliver(subscription->interest.context, subscription->pending_count,
                                       lost || subscription->lost ? NULL : subscription->pending);
    subscription->touched = subscription->lost = false;
    subscription->pending_count = 0;
    if (many && subscription->pending_capacity > KEPT_PENDING) {
        free(subscription->pending);
        subscription->pending = NULL;
        subscription->pending_capacity = 0;
    }
}

void qest_audience_publish(qest_core *core, const qest_rows *rows, uint32_t serial)
{
    qest_subscriptions *all = &core->subscriptions;
    qest_subscription *touched = NULL;
    size_t count = 0;
    for (const qest_row *row = NULL; (row = qest_rows_next(rows, row)); count++) {
        if (all->count == 0)
            continue;
        qest_entry *entry = core->registry.by_tag[row->tag];
        const qest_audience *audience = audience_of(all, entry);
        for (size_t i = 0; i < audience->count; i++)
            offer(all->table[listed(audience)[i]], row, &touched);
        for (qest_list *link = all->by_serial.next; audience->crowded && link != &all->by_serial;
             link = link->next)
            if (selects(subscription_of(link), entry))
                offer(subscription_of(link), row, &touched);
    }
    core->counters.rows += count;
    for (; touched; touched = touched->next_touched)
        deliver(touched, !is_after(touched->serial, serial), rows->failed, all->count > MOST_LISTED);
}

void qest_audience_announce_deletion(qest_core *core, const qest_entry *entry)
{
    qest_list *head = &core->subscriptions.by_serial;
    for (qest_list *link = head->next; link != head; link = link->next) {
        const qest_selection *interest = &subscription_of(link)->interest;
        if (interest->deleted)
            interest->deleted(interest->context, entry->tag);
    }
}

bool qest_audience_exists(qest_core *core, qest_entry *entry)
{
    const qest_audience *audience = audience_of(&core->subscriptions, entry);
    return audience->count || audience->crowded;
}

void qest_audience_announce_loss(qest_core *core, const char *name)
{
    qest_list *head = &core->subscriptions.by_serial;
    for (qest_list *link = head->next; link != head; link = link->next)
        if (!name || qest_pattern_matches(subscription_of(link)->pattern, name))
            deliver(subscription_of(link), true, true, false);
}
