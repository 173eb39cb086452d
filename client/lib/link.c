#include "client/lib/link.h"

#include "client/lib/problem.h"
#include "proto/token.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

qest_client_options qest_client_defaults(void)
{
    return (qest_client_options){.connect_seconds = 10,
                                 .reply_seconds = 60,
                                 .cancel_descriptor = -1,
                                 .retry_seconds = 30,
                                 .in_flight = 32768};
}

static bool find_token(qest_client_link *link, const qest_client_options *options, qest_problem *problem)
{
    const char *path =
        options->token ? NULL : qest_option_or_variable(options->token_file, "QEST_TOKEN_FILE");
    qest_token read;
    const char *fault = path ? qest_token_read(path, &read) : NULL;
    const char *token = path ? read.text : qest_option_or_variable(options->token, "QEST_TOKEN");
    link->token = fault ? NULL : strdup(token ? token : "");
    explicit_bzero(&read, sizeof read);
    if (fault)
        return qest_report(problem, ARGUMENT, "cannot read the token from %.400s: %s", path, fault);
    return link->token || qest_report_no_memory(problem);
}

/* Points the transport at the next server in the list, wrapping round at its end. */
static bool aim_at_next(qest_client_link *link, qest_problem *problem)
{
    char address[320];
    const char *next = link->next_server + strspn(link->next_server, " ");
    size_t length = strcspn(next, ",");
    snprintf(address, sizeof address, "%.*s", (int)length, next);
    link->next_server = next[length] ? next + length + 1 : link->servers;
    return qest_transport_aim(&link->transport, address, problem);
}

static bool list_servers(qest_client_link *link, const char *servers, qest_problem *problem)
{
    if (!(link->next_server = link->servers = strdup(servers)))
        return qest_report_no_memory(problem);
    do {
        link->server_count++;
        if (!aim_at_next(link, problem))
            return false;
    } while (link->next_server != link->servers);
    return true;
}

bool qest_link_open(qest_client_link *link, const qest_client_options *options, bool is_producer,
                    qest_problem *problem)
{
    double connect = options->connect_seconds, reply = options->reply_seconds;
    *link = (qest_client_link){.transport = {.socket = -1, .cancel = options->cancel_descriptor},
                               .is_producer = is_producer,
                               .connect_seconds =
                                   reply >= 0 && (connect < 0 || reply < connect) ? reply : connect,
                               .reply_seconds = reply};
    const char *server = options->server ? options->server : getenv("QEST_SERVER");
    if (!server || (!*server && !options->server))
        server = QEST_DEFAULT_SERVER;
    if (!list_servers(link, server, problem))
        return false;
    if (!qest_tunnel_init(&link->transport.tunnel, options, problem) || !find_token(link, options, problem))
        return false;
    if (is_producer && getentropy(link->producer, sizeof link->producer) != 0)
        return qest_report(problem, CONNECTION, "cannot draw a producer's identity: %s", strerror(errno));
    if (qest_link_connect(link, INFINITY, problem))
        return true;
    if (problem->code == QEST_PROBLEM_CONNECTION || problem->code == QEST_PROBLEM_PROTOCOL) {
        size_t used = strlen(problem->text);
        snprintf(problem->text + used, sizeof problem->text - used,
                 "; check that qestd is running, and that this is its 'listen' address");
    } else if (problem->code == QEST_PROBLEM_DENIED && !*link->token &&
               strstr(problem->text, "needs a token")) {
        size_t used = strlen(problem->text);
        snprintf(problem->text + used, sizeof problem->text - used,
                 "; name its file with --token-file or $QEST_TOKEN_FILE");
    }
    return false;
}

void qest_link_free(qest_client_link *link)
{
    qest_link_drop(link);
    qest_tunnel_free(&link->transport.tunnel);
    qest_buffer_free(&link->input);
    qest_buffer_free(&link->output);
    qest_decoder_free(&link->decoder);
    if (link->token)
        explicit_bzero(link->token, strlen(link->token));
    free(link->token);
    free(link->servers);
}

static bool greet(qest_client_link *link, double deadline, qest_problem *problem)
{
    Qest__V1__Hello hello = QEST__V1__HELLO__INIT;
    hello.version = QEST_PROTOCOL_VERSION;
    hello.producer = (ProtobufCBinaryData){link->is_producer ? QEST_PRODUCER_SIZE : 0, link->producer};
    hello.token = qest_link_bytes(link->token);
    Qest__V1__Request request = QEST__V1__REQUEST__INIT;
    request.body_case = QEST__V1__REQUEST__BODY_HELLO;
    request.hello = &hello;
    if (!qest_link_queue(link, &request, problem))
        return false;
    Qest__V1__Response *response = qest_link_await(link, QEST__V1__RESPONSE__BODY_WELCOME, deadline, problem);
    if (!response)
        return problem->code == QEST_PROBLEM_TIMEOUT &&
               qest_link_fail_silent(link, link->connect_seconds, problem);
    const Qest__V1__Welcome *welcome = response->welcome;
    if (welcome->version != QEST_PROTOCOL_VERSION || !welcome->max_frame || !welcome->max_batch)
        return qest_link_fail_protocol(link, "a welcome with an unknown version or no limits", problem);
    link->max_frame = welcome->max_frame;
    link->max_batch = welcome->max_batch;
    link->idle_seconds = welcome->idle_seconds;
    return true;
}

/* It starts with the server after the last one, which may have been lost by falling silent. */
bool qest_link_connect(qest_client_link *link, double deadline, qest_problem *problem)
{
    qest_link_drop(link);
    for (size_t left = link->server_count; left > 0 && aim_at_next(link, problem); left--) {
        /* A silent server must leave the others their share of the time. */
        double now = qest_clock_now(), share = now + (deadline - now) / (double)left;
        share = qest_clock_earlier(share, qest_clock_after(link->connect_seconds));
        if (qest_transport_connect(&link->transport, share, problem) && greet(link, share, problem))
            return true;
        qest_link_drop(link);
        if (problem->code == QEST_PROBLEM_CANCELLED)
            break;
    }
    return false;
}

void qest_link_drop(qest_client_link *link)
{
    qest_transport_close(&link->transport);
    link->input.start = link->input.end;
    link->output.start = link->output.end;
}

void qest_link_drop_if_stale(qest_client_link *link)
{
    if (!qest_link_is_up(link))
        return;
    /* The margin keeps a request from crossing the daemon's farewell on the way. */
    bool expiring = link->idle_seconds > 0 && qest_clock_now() - link->heard > 0.9 * link->idle_seconds;
    Qest__V1__Response *response = NULL;
    qest_problem ignored;
    if (expiring || !qest_link_poll(link, &response, &ignored) || response)
        qest_link_drop(link);
}

bool qest_link_queue(qest_client_link *link, Qest__V1__Request *request, qest_problem *problem)
{
    request->id = ++link->last_id;
    return qest_frame_encode(&link->output, &request->base) || qest_report_no_memory(problem);
}

static qest_frame_result decode(qest_client_link *link, ProtobufCMessage **message)
{
    return qest_frame_decode(&link->decoder, &link->input, QEST_MAX_RESPONSE, &qest__v1__response__descriptor,
                             message);
}

static bool take(qest_client_link *link, Qest__V1__Response **response, qest_problem *problem)
{
    ProtobufCMessage *message = NULL;
    qest_frame_result result = decode(link, &message);
    if (result == QEST_FRAME_INCOMPLETE) {
        /* After a failed write, what is left to read may hold acknowledgements, or the reason. */
        bool writable = qest_transport_write(&link->transport, &link->output, problem);
        size_t before = qest_buffer_size(&link->input);
        if (!qest_transport_read(&link->transport, &link->input, problem))
            return false;
        if (qest_buffer_size(&link->input) == before)
            return writable;
        link->heard = qest_clock_now();
        result = decode(link, &message);
    }
    if (result == QEST_FRAME_INCOMPLETE)
        return true;
    if (result == QEST_FRAME_TOO_COSTLY && !link->decoder.arena)
        return qest_report_no_memory(problem);
    if (result != QEST_FRAME_MESSAGE)
        return qest_link_fail_protocol(link, "bytes that are no response", problem);
    *response = (Qest__V1__Response *)message;
    if ((*response)->id != 0 || (*response)->body_case != QEST__V1__RESPONSE__BODY_ERROR)
        return true;
    qest_link_explain((*response)->error, problem);
    return false;
}

bool qest_link_poll(qest_client_link *link, Qest__V1__Response **response, qest_problem *problem)
{
    *response = NULL;
    if (take(link, response, problem))
        return true;
    qest_link_drop(link);
    return false;
}

Qest__V1__Response *qest_link_await(qest_client_link *link, Qest__V1__Response__BodyCase body,
                                    double deadline, qest_problem *problem)
{
    Qest__V1__Response *response = NULL;
    while (!response) {
        if (!qest_link_poll(link, &response, problem))
            return NULL;
        if (response)
            break;
        qest_wake wake =
            qest_transport_wait(&link->transport, qest_buffer_size(&link->output) > 0, -1, deadline, problem);
        if (wake == QEST_WAKE_DEADLINE)
            *problem = (qest_problem){QEST_PROBLEM_TIMEOUT, "nothing arrived in time"};
        if (wake != QEST_WAKE_SOCKET)
            return NULL;
    }
    if (response->id == link->last_id && response->body_case == body)
        return response;
    if (response->id == link->last_id && response->body_case == QEST__V1__RESPONSE__BODY_ERROR)
        qest_link_explain(response->error, problem);
    else
        qest_link_fail_protocol(link, "an answer that fits no request", problem);
    return NULL;
}

Qest__V1__Response *qest_link_call(qest_client_link *link, Qest__V1__Request *request,
                                   Qest__V1__Response__BodyCase body, qest_problem *problem)
{
    if (request && !qest_link_queue(link, request, problem))
        return NULL;
    Qest__V1__Response *response =
        qest_link_await(link, body, qest_clock_after(link->reply_seconds), problem);
    if (!response && problem->code == QEST_PROBLEM_TIMEOUT)
        qest_link_fail_silent(link, link->reply_seconds, problem);
    else if (!response && problem->code == QEST_PROBLEM_CANCELLED)
        qest_link_drop(link); /* or the answer would be taken for the next request's */
    return response;
}

void qest_link_explain(const Qest__V1__Error *error, qest_problem *problem)
{
    static const qest_problem_code codes[] = {
        [QEST__V1__ERROR__CODE__UNSPECIFIED] = QEST_PROBLEM_BAD_REQUEST,
        [QEST__V1__ERROR__CODE__BAD_REQUEST] = QEST_PROBLEM_BAD_REQUEST,
        [QEST__V1__ERROR__CODE__NOT_FOUND] = QEST_PROBLEM_NOT_FOUND,
        [QEST__V1__ERROR__CODE__LIMIT] = QEST_PROBLEM_LIMIT,
        [QEST__V1__ERROR__CODE__DENIED] = QEST_PROBLEM_DENIED,
        [QEST__V1__ERROR__CODE__UNAVAILABLE] = QEST_PROBLEM_UNAVAILABLE,
        [QEST__V1__ERROR__CODE__TOO_SLOW] = QEST_PROBLEM_TOO_SLOW,
    };
    size_t code = (size_t)error->code;
    qest_problem_set(problem, codes[code < sizeof codes / sizeof *codes ? code : 0], "%s", error->message);
}

bool qest_link_fail_protocol(qest_client_link *link, const char *what, qest_problem *problem)
{
    qest_link_drop(link);
    return qest_report(problem, PROTOCOL, "%s does not follow the qest protocol: it sent %s",
                       link->transport.address, what);
}

bool qest_link_fail_silent(qest_client_link *link, double seconds, qest_problem *problem)
{
    qest_link_drop(link);
    return qest_report(problem, CONNECTION, "no answer from %s within %g s", link->transport.address,
                       seconds);
}
