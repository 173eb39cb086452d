#include "client/cmd/remote.h"

#include <string.h>

const qest_flag qest_remote_flags[] = {
    {"server", 's', QEST_FLAG_TEXT, offsetof(qest_client_options, server), "HOST:PORT",
     "the daemon, or several with commas (default: $QEST_SERVER, else " QEST_DEFAULT_SERVER ")", 0, 0},
    {"timeout", 0, QEST_FLAG_NUMBER, offsetof(qest_client_options, reply_seconds), "SECONDS",
     "how long to wait for an answer (default: 60)", 0.001, 0},
    {"token-file", 0, QEST_FLAG_TEXT, offsetof(qest_client_options, token_file), "FILE",
     "holds the token (default: $QEST_TOKEN_FILE, else the token is $QEST_TOKEN)", 0, 0},
    {"tls", 0, QEST_FLAG_SWITCH, offsetof(qest_client_options, tls), NULL,
     "use TLS; the next four imply it (or $QEST_TLS=1)", 0, 0},
    {"tls-ca", 0, QEST_FLAG_TEXT, offsetof(qest_client_options, tls_ca), "FILE",
     "the authorities to trust (default: $QEST_TLS_CA, else the system's)", 0, 0},
    {"tls-cert", 0, QEST_FLAG_TEXT, offsetof(qest_client_options, tls_cert), "FILE",
     "a client certificate (default: $QEST_TLS_CERT)", 0, 0},
    {"tls-key", 0, QEST_FLAG_TEXT, offsetof(qest_client_options, tls_key), "FILE",
     "its key (default: $QEST_TLS_KEY, else in the same file)", 0, 0},
    {"tls-name", 0, QEST_FLAG_TEXT, offsetof(qest_client_options, tls_name), "NAME",
     "the daemon's certified name (default: $QEST_TLS_NAME, else its host)", 0, 0},
    {0},
};

const qest_problem qest_remote_no_memory = {QEST_PROBLEM_NO_MEMORY, "out of memory"};

int qest_remote_fail(const qest_usage *usage, const qest_problem *problem)
{
    if (problem->code == QEST_PROBLEM_ARGUMENT)
        return qest_usage_error(usage, "%s", problem->text);
    fprintf(stderr, "%s: %s\n", usage->name, problem->text);
    return QEST_EXIT_FAILED;
}

int qest_remote_finish(const qest_usage *usage, qest_writer *writer, const qest_problem *problem)
{
    qest_error error;
    bool written = !writer || qest_writer_close(writer, &error);
    if (!written)
        fprintf(stderr, "%s: %s\n", usage->name, error.text);
    if (problem)
        return qest_remote_fail(usage, problem);
    return written ? QEST_EXIT_DONE : QEST_EXIT_FAILED;
}

static double *put(double *to, const double *from, size_t count)
{
    return mempcpy(to, from, count * sizeof *to);
}

const qest_row *qest_remote_row(qest_rows *rows, const qest_estimate *estimate)
{
    size_t states = estimate->states;
    size_t quantiles = states * estimate->quantile_count;
    size_t mixture = estimate->component_count * (1 + states + states * states);
    size_t detail = quantiles + mixture > 0 ? 2 + quantiles + mixture : 0;
    qest_row *row = qest_rows_add(rows, qest_row_size(states, estimate->channels) + detail * sizeof(double));
    if (!row)
        return NULL;
    *row = (qest_row){.index = estimate->index,
                      .time = estimate->time,
                      .lag = estimate->lag,
                      .size = row->size,
                      .kind = (uint8_t)estimate->kind,
                      .status = (uint8_t)estimate->status,
                      .states = (uint8_t)states,
                      .channels = (uint8_t)estimate->channels};
    double *next = put(row->values, estimate->mean, states);
    next = put(next, estimate->covariance, states * states);
    next = put(next, estimate->readings, estimate->channels);
    if (detail) {
        *next++ = (double)estimate->quantile_count;
        *next++ = (double)estimate->component_count;
        put(put(next, estimate->quantiles, quantiles), estimate->components, mixture);
    }
    return row;
}
