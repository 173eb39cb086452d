/* A greeted connection to the daemon: requests out, responses in. It can be made again after it is lost. */
#ifndef QEST_LINK_H
#define QEST_LINK_H

#include "client/lib/transport.h"

#include <qest.pb-c.h>
#include <string.h>

typedef struct {
    qest_transport transport;
    qest_buffer input, output;
    qest_decoder decoder;
    char *servers; /* with commas between */
    const char *next_server;
    size_t server_count;
    char *token;
    uint8_t producer[QEST_PRODUCER_SIZE];
    bool is_producer;
    double connect_seconds, reply_seconds;
    uint64_t last_id;
    double heard;                /* when bytes last arrived */
    size_t max_frame, max_batch; /* the daemon's limits, as is idle_seconds */
    double idle_seconds;
} qest_client_link;

static inline ProtobufCBinaryData qest_link_bytes(const char *text)
{
    return (ProtobufCBinaryData){text ? strlen(text) : 0, (uint8_t *)text};
}

static inline bool qest_link_is_up(const qest_client_link *link)
{
    return link->transport.socket >= 0;
}

/* Makes the first connection. Call qest_link_free whether or not it succeeds. */
bool qest_link_open(qest_client_link *link, const qest_client_options *options, bool is_producer,
                    qest_problem *problem);
void qest_link_free(qest_client_link *link);

/* Connects afresh, within the connect timeout or by the deadline. */
bool qest_link_connect(qest_client_link *link, double deadline, qest_problem *problem);
void qest_link_drop(qest_client_link *link);

/* With no answer owed: drops the link if the daemon has ended it, or soon will for its silence. */
void qest_link_drop_if_stale(qest_client_link *link);

/* Gives the request the next id, and queues it. */
bool qest_link_queue(qest_client_link *link, Qest__V1__Request *request, qest_problem *problem);

/* Takes a response if one has arrived, else writes what it can and sets *response to NULL. A response lasts
 * until the next is taken. An Error with id 0 is a failure; every failure drops the link. */
bool qest_link_poll(qest_client_link *link, Qest__V1__Response **response, qest_problem *problem);

/* Waits for a response with this body to the latest request. An Error is a failure. */
Qest__V1__Response *qest_link_await(qest_client_link *link, Qest__V1__Response__BodyCase body,
                                    double deadline, qest_problem *problem);

/* Queues the request unless it is NULL, and waits for its response within the reply timeout. */
Qest__V1__Response *qest_link_call(qest_client_link *link, Qest__V1__Request *request,
                                   Qest__V1__Response__BodyCase body, qest_problem *problem);

void qest_link_explain(const Qest__V1__Error *error, qest_problem *problem);

/* Each drops the link, says why, and returns false. */
bool qest_link_fail_protocol(qest_client_link *link, const char *what, qest_problem *problem);
bool qest_link_fail_silent(qest_client_link *link, double seconds, qest_problem *problem);

#endif
