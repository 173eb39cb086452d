/* Transactions. */
#include "backend/sqlite/database_private.h"
#include "backend/sqlite/writeback.h"

#include <unistd.h>

/* One call of qest_database_expire deletes at most this much, so the log does not wait long behind it. */
enum { EXPIRE_CHUNKS = 4096, EXPIRE_BYTES = 32 << 20 };

/* The write-ahead log is folded into the file when it has this many pages: 64 MiB. The log of readings reuses
 * its pages several times in that, and only their last state is copied. */
enum { FOLD_FRAMES = 8192 };

static void note_failure(qest_database *database)
{
    database->in_doubt |= sqlite3_extended_errcode(database->writer) == SQLITE_IOERR_FSYNC;
    if (!database->failed)
        qest_database_fail(database, database->writer, &database->failure);
    database->failed = true;
}

static void execute(qest_database *database, const char *sql)
{
    if (!database->failed && sqlite3_exec(database->writer, sql, NULL, NULL, NULL) != SQLITE_OK)
        note_failure(database);
}

/* Whether there is a row. At the end, or after any failure, the statement is reset. */
static bool step(qest_database *database, sqlite3_stmt *statement)
{
    int code = database->failed ? SQLITE_DONE : sqlite3_step(statement);
    if (code != SQLITE_ROW && code != SQLITE_DONE)
        note_failure(database);
    if (code != SQLITE_ROW)
        sqlite3_reset(statement);
    return code == SQLITE_ROW;
}

static sqlite3_stmt *with_number(qest_database *database, qest_sql sql, uint64_t number)
{
    sqlite3_bind_int64(database->statements[sql], 1, (int64_t)number);
    return database->statements[sql];
}

/* Binds the blob, with its checksum, as the first parameter, and its key as the second. */
static sqlite3_stmt *with_blob(qest_database *database, qest_sql sql, uint64_t key, uint8_t *blob,
                               size_t size)
{
    sqlite3_stmt *statement = database->statements[sql];
    qest_put_word(blob + size, qest_database_checksum(blob, size, key));
    if (sqlite3_bind_blob64(statement, 1, blob, size + sizeof(uint64_t), SQLITE_STATIC) != SQLITE_OK)
        note_failure(database);
    sqlite3_bind_int64(statement, 2, (int64_t)key);
    return statement;
}

static int count_frames(void *context, sqlite3 *connection, const char *name, int frames)
{
    (void)connection;
    (void)name;
    ((qest_database *)context)->frames = frames;
    return SQLITE_OK;
}

/* SQLite would fold the write-ahead log by itself, but would not tell of a sync that failed on the way. */
static bool fold(qest_database *database, int mode)
{
    qest_writeback writeback;
    qest_writeback_start(&writeback, database->file);
    bool folded = sqlite3_wal_checkpoint_v2(database->writer, "main", mode, NULL, NULL) == SQLITE_OK;
    qest_writeback_stop(&writeback);
    database->in_doubt |= !folded && sqlite3_extended_errcode(database->writer) == SQLITE_IOERR_FSYNC;
    database->frames = 0;
    return folded;
}

static void set_syncing(qest_database *database, qest_syncing syncing)
{
    static const char *const pragmas[] = {[QEST_SYNC_NEVER] = "PRAGMA synchronous = OFF",
                                          [QEST_SYNC_LATER] = "PRAGMA synchronous = NORMAL",
                                          [QEST_SYNC_NOW] = "PRAGMA synchronous = FULL"};
    if (syncing != database->syncing)
        execute(database, pragmas[syncing]);
    if (!database->failed)
        database->syncing = syncing;
}

void qest_database_begin(qest_database *database, bool synced)
{
    database->failed = false;
    database->serial = 0;
    database->totals = database->committed;
    sqlite3_wal_hook(database->writer, count_frames, database);
    set_syncing(database, synced ? QEST_SYNC_NOW : QEST_SYNC_LATER);
    /* After a failed sync, Linux may drop the pages that it could not write and let the next sync succeed. A
     * commit behind such a hole would not survive a loss of power, so everything is first written anew. */
    if (database->in_doubt && !database->failed && fold(database, SQLITE_CHECKPOINT_TRUNCATE))
        database->in_doubt = false;
    else if (database->in_doubt)
        note_failure(database);
    execute(database, "BEGIN IMMEDIATE");
}

/* A commit whose sync failed lies whole in the write-ahead log, where a restart would find it and take what
 * was refused. Any later commit overwrites it, so this makes one that changes nothing. */
static void bury_commit(qest_database *database)
{
    char sql[64];
    sqlite3_snprintf(sizeof sql, sql, "PRAGMA user_version = %d", QEST_STORE_FORMAT);
    database->failed = false;
    set_syncing(database, QEST_SYNC_NEVER);
    execute(database, sql);
    database->failed = false;
    set_syncing(database, QEST_SYNC_NOW);
}

static void undo(qest_database *database, bool was_written)
{
    if (!sqlite3_get_autocommit(database->writer))
        sqlite3_exec(database->writer, "ROLLBACK", NULL, NULL, NULL);
    if (was_written)
        bury_commit(database);
    /* On a full disk, the write-ahead log's own space is the first that can be used again. */
    if (!database->in_doubt)
        fold(database, SQLITE_CHECKPOINT_PASSIVE);
}

static void write_mark(const qest_database *database)
{
    uint8_t bytes[16];
    qest_put_word(bytes, database->serial);
    qest_put_word(bytes + 8, qest_database_checksum(bytes, 8, 0));
    /* A mark that lags is still true. */
    if (pwrite(database->mark, bytes, sizeof bytes, 0) < 0)
        return;
}

bool qest_database_commit(qest_database *database, qest_error *error)
{
    const qest_totals *totals = &database->totals;
    if (memcmp(totals, &database->committed, sizeof *totals) != 0) {
        uint8_t blob[4 * QEST_VARINT_MOST], *end = qest_put_varint(blob, totals->trimmed);
        end = qest_put_varint(qest_put_varint(end, totals->streams), totals->history_bytes);
        qest_database_set(database, "totals", blob, (size_t)(end - blob));
    }
    bool complete = !database->failed;
    execute(database, "COMMIT");
    if (database->failed) {
        *error = database->failure;
        undo(database, complete && database->in_doubt);
        return false;
    }
    database->committed = *totals;
    if (database->serial)
        write_mark(database);
    if (database->frames >= FOLD_FRAMES)
        fold(database, SQLITE_CHECKPOINT_PASSIVE);
    sqlite3_db_config(database->writer, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    return true;
}

void qest_database_set(qest_database *database, const char *key, uint8_t *blob, size_t size)
{
    sqlite3_stmt *statement = with_blob(database, QEST_SQL_SET, 0, blob, size);
    sqlite3_bind_text(statement, 2, key, -1, SQLITE_STATIC);
    step(database, statement);
}

void qest_database_add_record(qest_database *database, uint64_t serial, uint8_t *blob, size_t size)
{
    step(database, with_blob(database, QEST_SQL_ADD_RECORD, serial, blob, size));
    database->serial = serial;
}

void qest_database_trim(qest_database *database, uint64_t serial)
{
    sqlite3_stmt *deleted = with_number(database, QEST_SQL_TRIM, serial);
    while (step(database, deleted)) {
        uint64_t last = (uint64_t)sqlite3_column_int64(deleted, 0);
        database->totals.trimmed = last > database->totals.trimmed ? last : database->totals.trimmed;
    }
}

void qest_database_put_stream(qest_database *database, uint64_t id, bool is_new, uint8_t *blob, size_t size)
{
    step(database, with_blob(database, QEST_SQL_PUT_STREAM, id, blob, size));
    database->totals.streams += is_new;
}

void qest_database_delete_stream(qest_database *database, uint64_t id)
{
    step(database, with_number(database, QEST_SQL_DELETE_STREAM, id));
    database->totals.streams -= (uint64_t)sqlite3_changes(database->writer);
    sqlite3_stmt *bytes = with_number(database, QEST_SQL_STREAM_BYTES, id);
    while (step(database, bytes))
        database->totals.history_bytes -=
            (uint64_t)(sqlite3_column_int64(bytes, 0) + QEST_CHUNK_OVERHEAD * sqlite3_column_int64(bytes, 1));
    step(database, with_number(database, QEST_SQL_DELETE_CHUNKS, id));
}

void qest_database_add_chunk(qest_database *database, uint64_t stream, int64_t stored, qest_chunk *chunk)
{
    sqlite3_stmt *statement = with_blob(database, QEST_SQL_ADD_CHUNK, stream, chunk->bytes, chunk->size);
    const int64_t columns[] = {(int64_t)chunk->span.last_seen, (int64_t)chunk->span.least_index,
                               chunk->span.least_time, chunk->span.greatest_time, stored};
    for (int i = 0; i < 5; i++)
        sqlite3_bind_int64(statement, 3 + i, columns[i]);
    step(database, statement);
    database->totals.history_bytes += chunk->size + sizeof(uint64_t) + QEST_CHUNK_OVERHEAD;
}

int64_t qest_database_expire(qest_database *database, int64_t before, uint64_t most_bytes)
{
    sqlite3_stmt *chunks = database->statements[QEST_SQL_OLDEST_CHUNKS];
    uint64_t *bytes = &database->totals.history_bytes, at_first = *bytes, count = 0;
    int64_t last = 0, oldest = INT64_MAX;
    while (oldest == INT64_MAX && step(database, chunks)) {
        int64_t stored = sqlite3_column_int64(chunks, 1);
        if (stored >= before && *bytes <= most_bytes) {
            oldest = stored;
        } else if (count++ == EXPIRE_CHUNKS || at_first - *bytes > EXPIRE_BYTES) {
            oldest = INT64_MIN;
        } else {
            last = sqlite3_column_int64(chunks, 0);
            *bytes -= (uint64_t)sqlite3_column_int64(chunks, 2) + QEST_CHUNK_OVERHEAD;
        }
    }
    sqlite3_reset(chunks);
    if (count)
        step(database, with_number(database, QEST_SQL_EXPIRE, (uint64_t)last));
    return oldest;
}
