/* What link.c, which moves one connection's bytes, shares with links.c, which keeps the set of them. */
#ifndef QEST_LINKS_H
#define QEST_LINKS_H

#include "net/link.h"

enum { QEST_LINK_READ_SIZE = 256 << 10 };

struct qest_links {
    uv_prepare_t before_waiting;
    uv_idle_t keep_turning;
    qest_core *core;
    qest_access *access;
    qest_list all, due;
    size_t turned_away;
    int open_handles;
    char incoming[QEST_LINK_READ_SIZE];
};

/* Hands the link to its door. */
void qest_link_introduce(qest_link *link);

/* The link's turn, once it is due. */
void qest_link_serve(qest_link *link);
void qest_link_send_output(qest_link *link);

/* Has the door tell an open link's client why, and finishes the link. */
void qest_link_turn_away(qest_link *link, qest_result result, const char *message);

#endif
