/* The inside of a qest_client, for the parts of the library that send queries through one. */
#ifndef QEST_QUERY_H
#define QEST_QUERY_H

#include "client/lib/cursor.h"

struct qest_client {
    qest_client_link link;
    qest_cursor cursor;
    const Qest__V1__StreamInfo *listed; /* during a qest_stream_callback, else NULL */
};

/* With no answer owed: makes a new connection unless the present one is still good. */
bool qest_client_connect(qest_client *client, qest_problem *problem);

/* The next response to any request. TIMEOUT and CANCELLED leave the link up. */
Qest__V1__Response *qest_client_receive(qest_client *client, double deadline, qest_problem *problem);

/* Queues a request for a page of history. */
bool qest_client_queue_history(qest_client *client, const char *stream, const qest_range *range,
                               qest_problem *problem);

static inline qest_place qest_place_of(const qest_estimate *estimate)
{
    return (qest_place){estimate->index, estimate->lag, estimate->kind};
}

#endif
