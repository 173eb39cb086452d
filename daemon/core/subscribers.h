/* A table's subscriptions, and which of them get which rows. */
#ifndef QEST_SUBSCRIBERS_H
#define QEST_SUBSCRIBERS_H

#include "core/batch.h"

enum { QEST_NEAR_MATCHES = 2 };

/* The subscriptions that match an entry's name, by their places. */
typedef struct {
    uint32_t checked; /* the subscribers' serial when this was brought up to date */
    uint16_t count;
    uint8_t detail;
    bool crowded; /* too many to list, so all are tried */
    union {
        uint32_t near[QEST_NEAR_MATCHES];
        uint32_t *far;
    };
} qest_matches;

typedef struct {
    qest_subscription **places; /* NULL where free */
    size_t size, capacity, count;
    size_t detailed; /* how many want more than a mean and a covariance */
    qest_list by_serial;
    uint32_t serial; /* goes up whenever one is made or ended */
    double levels[QEST_MAX_QUANTILES];
    size_t level_users[QEST_MAX_QUANTILES];
    uint64_t rows; /* published, whether or not anyone got them */
} qest_subscribers;

/* NULL if memory is short, which leaves `error` as it was, or if the quantiles cannot be given. */
qest_subscription *qest_subscribers_add(qest_subscribers *all, const qest_selection *selection,
                                        qest_error *error);
void qest_subscribers_remove(qest_subscribers *all, qest_subscription *subscription);

/* The memory that a subscription is charged for. */
size_t qest_subscription_bytes(const qest_subscription *subscription);

/* Whether any subscription matches the entry. */
bool qest_subscribers_want(qest_subscribers *all, qest_entry *entry);

/* The detail that the subscriptions to an entry want, as for qest_stream_set_detail. */
unsigned qest_subscribers_detail(qest_subscribers *all, qest_entry *entry);

/* Copies out the probabilities that subscribers want quantiles at, and returns how many. */
size_t qest_subscribers_levels(const qest_subscribers *all, double levels[QEST_MAX_QUANTILES]);

/* Delivers rows to the subscriptions that existed at `serial`. */
void qest_subscribers_publish(qest_table *table, const qest_rows *rows, uint32_t serial);
void qest_subscribers_announce_deletion(qest_subscribers *all, const qest_entry *entry);

/* Tells the subscriptions to a stream, or all for NULL, that they have lost rows. */
void qest_subscribers_announce_loss(qest_subscribers *all, const char *name);

void qest_matches_free(qest_matches *matches);

#endif
