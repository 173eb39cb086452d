/* One client's TCP connection as two buffers, with the limits, TLS and identity that every door shares.
 *
 * A link is open, then perhaps finishing (sending what is left, and reading nothing), then closing, then
 * gone. Output is sent once per turn of the loop, so that many replies share a system call. */
#ifndef QEST_LINK_H
#define QEST_LINK_H

#include "core/core.h"
#include "net/access.h"
#include "net/address.h"
#include "net/tls.h"
#include "proto/frame.h"

/* What all links share. */
typedef struct qest_links qest_links;

typedef struct qest_link qest_link;

typedef struct {
    size_t size; /* of the door's own object, which starts with a qest_link and is otherwise zeroed */
    /* Called after the TLS handshake, if there is one. */
    void (*opened)(qest_link *link);
    /* Takes what it can from link->input. Called when bytes arrive, output has drained, or qest_link_wake
     * asked. */
    void (*work)(qest_link *link);
    /* Writes a last word to a client that is being turned away, perhaps in place of `opened`. */
    void (*refuse)(qest_link *link, qest_result result, const char *message);
    /* The link is closing, and was opened. Its memory stays while it is held. */
    void (*closed)(qest_link *link);
} qest_door;

/* What a listener's connections meet. */
typedef struct {
    const qest_door *door;
    void *shared; /* becomes each link's */
    bool secure;  /* they speak TLS, if the access rules have any */
} qest_entrance;

typedef enum { QEST_LINK_OPEN, QEST_LINK_FINISHING, QEST_LINK_CLOSING } qest_link_state;

struct qest_link {
    qest_core *core;
    void *shared; /* the listener's context */
    qest_buffer input, output;
    qest_link_state state;
    bool ended;                   /* the client has sent all that it will */
    char peer[QEST_ADDRESS_SIZE]; /* its address and port, for the log */
    qest_grants *grants;          /* NULL until qest_link_identify succeeds */

    /* The rest is private to link.c. */
    qest_links *links;
    const qest_door *door;
    uv_tcp_t socket;
    uv_timer_t timer;
    uv_write_t write;
    uv_shutdown_t shutdown;
    qest_tls *tls; /* NULL for none */
    qest_buffer sealed, sending;
    qest_list link, due;
    size_t holders, charged;
    uint64_t heard_ms, patience_ms;
    const char *timeout_message;
    bool admitted, introduced, heard, reading, paused, woken, shut, deadline_fixed;
};

/* It takes the access rules, even if it fails. */
qest_links *qest_links_new(uv_loop_t *loop, qest_core *core, qest_access *access);

/* Takes new access rules, and ends the connections whose grants they remove or change. */
void qest_links_set_access(qest_links *links, qest_access *access);

/* Valid until the loop's next turn. */
const qest_access *qest_links_access(const qest_links *links);

/* Sends what it can without waiting, and closes every link. The memory goes once the loop has turned. */
void qest_links_close(qest_links *links);

/* Accepts the connection that is waiting at a listener. */
void qest_links_accept(qest_links *links, uv_stream_t *listener, const qest_entrance *entrance);

/* Sets link->grants by this token, if its size is not 0, and the client's certificate. Returns NULL, or
 * static text that says why the client is refused. */
const char *qest_link_identify(qest_link *link, const void *token, size_t size);

/* Call after adding to link->output. False means that memory has run out, and the link is closing. */
bool qest_link_wrote(qest_link *link, bool succeeded);

/* Bytes written and not yet taken by the kernel. */
static inline size_t qest_link_backlog(const qest_link *link)
{
    return qest_buffer_size(&link->output) + qest_buffer_size(&link->sealed) +
           qest_buffer_size(&link->sending);
}

/* Stops or resumes reading from the socket, which slows the client through TCP's own flow control. */
void qest_link_pause(qest_link *link, bool paused);

/* Has `work` called before the loop next waits. */
void qest_link_wake(qest_link *link);

/* Refuses the client with this message after this many seconds: from now if `fixed`, otherwise of silence
 * while it is being read. 0 is never. The message must be static. */
void qest_link_time_out(qest_link *link, double seconds, bool fixed, const char *message);

/* Sends what is left, within a time limit, and then closes. */
void qest_link_finish(qest_link *link);
void qest_link_close(qest_link *link);

/* Keeps the link's memory, for a callback that may come after it has closed. */
void qest_link_hold(qest_link *link);
void qest_link_release(qest_link *link);

#endif
