/* Reading the store: at recovery, and for history. */
#include "backend/sqlite/database_private.h"

#include "core/table.h"

/* A column's blob without its checksum; `damaged` if that is wrong. */
static qest_bytes unseal(sqlite3_stmt *statement, int column, uint64_t key)
{
    static const uint8_t nothing[1];
    const uint8_t *bytes = sqlite3_column_blob(statement, column);
    size_t size = (size_t)sqlite3_column_bytes(statement, column);
    if (!bytes || size < sizeof(uint64_t))
        return (qest_bytes){nothing, nothing, true};
    qest_bytes seal = {bytes + size - sizeof(uint64_t), bytes + size, false}, blob = {bytes, seal.at, false};
    blob.damaged = qest_get_word(&seal) != qest_database_checksum(bytes, qest_bytes_left(&blob), key);
    return blob;
}

typedef struct {
    const char *sql; /* gives a key and a blob, and may take `text` */
    const char *text, *what;
    qest_blob_visitor *visit;
    void *context;
} scan;

static bool each_blob(qest_database *database, scan how, uint64_t *count, qest_error *error)
{
    sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database->writer, how.sql, -1, &statement, NULL);
    if (code == SQLITE_OK && how.text)
        sqlite3_bind_text(statement, 1, how.text, -1, SQLITE_STATIC);
    bool whole = true;
    for (*count = 0; statement && whole && (code = sqlite3_step(statement)) == SQLITE_ROW; ++*count) {
        uint64_t key = (uint64_t)sqlite3_column_int64(statement, 0);
        qest_bytes blob = unseal(statement, 1, key);
        if (blob.damaged)
            qest_error_set(error, NULL, "%s has a wrong checksum", how.what);
        whole = !blob.damaged && how.visit(how.context, key, blob, error);
    }
    if (whole && code != SQLITE_DONE)
        whole = qest_database_fail(database, database->writer, error);
    else if (!whole && strstr(error->text, QEST_FROM_NEWER))
        qest_error_set(error, NULL, "cannot read the store in %s: %s. Nothing was changed",
                       database->directory, error->text);
    else if (!whole && !strstr(error->text, "out of memory"))
        qest_database_damaged(database, error);
    sqlite3_finalize(statement);
    return whole;
}

bool qest_database_get(qest_database *database, const char *key, qest_blob_visitor *visit, void *context,
                       qest_error *error)
{
    uint64_t count;
    return each_blob(database, (scan){"SELECT 0, value FROM meta WHERE key = ?1", key, key, visit, context},
                     &count, error);
}

bool qest_database_each_stream(qest_database *database, qest_blob_visitor *visit, void *context,
                               qest_error *error)
{
    uint64_t count;
    if (!each_blob(database,
                   (scan){"SELECT id, snapshot FROM streams", NULL, "a stream's snapshot", visit, context},
                   &count, error))
        return false;
    qest_error_set(error, NULL, "it has %llu streams of %llu", (unsigned long long)count,
                   (unsigned long long)database->totals.streams);
    return count == database->totals.streams || qest_database_damaged(database, error);
}

bool qest_database_each_record(qest_database *database, qest_blob_visitor *visit, void *context,
                               qest_error *error)
{
    uint64_t count;
    return each_blob(
        database,
        (scan){"SELECT serial, record FROM log ORDER BY serial", NULL, "a record of the log", visit, context},
        &count, error);
}

uint64_t qest_database_trimmed(const qest_database *database)
{
    return database->committed.trimmed;
}

uint64_t qest_database_history_bytes(const qest_database *database)
{
    return database->committed.history_bytes;
}

static int64_t as_signed(uint64_t number)
{
    return number > INT64_MAX ? INT64_MAX : (int64_t)number;
}

static bool find_chunks(qest_database *database, uint64_t stream, qest_history_search *search,
                        qest_error *error)
{
    const qest_history_range *range = &search->range;
    sqlite3_stmt *chunks = database->statements[QEST_SQL_FIND_CHUNKS];
    sqlite3_bind_int64(chunks, 1, (int64_t)stream);
    sqlite3_bind_int64(
        chunks, 2, as_signed(range->after.seen > range->from_index ? range->after.seen : range->from_index));
    sqlite3_bind_int64(chunks, 3, range->from_time);
    sqlite3_bind_int64(chunks, 4, range->to_time);
    int code = SQLITE_DONE;
    bool whole = true;
    while (whole && !search->full && !search->passed && (code = sqlite3_step(chunks)) == SQLITE_ROW) {
        /* No row comes more than the longest lag after its own reading. */
        uint64_t least = (uint64_t)sqlite3_column_int64(chunks, 0);
        if (least > range->to_index && least - range->to_index > QEST_MAX_LAG)
            break;
        if (least > range->to_index)
            continue;
        qest_bytes blob = unseal(chunks, 1, stream);
        whole = !blob.damaged && qest_chunk_search(blob.at, qest_bytes_left(&blob), search);
    }
    if (!whole)
        qest_error_set(error, NULL,
                       "the store in %s is damaged: a chunk of this history has a wrong checksum",
                       database->directory);
    else if (code != SQLITE_ROW && code != SQLITE_DONE)
        whole = qest_database_fail(database, database->reader, error);
    sqlite3_reset(chunks);
    return whole;
}

bool qest_database_search(qest_database *database, uint64_t stream, qest_history_search *search,
                          uint64_t *oldest, qest_error *error)
{
    pthread_mutex_lock(&database->reading);
    /* While this statement is open, the search sees the same state of the file. */
    sqlite3_stmt *first = database->statements[QEST_SQL_FIRST_CHUNK];
    sqlite3_bind_int64(first, 1, (int64_t)stream);
    int code = sqlite3_step(first);
    if (code == SQLITE_ROW)
        *oldest = (uint64_t)sqlite3_column_int64(first, 0);
    bool found = code == SQLITE_ROW
                     ? find_chunks(database, stream, search, error)
                     : code == SQLITE_DONE || qest_database_fail(database, database->reader, error);
    sqlite3_reset(first);
    pthread_mutex_unlock(&database->reading);
    return found;
}
