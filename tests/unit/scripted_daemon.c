#include "tests/unit/scripted_daemon.h"

#include <check.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void scripted_daemon_reply(scripted_daemon *daemon, uint64_t id, const void *body)
{
    Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
    response.id = id;
    response.error = (Qest__V1__Error *)body; /* the bodies share their place */
    const ProtobufCMessageDescriptor *type = response.base.descriptor;
    for (size_t i = 0; i < type->n_fields; i++)
        if (type->fields[i].descriptor == ((const ProtobufCMessage *)body)->descriptor)
            response.body_case = type->fields[i].id;
    qest_buffer frame = {0};
    ck_assert(qest_frame_encode(&frame, &response.base));
    send(daemon->peer, frame.bytes, frame.end, MSG_NOSIGNAL);
    qest_buffer_free(&frame);
}

void scripted_daemon_refuse(scripted_daemon *daemon, uint64_t id, Qest__V1__Error__Code code,
                            const char *text)
{
    Qest__V1__Error error = QEST__V1__ERROR__INIT;
    error.code = code;
    error.message = (char *)text;
    scripted_daemon_reply(daemon, id, &error);
}

static void serve(scripted_daemon *daemon)
{
    enum { READ_SIZE = 1 << 16 };
    Qest__V1__Welcome welcome = QEST__V1__WELCOME__INIT;
    welcome.version = QEST_PROTOCOL_VERSION;
    welcome.max_frame = daemon->max_frame ? daemon->max_frame : 1 << 20;
    welcome.max_batch = daemon->max_batch ? daemon->max_batch : 1 << 16;
    qest_buffer input = {0};
    qest_decoder decoder = {0};
    for (bool open = true; open;) {
        ProtobufCMessage *message = NULL;
        qest_frame_result result =
            qest_frame_decode(&decoder, &input, welcome.max_frame, &qest__v1__request__descriptor, &message);
        if (result == QEST_FRAME_INCOMPLETE) {
            ssize_t size = recv(daemon->peer, qest_buffer_reserve(&input, READ_SIZE), READ_SIZE, 0);
            open = size > 0;
            input.end += open ? (size_t)size : 0;
            continue;
        }
        ck_assert_int_eq(result, QEST_FRAME_MESSAGE);
        const Qest__V1__Request *request = (Qest__V1__Request *)message;
        if (request->body_case == QEST__V1__REQUEST__BODY_HELLO)
            scripted_daemon_reply(daemon, request->id, &welcome);
        if (request->body_case == QEST__V1__REQUEST__BODY_GOODBYE)
            scripted_daemon_reply(daemon, request->id, &(Qest__V1__Done)QEST__V1__DONE__INIT);
        open = daemon->script(daemon, request);
    }
    qest_buffer_free(&input);
    qest_decoder_free(&decoder);
}

static void *accept_all(void *context)
{
    scripted_daemon *daemon = context;
    while ((daemon->peer = accept(daemon->listener, NULL, NULL)) >= 0) {
        setsockopt(daemon->peer, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        daemon->connections++;
        serve(daemon);
        close(daemon->peer);
        daemon->closed++;
    }
    return NULL;
}

qest_client_options scripted_daemon_start(scripted_daemon *daemon)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    daemon->listener = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert_int_eq(bind(daemon->listener, (struct sockaddr *)&address, size), 0);
    ck_assert_int_eq(listen(daemon->listener, 8), 0);
    ck_assert_int_eq(getsockname(daemon->listener, (struct sockaddr *)&address, &size), 0);
    snprintf(daemon->address, sizeof daemon->address, "127.0.0.1:%u", ntohs(address.sin_port));
    ck_assert_int_eq(pthread_create(&daemon->thread, NULL, accept_all, daemon), 0);
    qest_client_options options = qest_client_defaults();
    options.server = daemon->address;
    return options;
}

void scripted_daemon_stop(scripted_daemon *daemon)
{
    shutdown(daemon->listener, SHUT_RDWR);
    pthread_join(daemon->thread, NULL);
    close(daemon->listener);
}
