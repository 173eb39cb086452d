/* A producer's readings, in batches that are kept until acknowledged. There is no I/O and no clock here.
 *
 * A batch is open (taking readings), sealed (waiting to be sent) or sent. It is encoded each time it is sent,
 * because which names it must carry depends on the connection. */
#ifndef QEST_OUTBOX_H
#define QEST_OUTBOX_H

#include "client/lib/keys.h"
#include "client/lib/link.h"

typedef struct qest_outbox_batch qest_outbox_batch;

typedef struct {
    qest_keys streams; /* by handle */
    qest_outbox_batch *open;
    qest_outbox_batch *oldest, *newest; /* the sealed and sent ones, by sequence */
    qest_outbox_batch *unsent;          /* the first of them that is still to be sent, or NULL */
    qest_outbox_batch *spare;
    size_t batches;    /* sealed or sent */
    size_t awaited;    /* sent, and not answered */
    uint64_t sequence; /* of the latest sealed batch */
    uint64_t round;    /* counts the times that the daemon had to be told the names afresh */
    uint32_t numbered; /* names told in this round */
    qest_buffer numbers, times, names, name_pointers; /* room for encoding */
    qest_producer_counts counts;
} qest_outbox;

void qest_outbox_init(qest_outbox *outbox);
void qest_outbox_free(qest_outbox *outbox);

/* Opens a batch for at most this many readings shaped like the sample, in a frame of at most this size. */
bool qest_outbox_begin(qest_outbox *outbox, const qest_sample *sample, size_t max_readings, size_t max_frame);

/* Whether there is an open batch, and the reading may join it. */
bool qest_outbox_fits(const qest_outbox *outbox, uint32_t handle, const qest_sample *sample);

/* Adds a reading that fits. False, like qest_outbox_begin, if memory is short. */
bool qest_outbox_add(qest_outbox *outbox, uint32_t handle, const qest_sample *sample);

/* Closes the open batch, if there is one. */
void qest_outbox_seal(qest_outbox *outbox);

/* Queues the first unsent batch on the link. */
bool qest_outbox_send(qest_outbox *outbox, qest_client_link *link, qest_problem *problem);

/* Makes every batch and every name due to be sent again, as a new connection needs. */
void qest_outbox_rewind(qest_outbox *outbox);

/* Takes an Ack, whose batch is then counted and forgotten, or an Error, whose batch stays. False if the
 * response is neither, or does not fit a batch that was sent. */
bool qest_outbox_answer(qest_outbox *outbox, const Qest__V1__Response *response,
                        const qest_client_options *options);

#endif
