/* What the store holds: pages of history, and backups. */
#include "net/native/session.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BACKUP_PART = 512 << 10 };

static void answer_with_page(void *context, const qest_answer *answer)
{
    qest_pending *pending = context;
    if (qest_pending_send_rows(pending, answer, true)) {
        Qest__V1__Page page = QEST__V1__PAGE__INIT;
        page.more = answer->next != 0;
        page.created = answer->created;
        page.oldest_index = answer->oldest_index;
        page.latest_index = answer->latest_index;
        Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
        response.id = pending->id;
        response.body_case = QEST__V1__RESPONSE__BODY_PAGE;
        response.page = &page;
        qest_session_send(pending->session, &response);
    }
    qest_pending_end(pending);
}

void qest_session_history(qest_session *session, uint64_t id, const Qest__V1__History *request)
{
    char name[QEST_MAX_NAME + 1];
    qest_history_range range = qest_history_all();
    if (!qest_session_name(session, id, request->stream, false, name) ||
        !qest_session_may(session, id, QEST_RIGHT_READ, name) ||
        !qest_session_kinds(session, id, request->n_kinds, request->kinds, &range.kinds))
        return;
    range.from_index = request->from_index;
    range.to_index = request->to_index ? request->to_index : UINT64_MAX;
    range.from_time = request->since_case ? request->from_time : INT64_MIN;
    range.to_time = request->until_case ? request->to_time : INT64_MAX;
    range.limit = request->limit;
    if (request->after)
        range.after = (qest_history_place){request->after->index + request->after->lag,
                                           (unsigned)request->after->kind, request->after->index};
    qest_pending *pending = qest_pending_new(session, id, sizeof *pending);
    if (!pending)
        return;
    qest_pending_weigh(pending, 0.25);
    qest_core_query(session->connection.core, &(qest_query){QEST_QUERY_HISTORY, .name = name, .range = range},
                    answer_with_page, pending);
}

void qest_session_drop_backup(qest_session *session)
{
    if (session->backup_size)
        close(session->backup);
    session->backup_size = 0;
}

static void send_part(qest_session *session, uint64_t id, uint64_t offset)
{
    uint8_t *bytes = malloc(BACKUP_PART);
    ssize_t count = bytes ? pread(session->backup, bytes, BACKUP_PART, (off_t)offset) : -1;
    if (count <= 0) {
        qest_session_error(session, id, QEST__V1__ERROR__CODE__UNAVAILABLE, "cannot read the backup: %s",
                           strerror(errno));
    } else {
        Qest__V1__BackupPart part = QEST__V1__BACKUP_PART__INIT;
        part.size = session->backup_size;
        part.data = (ProtobufCBinaryData){(size_t)count, bytes};
        Qest__V1__Response response = QEST__V1__RESPONSE__INIT;
        response.id = id;
        response.body_case = QEST__V1__RESPONSE__BODY_BACKUP;
        response.backup = &part;
        qest_session_send(session, &response);
    }
    if (count <= 0 || offset + (uint64_t)count == session->backup_size)
        qest_session_drop_backup(session);
    free(bytes);
}

static void on_backup_made(void *context, int descriptor, const char *failure)
{
    qest_pending *pending = context;
    qest_session *session = pending->session;
    struct stat file;
    if (!failure && session->connection.state == QEST_CONNECTION_OPEN && fstat(descriptor, &file) == 0 &&
        file.st_size > 0) {
        qest_session_drop_backup(session);
        session->backup = descriptor;
        session->backup_size = (uint64_t)file.st_size;
        send_part(session, pending->id, 0);
    } else {
        qest_session_error(session, pending->id, QEST__V1__ERROR__CODE__UNAVAILABLE,
                           "cannot make a backup: %s", failure ? failure : "the copy is empty");
        if (!failure)
            close(descriptor);
    }
    qest_pending_end(pending);
}

void qest_session_backup(qest_session *session, uint64_t id, const Qest__V1__Backup *request)
{
    if (!qest_grants_allow(session->connection.grants, QEST_RIGHT_ADMIN, "*")) {
        qest_session_error(session, id, QEST__V1__ERROR__CODE__DENIED,
                           "permission denied: a backup needs the admin right on '*', which %s lacks",
                           qest_grants_holder(session->connection.grants));
    } else if (request->offset == 0) {
        qest_pending *pending = qest_pending_new(session, id, sizeof *pending);
        if (pending)
            qest_core_backup(session->connection.core, on_backup_made, pending);
    } else if (request->offset < session->backup_size) {
        send_part(session, id, request->offset);
    } else {
        qest_session_fail(session, id, QEST_BAD_REQUEST,
                          "this connection has no backup with that offset; start at 0");
    }
}
