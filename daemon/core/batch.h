/* A batch, as the core and its backends see it: readings, or one command for some streams. */
#ifndef QEST_BATCH_H
#define QEST_BATCH_H

#include "core/core.h"

typedef struct qest_table qest_table;

typedef struct {
    qest_entry *entry; /* pinned */
    int64_t time;
    uint32_t data;     /* where its values start in the batch's */
    uint32_t position; /* among all that were added, refused ones too */
} qest_item;

struct qest_batch {
    qest_table *table;
    qest_action action;
    int64_t arrival;
    uint64_t submitted; /* on the monotonic clock, in nanoseconds */
    uint64_t serial;    /* its place in the backend's log */
    size_t capacity, item_count;
    qest_item *items; /* those that are not refused */
    qest_outcome *outcomes;
    double *data;
    size_t data_count, data_capacity;
    double cost; /* nanoseconds of estimation */
    size_t bytes;

    bool identified; /* it has the next two */
    uint8_t producer[16];
    uint64_t sequence;

    size_t parts; /* that workers or the backend have not finished with */
    void (*fed)(qest_batch *batch);
    qest_receipt receipt;
    qest_batch_done *done;
    void *context;
    qest_list link; /* the backend's */
};

/* As qest_batch_new, for any table. */
qest_batch *qest_batch_for(qest_table *table, qest_action action, size_t capacity);

/* Adds a reading from a log: a value for each channel, then the inputs. Returns as qest_batch_add. */
unsigned qest_batch_add_logged(qest_batch *batch, qest_entry *entry, int64_t time, size_t width,
                               const double *data);

/* Adds a stream that exists to a command. */
void qest_batch_add_stream(qest_batch *batch, qest_entry *entry);

/* The memory that it takes until it is finished. */
size_t qest_batch_bytes(const qest_batch *batch);

/* Unpins its entries, which leaves it with nothing to do. */
void qest_batch_drop_items(qest_batch *batch);

#endif
