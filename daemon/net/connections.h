/* What connection.c, which moves one connection's bytes, shares with connections.c, which keeps the set of
 * them. */
#ifndef QEST_CONNECTIONS_H
#define QEST_CONNECTIONS_H

#include "net/connection.h"

enum { QEST_CONNECTION_READ_SIZE = 256 << 10 };

struct qest_connections {
    uv_prepare_t before_waiting;
    uv_idle_t keep_turning;
    qest_core *core;
    qest_access *access;
    qest_list all, due;
    size_t turned_away;
    int open_handles;
    char incoming[QEST_CONNECTION_READ_SIZE];
};

/* Calls the protocol's `opened`, once the connection can carry data. */
void qest_connection_begin(qest_connection *connection);

/* A connection's turn: the protocol's work if it was woken, then its output and memory accounts. */
void qest_connection_serve(qest_connection *connection);
void qest_connection_send_output(qest_connection *connection);

/* Has the protocol tell an open connection's client why, and finishes the connection. */
void qest_connection_turn_away(qest_connection *connection, qest_result result, const char *message);

#endif
