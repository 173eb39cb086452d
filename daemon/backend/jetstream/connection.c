#include "backend/jetstream/connection.h"

#include "core/log.h"
#include "proto/token.h"

#include <stdio.h>

enum {
    WAIT_MS = 2000,
    RETRY_PAUSE_MS = 100,
    CREATE_PATIENCE_MS = 30000,
    PIPELINE_MS = 10000,
    PENDING_BYTES = 16 << 20, /* per subscription; a follower fetches whatever is dropped past this */
};

static const char *cause_of(natsStatus status)
{
    const char *last = nats_GetLastError(NULL), *after_place = last ? strstr(last, "): ") : NULL;
    return after_place ? after_place + 3 : natsStatus_GetText(status);
}

static bool read_secret(const char *path, qest_token *secret, qest_error *error)
{
    const char *fault = path ? qest_token_read(path, secret) : NULL;
    return !fault || qest_fail(error, "cannot read %s: %s", path, fault);
}

static natsStatus set_access(natsOptions *options, const qest_cluster_settings *settings,
                             const char *password, const char *token)
{
    natsStatus status = NATS_OK;
    if (settings->user)
        status = natsOptions_SetUserInfo(options, settings->user, password);
    if (!status && settings->token_file)
        status = natsOptions_SetToken(options, token);
    if (!status && settings->credentials)
        status = natsOptions_SetUserCredentialsFromFiles(options, settings->credentials, NULL);
    if (!status && (settings->tls || settings->ca || settings->certificate))
        status = natsOptions_SetSecure(options, true);
    if (!status && settings->ca)
        status = natsOptions_LoadCATrustedCertificates(options, settings->ca);
    if (!status && settings->certificate)
        status = natsOptions_LoadCertificatesChain(options, settings->certificate,
                                                   settings->key ? settings->key : settings->certificate);
    return status;
}

static void on_disconnected(natsConnection *connection, void *context)
{
    (void)context;
    if (!natsConnection_IsClosed(connection))
        qest_log_limited(LOG_WARNING, "the connection to NATS is lost; trying again");
}

static void on_error(natsConnection *connection, natsSubscription *subscription, natsStatus status,
                     void *context)
{
    (void)connection;
    (void)subscription;
    (void)context;
    if (status != NATS_SLOW_CONSUMER)
        qest_log_limited(LOG_WARNING, "NATS: %s", natsStatus_GetText(status));
}

static natsStatus set_patience(natsOptions *options)
{
    natsOptions_SetTimeout(options, WAIT_MS);
    natsOptions_SetWriteDeadline(options, WAIT_MS);
    natsOptions_SetPingInterval(options, 1500);
    natsOptions_SetMaxPingsOut(options, 2);
    natsOptions_SetMaxReconnect(options, -1);
    natsOptions_SetReconnectWait(options, 250);
    natsOptions_SetSendAsap(options, true);
    natsOptions_SetDisconnectedCB(options, on_disconnected, NULL);
    return natsOptions_SetErrorHandler(options, on_error, NULL);
}

bool qest_jetstream_connect(qest_jetstream *nats, const qest_cluster_settings *settings, qest_error *error)
{
    *nats = (qest_jetstream){.replicas = settings->replicas};
    snprintf(nats->cluster, sizeof nats->cluster, "%s", settings->name);
    qest_token password = {0}, token = {0};
    natsOptions *options = NULL;
    bool read = read_secret(settings->password_file, &password, error) &&
                read_secret(settings->token_file, &token, error);
    natsStatus status = read ? natsOptions_Create(&options) : NATS_ERR;
    if (!status)
        status = natsOptions_SetServers(options, (const char **)settings->servers.items,
                                        (int)settings->servers.count);
    if (!status && !(status = set_patience(options)))
        status = set_access(options, settings, password.text, token.text);
    if (!status)
        status = natsConnection_Connect(&nats->connection, options);
    if (!status)
        status = natsConnection_JetStream(&nats->context, nats->connection, &(jsOptions){.Wait = WAIT_MS});
    if (read && status)
        qest_error_set(error, NULL, "cannot connect to NATS at %s: %s", settings->servers.items[0],
                       cause_of(status));
    natsOptions_Destroy(options);
    explicit_bzero(&password, sizeof password);
    explicit_bzero(&token, sizeof token);
    if (!status && natsConnection_GetMaxPayload(nats->connection) < 1 << 20)
        return qest_fail(error, "the NATS server's max_payload is under 1 MiB");
    return status == NATS_OK;
}

void qest_jetstream_close(qest_jetstream *nats)
{
    jsCtx_Destroy(nats->context);
    natsConnection_Destroy(nats->connection);
    nats_CloseAndWait(WAIT_MS);
}

qest_jetstream_stream qest_jetstream_stream_named(qest_jetstream *nats, const char *role, int partition)
{
    qest_jetstream_stream stream = {.nats = nats};
    snprintf(stream.name, sizeof stream.name, partition < 0 ? "qest_%s_%s" : "qest_%s_%s_%d", nats->cluster,
             role, partition);
    snprintf(stream.subject, sizeof stream.subject, partition < 0 ? "qest.%s.%s" : "qest.%s.%s.%d",
             nats->cluster, role, partition);
    return stream;
}

typedef struct {
    char text[3 * QEST_JETSTREAM_NAME];
} subject_text;

static subject_text subject_of(const qest_jetstream_stream *stream, const char *key)
{
    subject_text subject;
    snprintf(subject.text, sizeof subject.text, "%s.%s", stream->subject, key ? key : "main");
    return subject;
}

static natsStatus create_once(const qest_jetstream_stream *stream, jsStreamConfig *config, bool update,
                              jsErrCode *code)
{
    jsStreamInfo *info = NULL;
    natsStatus status = js_GetStreamInfo(&info, stream->nats->context, stream->name, NULL, code);
    bool current = status == NATS_OK && info->Config->MaxAge == config->MaxAge &&
                   info->Config->MaxBytes == config->MaxBytes;
    if (status == NATS_OK)
        config->Replicas = info->Config->Replicas;
    jsStreamInfo_Destroy(info);
    if (status == NATS_OK && !current && !update) {
        qest_log(
            LOG_WARNING,
            "%s keeps the cluster's retention, which is not this file's; to change it, reload with another",
            stream->name);
        return status;
    }
    if (current || (status != NATS_OK && status != NATS_NOT_FOUND))
        return status;
    return (status == NATS_OK ? js_UpdateStream : js_AddStream)(NULL, stream->nats->context, config, NULL,
                                                                code);
}

bool qest_jetstream_create(const qest_jetstream_stream *stream, qest_jetstream_shape shape, qest_error *error)
{
    subject_text all = subject_of(stream, ">"), main = subject_of(stream, NULL), pushed;
    snprintf(pushed.text, sizeof pushed.text, "qest.%s.pushed.%s", stream->nats->cluster, stream->name);
    jsRePublish republish = {.Source = main.text, .Destination = pushed.text};
    jsStreamConfig config;
    jsStreamConfig_Init(&config);
    config.Name = stream->name;
    config.Subjects = (const char *[]){shape.searched ? all.text : main.text};
    config.SubjectsLen = 1;
    config.Replicas = (int64_t)stream->nats->replicas;
    config.MaxBytes = shape.bytes ? shape.bytes : -1;
    config.MaxAge = (int64_t)(shape.seconds * 1e9);
    config.Duplicates = 100000000; /* the least; repeats are dropped by their readers */
    config.RePublish = shape.pushed ? &republish : NULL;
    config.AllowDirect = shape.searched;

    /* A cluster that has just started takes some seconds to elect its leaders, and to find its peers. */
    for (uint64_t start = qest_monotonic_ms();; uv_sleep(RETRY_PAUSE_MS)) {
        jsErrCode code = 0;
        natsStatus status = create_once(stream, &config, shape.update, &code);
        if (status == NATS_OK)
            return true;
        bool hopeless = code == JSStreamReplicasNotSupportedErr || code == JSNotEnabledErr ||
                        code == JSNotEnabledForAccountErr;
        if (hopeless || qest_monotonic_ms() - start > CREATE_PATIENCE_MS)
            return qest_fail(error, "cannot create the JetStream stream %s with %zu replicas: %s",
                             stream->name, stream->nats->replicas,
                             status == NATS_NO_RESPONDERS ? "JetStream is not enabled" : cause_of(status));
    }
}

/* A failure pauses, so that a caller's loop cannot spin while there is no leader. */
static qest_jetstream_result result_of(const qest_jetstream_stream *stream, natsStatus status, jsErrCode code)
{
    if (status == NATS_OK)
        return QEST_JETSTREAM_DONE;
    if (code == JSStreamWrongLastSequenceErr)
        return QEST_JETSTREAM_CONFLICT;
    if (status == NATS_NOT_FOUND && (code == 0 || code == JSNoMessageFoundErr))
        return QEST_JETSTREAM_ABSENT;
    qest_log_limited(LOG_WARNING, "JetStream stream %s: %s; trying again", stream->name, cause_of(status));
    uv_sleep(RETRY_PAUSE_MS);
    return QEST_JETSTREAM_FAILED;
}

qest_jetstream_result qest_jetstream_append(const qest_jetstream_stream *stream, const void *bytes,
                                            size_t size, uint64_t after, uint64_t *sequence)
{
    /* The server ignores an expected sequence of 0, but can be asked that the subject be new. */
    jsPubOptions options = {.ExpectLastSeq = after == QEST_JETSTREAM_ANYWHERE ? 0 : after,
                            .ExpectNoMessage = after == 0};
    jsPubAck *ack = NULL;
    jsErrCode code = 0;
    natsStatus status = js_Publish(&ack, stream->nats->context, subject_of(stream, NULL).text, bytes,
                                   (int)size, &options, &code);
    if (status == NATS_OK)
        *sequence = ack->Sequence;
    jsPubAck_Destroy(ack);
    return result_of(stream, status, code);
}

qest_jetstream_result qest_jetstream_get(const qest_jetstream_stream *stream, uint64_t sequence,
                                         natsMsg **message)
{
    jsErrCode code = 0;
    jsCtx *context = stream->nats->context;
    *message = NULL;
    natsStatus status =
        sequence ? js_GetMsg(message, context, stream->name, sequence, NULL, &code)
                 : js_GetLastMsg(message, context, stream->name, subject_of(stream, NULL).text, NULL, &code);
    return result_of(stream, status, code);
}

qest_jetstream_result qest_jetstream_find(const qest_jetstream_stream *stream, const char *key,
                                          uint64_t sequence, natsMsg **message)
{
    subject_text subject = subject_of(stream, key);
    *message = NULL;
    return result_of(
        stream,
        js_DirectGetMsg(message, stream->nats->context, stream->name, NULL,
                        &(jsDirectGetMsgOptions){.Sequence = sequence, .NextBySubject = subject.text}),
        0);
}

void qest_jetstream_purge(const qest_jetstream_stream *stream, uint64_t before, const char *key)
{
    subject_text subject = subject_of(stream, key);
    jsOptions options = {
        .Stream.Purge = {.Subject = key ? subject.text : NULL, .Sequence = key ? 0 : before}};
    jsErrCode code = 0;
    /* To the server, a sequence number of 0 or 1 would mean everything. */
    if (key || before > 1)
        result_of(stream, js_PurgeStream(stream->nats->context, stream->name, &options, &code), code);
}

qest_jetstream_result qest_jetstream_last(const qest_jetstream_stream *stream, uint64_t *sequence)
{
    jsStreamInfo *info = NULL;
    jsErrCode code = 0;
    natsStatus status = js_GetStreamInfo(&info, stream->nats->context, stream->name, NULL, &code);
    if (status == NATS_OK)
        *sequence = info->State.LastSeq;
    jsStreamInfo_Destroy(info);
    return result_of(stream, status, code);
}

static void on_pipeline_failure(jsCtx *context, jsPubAckErr *failure, void *closure)
{
    (void)context;
    (void)failure;
    ((qest_jetstream_pipeline *)closure)->failed = true;
}

void qest_jetstream_pipeline_start(qest_jetstream_pipeline *pipeline, const qest_jetstream_stream *stream)
{
    *pipeline = (qest_jetstream_pipeline){.stream = stream};
    jsOptions options = {.PublishAsync = {.MaxPending = 256,
                                          .ErrHandler = on_pipeline_failure,
                                          .ErrHandlerClosure = pipeline,
                                          .StallWait = WAIT_MS}};
    pipeline->failed =
        natsConnection_JetStream(&pipeline->context, stream->nats->connection, &options) != NATS_OK;
}

void qest_jetstream_pipeline_add(qest_jetstream_pipeline *pipeline, const char *key, const void *bytes,
                                 size_t size)
{
    if (!pipeline->failed && js_PublishAsync(pipeline->context, subject_of(pipeline->stream, key).text, bytes,
                                             (int)size, NULL) != NATS_OK)
        pipeline->failed = true;
}

bool qest_jetstream_pipeline_finish(qest_jetstream_pipeline *pipeline)
{
    bool answered =
        pipeline->context &&
        js_PublishAsyncComplete(pipeline->context, &(jsPubOptions){.MaxWait = PIPELINE_MS}) == NATS_OK;
    jsCtx_Destroy(pipeline->context);
    return answered && !pipeline->failed;
}

natsSubscription *qest_jetstream_listen(qest_jetstream *nats, const char *subject, qest_error *error)
{
    subject_text whole;
    snprintf(whole.text, sizeof whole.text, "qest.%s.%s", nats->cluster, subject);
    natsSubscription *subscription = NULL;
    natsStatus status = natsConnection_SubscribeSync(&subscription, nats->connection, whole.text);
    if (status == NATS_OK)
        natsSubscription_SetPendingLimits(subscription, -1, PENDING_BYTES);
    else
        qest_error_set(error, NULL, "cannot subscribe to %s: %s", whole.text, cause_of(status));
    return subscription;
}
